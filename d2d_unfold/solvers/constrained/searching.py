"""The objectives that need a search: from a few starts to the best feasible powers."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from d2d_unfold.constraints import TOLERANCE, Constraints, Flags
from d2d_unfold.engine.interruptible import Checkpoint
from d2d_unfold.problem import Floats, Problem, Solution
from d2d_unfold.solvers.constrained import rows as original
from d2d_unfold.solvers.constrained.discrete import search_discrete
from d2d_unfold.solvers.constrained.draws import draw_perturbations, perturbations_for
from d2d_unfold.solvers.constrained.excess import PEAK_POWER, Excess
from d2d_unfold.solvers.constrained.least_powers import largest_feasible_scale
from d2d_unfold.solvers.constrained.min_rates import MinRates, serving_every_link
from d2d_unfold.solvers.constrained.perturbations import search_continuous
from d2d_unfold.solvers.constrained.rows import Rows

Solver = Callable[[Problem], Solution]

# Perturbations × K² between two checks for Ctrl-C, and the most that the default solver spends.
_GAINS_PER_CALL = 2**24
_SEARCH_FACTOR = 8  # times the default's perturbations, for an effort of 1
_SINGLE_LINK_ROUNDS = 4  # of Dinkelbach's method; one is enough for the sum rate


class Effort(NamedTuple):
    """The work to spend beyond the default solver's, and its random seed."""

    amount: float = 0.0
    seed: int = 0


