"""A summary table as people read it."""

import pandas as pd


def with_error(value: float, error: float | None, digits: int = 2) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.{digits}f}" + (
        "" if error is None or pd.isna(error) else f" ± {error:.{digits}f}"
    )


def duration(microseconds: float) -> str:
    unit, size = (
        ("s", 1e6) if microseconds >= 1e6 else ("ms", 1e3) if microseconds >= 1e3 else ("µs", 1)
    )
    value = microseconds / size
    return f"{value:.{1 if value < 100 else 0}f} {unit}"


def readable(summary: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    """± is the standard error: over networks, or over seeds if there are several."""
    shown = summary[
        [c for c in (*swept, "solver", "seeds", "networks", "iteration") if c in summary]
    ]
    shown = shown.astype({"networks": int}) if "networks" in shown else shown.copy()
    measures = {
        "rate": ("bit/s/Hz", 2),
        "utility": ("utility", 4),
        "of_fplinq": ("% of FPLinQ", 2),
        "of_fplinq_spread": ("spread", 2),
        "won": ("won %", 1),
        "worst": ("worst %", 1),
        "of_best": ("% of best known", 2),
    }
    for name, (heading, digits) in measures.items():
        if name in summary and summary[name].notna().any():
            errors = summary.get(f"{name}_error", [None] * len(summary))
            pairs = zip(summary[name], errors, strict=True)
            shown[heading] = [with_error(*pair, digits) for pair in pairs]
    if "time_us" in summary:
        shown["time/network"] = summary["time_us"].map(duration)
    return shown


def readable_timings(timings: pd.DataFrame) -> pd.DataFrame:
    def rounded(column: str, digits: int = 0) -> list[str]:
        return [with_error(value, None, digits) for value in timings[column]]

    shown = {
        "K": timings["links"],
        "networks": timings["networks"],
        "solver": timings["solver"],
        "time/network": timings["time_us"].map(duration),
        "× NumPy": rounded("speedup", 1),
        "GFLOP/s": rounded("gflops"),
        "% of matmul": rounded("percent_of_matmul"),
        "% of bandwidth": rounded("percent_of_bandwidth"),
        "extra MB": rounded("extra_mb", 1),
    }
    return pd.DataFrame(shown)
