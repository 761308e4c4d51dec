"""One look for all figures: a colour for each solver, and the width of a journal column."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from d2d_unfold.files.atomic import atomic_path

# Okabe and Ito's colour-blind-safe palette.
BLUE, VERMILLION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, GREY, BLACK = "#56B4E9", "#CC79A7", "#808080", "#000000"
SERIES = (SKY, ORANGE, PURPLE, BLACK, GREEN, VERMILLION)  # for settings, as opposed to solvers
RATE_AXIS = "Weighted sum rate (bit/s/Hz)"
RATIO_AXIS = "Weighted sum rate (% of FPLinQ)"

_COLOURS = {
    "fplinq": BLUE,
    "luva": VERMILLION,
    "viva": ORANGE,
    "pricenet": GREEN,
    "gnn": PURPLE,
    "search": BLACK,
    "optimal": BLACK,
}
_NAMES = {
    "fplinq": "FPLinQ",
    "luva": "LUVA",
    "viva": "VIVA",
    "pricenet": "PriceNet",
    "gnn": "GNN",
    "flashlinq": "FlashLinQ",
    "itlinq": "ITLinQ",
    "itlinq-plus": "ITLinQ+",
    "fplinq-schedule": "FPLinQ on/off",
    "full-power": "Full power",
    "greedy": "Greedy",
    "random": "Random",
    "search": "Search",
    "optimum": "Optimum",
    "optimal": "Optimal schedule",
}
_LOOK = {
    "font.size": 9,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "savefig.dpi": 200,
}


def colour_of(label: str) -> str:
    """A label is a solver's name, then perhaps a comma and its setting."""
    return _COLOURS.get(str(label).partition(",")[0], GREY)


def name_of(label: str) -> str:
    solver, comma, setting = str(label).partition(",")
    return _NAMES.get(solver, solver) + comma + setting


def legend_name_of(label: str) -> str:
    return name_of(label).replace("$", r"\$")  # a user's label is no formula


@contextlib.contextmanager
def paper_look() -> Iterator[None]:
    look: Any = _LOOK
    with matplotlib.rc_context(look):
        yield


def panels(rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = Figure((7.2 if columns > 1 else 4.6, 0.3 + 2.6 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(
            temporary, metadata={"CreationDate": None} if path.suffix == ".pdf" else None
        )
