"""A network given by positions: its strongest paths are a graph, and the rest is the far field."""

import numpy as np

from d2d_unfold.channels.large.far_field import Tree, heard_from_others
from d2d_unfold.channels.large.placed import PlacedGains
from d2d_unfold.channels.large.progress import Track
from d2d_unfold.engine.packed import harm_of
from d2d_unfold.errors import whole_number
from d2d_unfold.files.formats.arrays.sparse_format import check_sparse
from d2d_unfold.problem import Floats, Solution
from d2d_unfold.solvers.sparse.graph import HUGE_LINKS, Method, product
from d2d_unfold.solvers.sparse.network import Quantities, checked_paths, graph_of

_MOST_ROUNDS = 6
_SETTLED_SHARE = 0.005  # of the rate, that the last change of the far field moved between links
# The widest group of far antennas that is merged, in radians: for the rates, and for the prices.
_FINE_OPENING, _ROUGH_OPENING = 0.6, 2.0


class PlacedNetwork:
    """Inside, the links are numbered so that neighbours are close in memory."""

    def __init__(
        self, gains: PlacedGains, quantities: Quantities, paths: int | None, track: Track
    ) -> None:
        links = gains.shape[0]
        usual = 64 if links <= HUGE_LINKS else 32
        paths = usual if paths is None else whole_number("paths", paths, 1)
        self.paths = paths = min(paths, links - 1)
        check_sparse(links, links * min(2 * paths + 1, links))
        self._given, self._track, self._radio = quantities, track, gains.radio
        receivers = Tree.of(gains.rx_m)
        self._order, self._rank = receivers.order, np.argsort(receivers.order)
        gains = PlacedGains(gains.radio, gains.tx_m[self._order], gains.rx_m[self._order])
        self._senders = Tree.of(gains.tx_m)
        self._receivers = receivers._replace(
            links=np.where(receivers.links >= 0, self._rank[receivers.links], -1)
        )
        self._quantities = Quantities(*(values[self._order] for values in quantities))
        kept = gains.strongest(paths, self._quantities.noise, self._quantities.max_power, track)
        self._direct = gains.diagonal()
        self._graph = graph_of(checked_paths(kept), self._quantities)

    def solve(self, method: Method) -> Solution:
        """Solve, find the far field of that answer, and solve again under it, until it settles."""
        graph, (weights, noise, max_power) = self._graph, self._quantities
        links, nothing, best = len(noise), np.zeros_like(graph.direct), None
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            fraction = method(graph, self._track)
            found, interference = self._outcome(fraction[:links] * max_power)
            if best is None or found.weighted_sum_rate > best.weighted_sum_rate:
                best = found
            heard = 1 + np.pad(interference / noise, (0, len(fraction) - links))
            near = product(graph.inward, nothing, fraction)
            expected = np.log2(1 + graph.direct * fraction / (graph.background + near))
            surprise = (weights * abs(expected[:links] - found.rates[self._order])).sum()
            if surprise <= _SETTLED_SHARE * found.weighted_sum_rate or not rounds_left:
                break
            toll = self._toll(harm_of(graph.weights, graph.direct, fraction, heard))
            graph = graph._replace(background=np.maximum(heard - near, 1), toll=toll)
        assert best is not None
        return best

    def solution(self, power: Floats) -> Solution:
        """What these powers achieve with every path counted."""
        return self._outcome(power[self._order])[0]

    def _outcome(self, sent: Floats) -> tuple[Solution, Floats]:
        """From powers in our order: the Solution in the caller's, and the interference in ours."""
        ends = self._senders, self._receivers
        heard = heard_from_others(self._radio, *ends, sent, _FINE_OPENING, self._track)
        sinr = self._direct * sent / (self._quantities.noise + heard)
        return self._given.solution(sent[self._rank], sinr[self._rank]), heard

    def _toll(self, harm: Floats) -> Floats:
        """The part of each transmitter's price that comes by the dropped paths."""
        _, noise, max_power = self._quantities
        ends, links = (self._receivers, self._senders), len(noise)  # the path loss is symmetric
        sent = harm[:links] / noise
        price = max_power * heard_from_others(self._radio, *ends, sent, _ROUGH_OPENING, self._track)
        near = product(self._graph.outward, np.zeros_like(harm), harm)
        return np.maximum(np.pad(price, (0, len(harm) - links)) - near, 0)
