"""Whether the minimum rates are feasible, and the closest ones that are."""

from typing import NamedTuple

import numpy as np

from d2d_unfold.constraints import TOLERANCE, Flags
from d2d_unfold.problem import Floats
from d2d_unfold.solvers.constrained.excess import power_response
from d2d_unfold.solvers.constrained.least_powers import largest_feasible_scale
from d2d_unfold.solvers.constrained.rows import DIRECT, WEIGHT, Rows, sinr_for

_BACKOFF = 1e-4  # of lowered minimum rates, to leave slack for links outside the conflict
_ROUGH_PRECISION = 3e-6  # of a feasible share that is clearly below 1
_MAX_TRIES = 128  # to restore minimum rates on power levels; more links are tried in groups
_RESTORING_MARGIN = 1e-9  # of the maximum powers and budgets, for the rounding of many updates
_POSITIVE_RATE = 1e-200  # below the rate at any power level above 0


class MinRates(NamedTuple):
    """The minimum rates that the solver works with."""

    feasible: Flags  # [N]
    rates: Floats  # [N, K]: the minimum rates, or else the closest feasible ones
    least: Floats  # [N, K]: the least powers that reach them, as fractions of the maximum


def closest_min_rates(rows: Rows, min_rate: Floats) -> MinRates:
    """Return the minimum rates [N, K] if they are feasible, and else the closest that are.

    Infeasible ones are all lowered by one factor, and then each is restored where that is feasible.
    """
    if not (min_rate.any() or rows.power_levels.size):
        return MinRates(np.ones(len(min_rate), bool), min_rate, np.zeros(min_rate.shape))
    share, servable_rate = _feasible_share(rows, min_rate)
    feasible = (share >= 1 - TOLERANCE) & (servable_rate == min_rate).all(-1)
    rates = np.where(share >= 1 - TOLERANCE, share, (1 - _BACKOFF) * share)[:, None] * servable_rate
    if (short := np.flatnonzero(share < 1 - TOLERANCE)).size:
        restored = _restored_on_levels if rows.power_levels.size else _restored
        wanted = servable_rate[short] * _target_scale(rows)
        rates[short] = restored(rows.part(short), rates[short], wanted)
    return MinRates(feasible, rates, largest_feasible_scale(rows, rates, rates, 0.0)[1])


def _restored(rows: Rows, rates: Floats, wanted: Floats) -> Floats:
    """Return the feasible `rates` [N, K], with each in turn raised to `wanted` where it can be.

    Raising one minimum SINR moves the least powers along a column of their response, which then
    has a rank-one update (Sherman and Morrison). So no link needs a linear system of its own.
    """
    links, least = rates.shape[1], largest_feasible_scale(rows, rates, rates, 0.0)[1]
    cross, costs = rows.cross_transposed.mT[:, :links], rows.cross_transposed[..., links:-1]
    response = power_response(cross, least, 1 + np.vecdot(cross, least[:, None]))
    raised, cross_response = np.zeros_like(rates), cross @ response
    # The updates stay apart, so that the current response is response + leftᵀ·right.
    left, right, updates = np.empty(response.shape), np.empty(response.shape), 0
    with np.errstate(all="ignore"):
        added_need = (sinr_for(wanted) - sinr_for(rates)) / rows.of_links(DIRECT)
        for link in np.flatnonzero(wanted.any(0)):
            gains, need = cross[:, link], added_need[:, link]
            column = (
                response[..., link] + (right[:, None, :updates, link] @ left[:, :updates])[:, 0]
            )
            factor = need / (1 - need * np.vecdot(gains, column))
            power = least + column * (factor * (1 + np.vecdot(gains, least)))[:, None]
            spent = np.einsum("nj,njr->nr", power, costs).max(-1, initial=0)
            fits = (factor > 0) & (np.maximum(power.max(-1), spent) <= 1 - _RESTORING_MARGIN)
            if fits.any():
                through_updates = (left[:, :updates] @ gains[..., None]).mT @ right[:, :updates]
                row = cross_response[:, link] + through_updates[:, 0]
                left[:, updates], right[:, updates] = (
                    column,
                    np.where(fits, factor, 0)[:, None] * row,
                )
                updates += 1
                least[fits], raised[fits, link] = power[fits], wanted[fits, link]
    return _raised_if_feasible(rows, rates, raised)


def _restored_on_levels(rows: Rows, rates: Floats, wanted: Floats) -> Floats:
    """Return `rates` [N, K], with each in turn raised to `wanted` where the levels allow it."""
    constrained = wanted > 0
    rank = np.cumsum(constrained, -1) - 1
    group = rank * np.minimum(1, _MAX_TRIES / constrained.sum(-1, keepdims=True)) // 1
    for turn in range(int(group.max()) + 1):
        rates = _raised_if_feasible(rows, rates, wanted * (group == turn))
    return rates


def _raised_if_feasible(rows: Rows, rates: Floats, wanted: Floats) -> Floats:
    """Return max(rates, wanted) for the networks where that is feasible, and else `rates`."""
    scale = largest_feasible_scale(rows, rates, wanted, 1.0, searches=False)[0]
    return np.maximum(rates, scale[:, None] * wanted)


def serving_every_link(rows: Rows, min_rates: MinRates) -> MinRates:
    """Add a minimum rate just above 0 for each link with a weight, where all those are feasible."""
    wanted = _POSITIVE_RATE * (rows.of_links(WEIGHT) > 0)
    scale, least = largest_feasible_scale(rows, min_rates.rates, wanted, 1.0, searches=False)
    return MinRates(min_rates.feasible, np.maximum(min_rates.rates, scale[:, None] * wanted), least)


def _target_scale(rows: Rows) -> float:
    """Return the factor by which the target rates differ from the minimum rates.

    A power level may reach a minimum exactly. Continuous powers aim above it by more than rounding.
    """
    return 1 - TOLERANCE / 10 if rows.power_levels.shape[-1] else 1 + TOLERANCE


def _feasible_share(rows: Rows, min_rate: Floats) -> tuple[Floats, Floats]:
    """Return the feasible share [N] of the servable links' minimum rates, and those rates.

    The rates [N, K] are 0 for a link with no direct gain or no power.
    """
    servable_rate = min_rate * (rows.of_links(DIRECT) > 0)
    top = _target_scale(rows)
    share, _ = largest_feasible_scale(
        rows, 0 * servable_rate, servable_rate, top, precision=_ROUGH_PRECISION
    )
    if (near := np.flatnonzero((share > 1 - 2 * _ROUGH_PRECISION) & (share < top))).size:
        rates = servable_rate[near]
        share[near] = largest_feasible_scale(rows.part(near), 0 * rates, rates, top)[0]
    if top > 1 and (edge := np.flatnonzero((share >= 1 - TOLERANCE) & (share < 1))).size:
        exact = largest_feasible_scale(
            rows.part(edge), 0 * servable_rate[edge], servable_rate[edge], 1.0, False
        )[0]
        share[edge] = np.maximum(share[edge], exact)
    return share, servable_rate
