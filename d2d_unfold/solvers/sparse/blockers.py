"""Find the links worth a trial of switching off, by the rates of the links that they block."""

import numpy as np
from numpy.typing import NDArray

from d2d_unfold.compiled.kernel import inline, lean_kernel
from d2d_unfold.engine.formulas import best_response, rate_nats
from d2d_unfold.problem import Floats
from d2d_unfold.solvers.sparse.graph import Graph, Indices, Paths, over_links
from d2d_unfold.solvers.sparse.trial import INTERFERENCE_PRICE, POWER, RATE

_BLOCKED_SHARE = 0.7  # of a blocker's rate; less than all of it, as the estimates are low


def costly_blockers(graph: Graph, point: Floats) -> NDArray[np.bool_]:
    """Return for each link whether the links that it blocks could make up for its rate."""
    links = len(point)
    blockers, gains = np.empty(links, np.uint32), np.empty(links)
    over_links(graph.inward, lambda first, last: _find(first, last, graph, point, blockers, gains))
    blocked_rate = np.bincount(blockers, gains, links)
    return (point[:, POWER] > 0) & (blocked_rate > _BLOCKED_SHARE * point[:, RATE])


@lean_kernel
def _find(
    first: int, last: int, graph: Graph, point: Floats, blockers: Indices, gains: Floats
) -> None:
    """Store for each link its blocker, and what it gains in nats if that one is off.

    The blocker is its strongest interferer, or the link that makes most of its marginal cost.
    """
    for link in range(first, last):
        interference, removed, interferer = _sum(graph.inward, link, point, POWER)
        cost, saved, victim = _sum(graph.outward, link, point, INTERFERENCE_PRICE)
        interference += graph.background[link]
        cost += graph.external_cost[link]
        is_interferer = removed * cost >= saved * interference
        blocker = interferer if is_interferer else victim
        if blocker == interferer:
            interference = max(interference - removed, 1.0)
        if blocker == victim:
            cost = max(cost - saved, 0.0)
        weight, inverse_cinr = graph.weights[link], interference / graph.direct[link]
        power = best_response(weight, cost, inverse_cinr)
        gain = weight * rate_nats(power / inverse_cinr) - point[link, RATE]
        blockers[link] = blocker
        gains[link] = (gain - cost * (power - point[link, POWER])) * (blocker != link)


@inline
def _sum(paths: Paths, link: int, point: Floats, column: int) -> tuple[float, float, int]:
    """Return Σ gain·point[other, column] over the link's paths, the largest term, and its link."""
    total, largest, which = 0.0, 0.0, link
    for at in range(paths.starts[link], paths.starts[link + 1]):
        other = paths.others[at]
        term = paths.gains[at] * point[other, column]
        total += term
        largest, which = max(largest, term), other if term > largest else which
    return total, largest, which
