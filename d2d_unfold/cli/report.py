"""`d2d-unfold report`."""

import argparse
from pathlib import Path


def run(given: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "d2d-unfold report", description="Rebuild figures, tables and the page from saved results."
    )
    parser.add_argument(
        "output_dir", nargs="?", type=Path, default="outputs", help="default: outputs"
    )
    folder = parser.parse_args(given).output_dir

    from d2d_unfold.report.build import build_report

    print(build_report(folder))
