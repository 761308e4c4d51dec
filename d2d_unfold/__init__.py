"""Wireless power control and fair scheduling with unfolded networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from d2d_unfold.errors import InputError, InputWarning, TimeLimitWarning

if TYPE_CHECKING:
    from d2d_unfold.compiled.threads import set_threads
    from d2d_unfold.fairness.api import Schedule, schedule
    from d2d_unfold.files.reader import NetworkFile, read_networks
    from d2d_unfold.problem import Solution
    from d2d_unfold.solvers.api import solve

__all__ = [
    "InputError",
    "InputWarning",
    "NetworkFile",
    "Schedule",
    "Solution",
    "TimeLimitWarning",
    "read_networks",
    "schedule",
    "set_threads",
    "solve",
]

# Loaded on first use, so that `d2d-unfold --help` waits for neither NumPy nor Numba.
_HOMES = {
    "NetworkFile": "files.reader",
    "Schedule": "fairness.api",
    "Solution": "problem",
    "read_networks": "files.reader",
    "schedule": "fairness.api",
    "set_threads": "compiled.threads",
    "solve": "solvers.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
