"""`solve` for one large network: a SciPy sparse matrix, or the gains between positions."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from d2d_unfold.channels.large.placed import PlacedGains
from d2d_unfold.channels.large.progress import Track, untracked
from d2d_unfold.errors import InputError
from d2d_unfold.problem import Solution
from d2d_unfold.solvers.sparse import methods
from d2d_unfold.solvers.sparse.graph import Method
from d2d_unfold.solvers.sparse.network import MatrixNetwork, Quantities, checked_links
from d2d_unfold.solvers.sparse.placed_network import PlacedNetwork

SPARSE_SOLVERS: dict[str, Callable[..., Method]] = {
    "pricenet": methods.pricenet,
    "luva": methods.luva,
    "fplinq": methods.fplinq,
    "wmmse": methods.fplinq,
    "full-power": methods.full_power,
}


def refusal(solver: str, options: Mapping[str, Any]) -> str | None:
    """What keeps this call from working on a sparse network, if anything does."""
    if solver not in SPARSE_SOLVERS:
        return f"Solver {solver} needs dense gains. Sparse ones go to: {', '.join(SPARSE_SOLVERS)}."
    known = inspect.signature(SPARSE_SOLVERS[solver]).parameters
    if unknown := [name for name in options if name not in known]:
        takes = f"only {', '.join(known)}" if known else "no option"
        return f"On sparse gains, {solver} does not take {', '.join(unknown)}: it takes {takes}."
    return None


def prepared(
    gains: Any, quantities: Quantities, paths: int | None = None, track: Track = untracked
) -> MatrixNetwork | PlacedNetwork:
    """The network, checked and ready for any number of solvers."""
    if isinstance(gains, PlacedGains):
        return PlacedNetwork(gains, quantities, paths, track)
    if paths is not None:
        raise InputError("paths is only for positions: every path of a matrix is used. Drop it.")
    return MatrixNetwork(gains, quantities, track)


def solve_sparse(
    gains: Any,
    weights: ArrayLike | None,
    noise: ArrayLike,
    max_power: ArrayLike,
    solver: str,
    options: Mapping[str, Any],
) -> Solution:
    options = dict(options)
    paths = options.pop("paths", None)
    if reason := refusal(solver, options):
        raise InputError(f"{reason} If the network is small enough, pass gains.toarray().")
    method = SPARSE_SOLVERS[solver](**options)
    quantities = Quantities.of(checked_links(gains), weights, noise, max_power)
    return prepared(gains, quantities, paths).solve(method)