class Search:
    """A search that keeps its best powers [N, K] so far, which are always feasible."""

    def __init__(
        self,
        problem: Problem,
        constraints: Constraints,
        rows: Rows,
        min_rates: MinRates,
        effort: Effort,
        checkpoint: Checkpoint,
    ) -> None:
        self.problem = problem
        self.constraints = constraints
        self.rows = rows
        self.effort = effort
        self.checkpoint = checkpoint
        self.rng = np.random.default_rng(effort.seed)
        self._per_call = _GAINS_PER_CALL // max(problem.links, 32) ** 2
        self.is_proportional = constraints.objective == "proportional"
        least = min_rates.least
        if constraints.levels is not None:
            without_levels = rows._replace(power_levels=np.zeros((*least.shape, 0)))
            least = largest_feasible_scale(without_levels, min_rates.rates, 0 * least, 0.0)[1]
        self.excess = Excess.of(rows, min_rates.rates, constraints.max_rate, least)
        if self.is_proportional and constraints.levels is not None:
            min_rates = serving_every_link(rows, min_rates)
        self.min_rates = min_rates
        self.best, self.value = min_rates.least, self._value(min_rates.least)

    def run(self, unconstrained: Solver) -> Floats:
        """Return the best powers [N, K] found, as fractions of the maximum."""
        if self.is_proportional:  # where every link must be on
            start = self.excess.of_links(PEAK_POWER)
        else:
            start = self._start_from(unconstrained)
        warm = self.constraints.warm_start
        warm_starts = [] if warm is None else [self.problem.fractions(warm)]
        if self.constraints.levels is not None:
            self._search_levels([self._relaxed(start), *warm_starts])
        elif self.is_proportional:
            self._keep_if_better(self.excess.powers(self._search_excess([start], 0, 0)))
        else:
            starts = [
                start,
                *(self.rows.excess(each, self.min_rates.rates) for each in warm_starts),
            ]
            found = self._search_excess(starts, *self._perturbations(1))
            self._keep_if_better(self.excess.powers(found))
        return self._trimmed()

    def _start_from(self, unconstrained: Solver) -> Floats:
        """Return the excess powers of the solution in which only each link's peak power binds."""
        problem, has_minimum = self.problem, self.excess.least > 0
        peak = np.where(
            has_minimum, self.rows.of_links(original.PEAK_POWER), self.excess.of_links(PEAK_POWER)
        )
        power = unconstrained(problem._replace(max_power=problem.max_power * peak)).power
        return self.rows.excess(problem.fractions(power), self.min_rates.rates)

    def _perturbations(self, factor: int) -> tuple[int, int]:
        """Return the number of perturbations from each start, and the number that `effort` adds."""
        count = min(factor * perturbations_for(self.problem.links), self._per_call)
        return count, math.ceil(self.effort.amount * _SEARCH_FACTOR * count)

    def _draws(self, perturbations: int) -> Iterator[Floats]:
        """Yield the draws of the perturbations, for one call of a kernel at a time."""
        for done in range(0, max(perturbations, 1), self._per_call):
            self.checkpoint()
            count = min(self._per_call, perturbations - done)
            yield draw_perturbations(count, self.problem.links, self.rng)

    def _search_excess(self, starts: list[Floats], perturbations: int, more: int) -> Floats:
        """Return the best feasible excess powers from `starts`, and never below a single link."""
        excess, is_proportional = self.excess, self.is_proportional
        best = excess.fitted(starts[0])
        best_score = excess.score(best, is_proportional)

        def keep_if_better(found: Floats) -> Flags:
            score = excess.score(found, is_proportional)
            is_better = score > best_score
            best[is_better], best_score[is_better] = found[is_better], score[is_better]
            return is_better

        def improved(found: Floats, perturbations: int) -> Iterator[Floats]:
            for draws in self._draws(perturbations):
                found = search_continuous(excess, found, draws, is_proportional)
                found = excess.fitted(np.where(found > 0, found, 0))  # NaN becomes 0
                yield found

        def improve(start: Floats, perturbations: int) -> None:
            for found in improved(excess.fitted(start), perturbations):
                keep_if_better(found)

        for start in starts:
            improve(start, perturbations)
        for _ in range(0 if is_proportional else _SINGLE_LINK_ROUNDS):
            single = excess.best_single_link(best_score)
            wins = excess.score(single, False) > best_score * (1 + 1e-9)
            if not wins.any():
                break
            for found in (single, *improved(single, 0)):
                keep_if_better(np.where(wins[:, None], found, best))
        if more:
            improve(excess.of_links(PEAK_POWER), more // 4)
            improve(excess.best_single_link(best_score), more // 4)
            improve(best, more // 2)
        return best

    def _relaxed(self, start: Floats) -> Floats:
        """Return the powers of the continuous relaxation, or of `start` where nothing binds.

        Under minimum rates or budgets, they are the best point to round to the power levels.
        """
        is_constrained: Any = self.excess.least.any(-1) | bool(self.constraints.budget.size)
        if is_constrained.any():
            perturbations = 0 if self.is_proportional else min(self.problem.links, self._per_call)
            # Its own generator keeps later draws independent of the batch's other networks.
            rng, self.rng = self.rng, np.random.default_rng(self.effort.seed)
            relaxed = self._search_excess([start], perturbations, 0)
            start, self.rng = np.where(is_constrained[:, None], relaxed, start), rng
        return self.excess.powers(start)

    def _search_levels(self, starts: list[Floats]) -> None:
        """Run iterated local search on the power levels, and keep its best result."""
        self.rows.set_sinr_bounds(self.min_rates.rates, self.constraints.max_rate)

        def improve(found: Floats, perturbations: int) -> None:
            for draws in self._draws(perturbations):
                found = search_discrete(
                    self.rows,
                    self.min_rates.least,
                    self._rounded(found),
                    draws,
                    self.is_proportional,
                )
                self._keep_if_better(found)

        perturbations, more = self._perturbations(2)
        for start in starts:
            self._keep_if_better(self._rounded(start))
            improve(start, perturbations)
        if more:
            improve(np.ones_like(self.best), more // 4)
            improve(np.zeros_like(self.best), more // 4)
            improve(self.best, more // 2)

    def _trimmed(self) -> Floats:
        """Return the best powers, less what would only take a link above its maximum rate."""
        if "max_rate" not in self.constraints.given:
            return self.best
        rates = self._rates(self.best)
        over = np.flatnonzero((rates > self.constraints.max_rate * (1 + 1e-6)).any(-1))
        if over.size:
            # Stay just below the current rates, or rounding could raise a link by a level.
            target_rates = np.minimum(
                rates * (1 - TOLERANCE), self.constraints.max_rate * (1 + TOLERANCE)
            )[over]
            scale, fraction = largest_feasible_scale(
                self.rows.part(over), self.min_rates.rates[over], target_rates, 1.0, searches=False
            )
            self.best[over[scale == 1]] = fraction[scale == 1]
        return self.best

    def _rates(self, fraction: Floats) -> Floats:
        """Return the rates [N, K] in bit/s/Hz."""
        return np.log1p(self.rows.sinr(fraction)) / math.log(2)

    def _rounded(self, fraction: Floats) -> Floats:
        """Return the powers rounded to the nearest level in amplitude."""
        power_levels = self.rows.power_levels
        distance = np.where(
            power_levels > 1, math.inf, abs(power_levels**0.5 - fraction[..., None] ** 0.5)
        )
        return np.take_along_axis(power_levels, distance.argmin(-1)[..., None], -1)[..., 0]

    def _is_feasible(self, fraction: Floats) -> Flags:
        """Return whether each network's powers meet its minimum rates and budgets."""
        rows, links = self.rows, self.problem.links
        spent = np.einsum("nj,njr->nr", fraction, rows.cross_transposed[..., links:-1])
        meets_min_rates = self._rates(fraction) >= self.min_rates.rates * (1 - TOLERANCE / 4)
        return meets_min_rates.all(-1) & (spent <= 1 + TOLERANCE / 20).all(-1)

    def _value(self, fraction: Floats) -> Floats:
        """Return the objective's value [N]."""
        rates = np.minimum(self._rates(fraction), self.constraints.max_rate)
        return self.constraints.value(self.problem, fraction * self.problem.max_power, rates)

    def _keep_if_better(self, fraction: Floats) -> None:
        """Keep `fraction` for the networks where it is feasible and at least as good."""
        value = self._value(fraction)
        is_better = self._is_feasible(fraction) & (value >= self.value)
        self.best = np.where(is_better[:, None], fraction, self.best)
        self.value = np.where(is_better, value, self.value)
