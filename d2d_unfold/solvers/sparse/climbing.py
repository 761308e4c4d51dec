"""Improve the powers of a graph by local moves, on all threads."""

import queue

import numpy as np
from numpy.typing import NDArray

from d2d_unfold.channels.large.progress import Track
from d2d_unfold.compiled.threads import thread_count
from d2d_unfold.problem import Floats
from d2d_unfold.solvers.sparse.graph import Graph, in_two_passes, over_links
from d2d_unfold.solvers.sparse.moves import ADOPT, CLEAR, SWAP, try_moves
from d2d_unfold.solvers.sparse.settling import refresh, settle
from d2d_unfold.solvers.sparse.trial import HEARD, POWER, Trial

_MOST_TRIALS = 32  # at a time; each has its own copy of the point, of 38 bytes a link
_MOST_TURNS = 96
_DIFFERENT_RATIO = 2  # of a link's two powers
_AUDIBLE_SINR = 0.05  # below this in both results, a link is simply off
_CHANGED_RATIO = 1.3  # of a link's interference, which makes its move worth another try
_POLISH = SWAP, CLEAR, CLEAR, CLEAR
_RESPONSES = 2  # by every link, after each sweep


class Climber:
    def __init__(self, graph: Graph, power: Floats) -> None:
        self.graph, links = graph, len(power)
        self._point, self._offer = np.empty((links, 4)), np.zeros((links, 3))
        self._point[:, POWER] = power
        refresh(self.graph, self._point)
        self._trials = [
            Trial(
                np.empty((links, 4)),
                np.zeros((links, 2), bool),
                np.empty(_MOST_TURNS, np.uint32),
                np.empty(links + 1, np.uint32),
                np.zeros(64, np.intp)[32:35],  # in a cache line that no other thread writes
            )
            for _ in range(min(thread_count(), _MOST_TRIALS))
        ]

    @property
    def power(self) -> Floats:
        return self._point[:, POWER].copy()

    def adopt(self, power: Floats, heard: Floats) -> None:
        """Two results differ in clusters that hardly hear each other. Take the better of each."""
        differs = np.empty(len(power), bool)

        def compare(first: int, last: int) -> None:
            part = slice(first, last)
            ours, theirs = self._point[part, POWER], power[part]
            louder = np.maximum(ours, theirs)
            quieter = np.minimum(self._point[part, HEARD], heard[part])
            differs[part] = louder > _DIFFERENT_RATIO * np.minimum(ours, theirs)
            differs[part] &= self.graph.direct[part] * louder > _AUDIBLE_SINR * quieter
            self._offer[part] = np.column_stack([theirs, louder * differs[part], quieter])

        over_links(self.graph.inward, compare)
        self._sweep(ADOPT, differs)

    def polish(self, track: Track) -> None:
        """Links that should be off end at exactly 0."""
        is_useful = self.graph.weights * self.graph.direct > 0
        power, heard = self._point[:, POWER], self._point[:, HEARD]
        heard_before = np.zeros(len(power))
        settle(self.graph, self._point)
        for step in track(range(len(_POLISH)), "Local moves"):
            refresh(self.graph, self._point)
            kind = _POLISH[step]
            if kind == CLEAR:
                chosen = np.maximum(heard, heard_before) > _CHANGED_RATIO * np.minimum(
                    heard, heard_before
                )
                heard_before[chosen] = heard[chosen]
            else:
                chosen = power == 0
            self._sweep(kind, chosen & is_useful)
            for _ in range(_RESPONSES):
                settle(self.graph, self._point)

    def _sweep(self, kind: int, chosen: NDArray[np.bool_]) -> None:
        gains = np.zeros(len(chosen), bool)
        # Last in, first out: so the one copy that has seen the kept moves serves for the next.
        free: queue.LifoQueue[tuple[Trial, bool]] = queue.LifoQueue()
        for trial in self._trials:
            free.put((trial, False))

        def run(links: NDArray[np.intp], keeps: bool) -> None:
            trial, is_copied = free.get()
            try:
                if not is_copied:
                    trial.point[:] = self._point
                try_moves(kind, links, self.graph, self._point, self._offer, trial, gains, keeps)
            finally:
                free.put((trial, True))

        in_two_passes(self.graph.outward, run, chosen, gains)
