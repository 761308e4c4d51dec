"""The CSV tables that experiments write and the report reads."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from d2d_unfold.errors import InputError
from d2d_unfold.files.atomic import write_text
from d2d_unfold.files.stored.writers import spreadsheet_text

FORMAT_VERSION = 2
MANIFEST = "experiment.json"
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")  # a figure that the report has formatted


def _escape(cell: Any) -> Any:
    return spreadsheet_text(cell) if isinstance(cell, str) and not _NUMBER.fullmatch(cell) else cell


def _unescape(cell: Any) -> Any:
    return cell.removeprefix("'") if isinstance(cell, str) else cell


def _map_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    """Return the table with `change` applied to its text. Most tables have nothing to change."""
    changed = {}
    for name in table.columns[[kind.kind not in "biufc" for kind in table.dtypes]]:
        cells = {cell: change(cell) for cell in table[name].unique()}
        if any(old is not new and old != new for old, new in cells.items()):
            changed[name] = table[name].map(cells)
    return table.assign(**changed) if changed else table


def half_width(error: Any, samples: Any) -> Any:
    """Return the half-width of a mean's 95% confidence interval: error · t(0.975, samples − 1)."""
    from scipy.special import stdtrit

    return error * stdtrit(np.asarray(samples, float) - 1, 0.975)


def samples_column(measure: str) -> str:
    """Return the column that counts the networks over which `measure` is a mean."""
    if measure.startswith("validation_"):
        return "validation_networks"
    return "best_known_networks" if measure == "of_best" else "networks"


def with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """Put `X_ci`, the half-width of the 95% interval, after each standard error `X_error`."""
    columns = {}
    for name, values in table.items():
        columns[name] = values
        if (measure := name.removesuffix("_error")) != name and measure in table:
            counts = [c for c in ("seeds", samples_column(measure), "networks") if c in table]
            columns[f"{measure}_ci"] = half_width(values, table[counts[0]])
    return pd.DataFrame(columns)


def _from_version_1(table: pd.DataFrame) -> pd.DataFrame:
    """Migrate a table of version 1, which had no intervals and only FPLinQ as its benchmark."""
    if "of_fplinq_error" in table:
        names = table.columns.intersection(["of_fplinq", "of_fplinq_error", "of_fplinq_spread"])
        copies = {name.replace("fplinq", "benchmark"): table[name] for name in names}
        table = table.assign(benchmark="fplinq", **copies)
    return with_intervals(table) if "networks" in table else table


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table as CSV, with text escaped so that a spreadsheet keeps it as text."""
    text = _map_text(table, _escape).to_csv(index=False, float_format="%.8g", lineterminator="\n")
    write_text(path, text)


def read_tables(folder: Path) -> dict[str, pd.DataFrame]:
    """Read every CSV table in a folder, by name."""
    tables = {}
    for path in sorted(folder.glob("[!.]*.csv")):
        try:
            table = pd.read_csv(path, keep_default_na=False, na_values=[""])
        except (ValueError, OSError) as error:
            raise InputError(f"{path} is damaged: {error}. Delete {folder} and rerun.") from None
        tables[path.stem] = _map_text(table, _unescape)
    return tables


def write_experiment(folder: Path, tables: dict[str, pd.DataFrame], about: dict[str, Any]) -> None:
    """Write an experiment's tables, and then the manifest that marks them as complete."""
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    manifest = {"format_version": FORMAT_VERSION, "tables": sorted(tables), **about}
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")


def read_experiment(folder: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables of an experiment's latest run, and its manifest."""
    tables = read_tables(folder)
    try:
        about = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if about["format_version"] == 1:
            tables = {name: _from_version_1(table) for name, table in tables.items()}
        elif about["format_version"] != FORMAT_VERSION:
            raise InputError(f"A newer d2d-unfold wrote {folder}. Upgrade to read it.")
        return {name: tables[name] for name in about["tables"]}, about
    except (OSError, json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{folder} is incomplete. Run its experiment again.") from None
