"""Bounds on the weighted sum rate over a box [2, K] of powers, and ways to shrink the box.

Both steps cut away only points that are not a global maximum or are worth at most `threshold`.
"""

import math

from d2d_unfold.compiled.kernel import subroutine
from d2d_unfold.problem import Floats
from d2d_unfold.solvers.best_response import Network

LOW, HIGH = range(2)

# The rows of the scratch array [SCRATCH_ROWS, K].
SCRATCH_ROWS = 13
GUESS, QUIET, LOUD, HEARD, TOP, LEAST_COST, MOST_COST = range(7)
SLOPE, FAINT, PRICE, SPAN, EXCESS, BLAME = range(7, SCRATCH_ROWS)

MARGIN = 1e-12  # relative; keeps rounding from cutting off a maximum
SHRINK_PASSES = 4
ASCENT_STEPS = 3


@subroutine
def _hear(leak: Floats, powers: Floats, row: int, scratch: Floats, into: int) -> None:
    """Noise plus interference at the powers of one row."""
    for other in range(len(leak)):
        scratch[into, other] = 1.0
    for link in range(len(leak)):
        power = powers[row, link]
        if power > 0:
            for other in range(len(leak)):
                scratch[into, other] += power * leak[link, other]


@subroutine
def _charge(leak: Floats, link: int, scratch: Floats, row: int) -> float:
    total = 0.0
    for other in range(len(leak)):
        total += leak[link, other] * scratch[row, other]
    return total


@subroutine
def shrink(network: Network, box: Floats, threshold: float, scratch: Floats) -> float:
    """Shrink the box, and bound it by Σ w·log(1 + d·high / (1 + C·low)). Return 0 if it is empty.

    At a maximum every link plays its best response, which falls with its price and interference.
    """
    direct, leak, weights = network
    links, bound = len(direct), 0.0
    for _ in range(SHRINK_PASSES):
        _hear(leak, box, LOW, scratch, QUIET)
        _hear(leak, box, HIGH, scratch, LOUD)
        bound = largest = 0.0
        for link in range(links):
            quiet, loud = scratch[QUIET, link], scratch[LOUD, link]
            weak, strong = direct[link] * box[LOW, link], direct[link] * box[HIGH, link]
            scratch[TOP, link] = weights[link] * math.log1p(strong / quiet) if strong > 0 else 0.0
            scratch[LEAST_COST, link] = weights[link] * weak / (loud * (loud + weak))
            scratch[MOST_COST, link] = weights[link] * strong / (quiet * (quiet + strong))
            bound += scratch[TOP, link]
            largest = max(largest, box[HIGH, link])
        if bound <= threshold or largest < 1:  # raising all powers alike would raise every rate
            return 0.0
        shrunk = False
        for link in range(links):
            weight, gain = weights[link], direct[link]
            if weight * gain == 0:
                continue
            quiet, loud = scratch[QUIET, link] / gain, scratch[LOUD, link] / gain
            most = (1 + MARGIN) * weight / _charge(leak, link, scratch, LEAST_COST) - quiet
            least = (1 - MARGIN) * weight / _charge(leak, link, scratch, MOST_COST) - loud
            low, high = box[LOW, link], box[HIGH, link]
            new_low = min(least, 1.0) if least > low else low
            new_high = max(most, 0.0) if most < high else high
            needed = scratch[TOP, link] - (bound - threshold) - MARGIN * bound
            if needed > 0:
                new_low = max(new_low, math.expm1(needed / weight) * quiet)
            if new_low > new_high:
                return 0.0
            shrunk |= (new_low + quiet) * (high + quiet) > 2 * (low + quiet) * (new_high + quiet)
            box[LOW, link], box[HIGH, link] = new_low, new_high
        if not shrunk:
            break
    return bound


@subroutine
def _draw_chords(network: Network, box: Floats, scratch: Floats) -> float:
    """Give each link that is surely on a line in log SINR above its rate. Sum their top ends."""
    direct, leak, weights = network
    links, total = len(direct), 0.0
    _hear(leak, box, LOW, scratch, QUIET)
    for link in range(links):
        scratch[GUESS, link] = box[HIGH, link] if box[LOW, link] > 0 else 0.0
    _hear(leak, scratch, GUESS, scratch, HEARD)
    _hear(leak, box, HIGH, scratch, LOUD)
    for link in range(links):
        scratch[SLOPE, link] = scratch[FAINT, link] = scratch[SPAN, link] = 0.0
        if box[LOW, link] > 0:
            best = direct[link] * box[HIGH, link] / scratch[QUIET, link]
            worst = direct[link] * box[LOW, link] / scratch[LOUD, link]
            top, span = math.log1p(best), math.log(best / worst)
            # A chord too short to measure gives way to the least slope, which also stays above.
            slope = (top - math.log1p(worst)) / span if span > 1e-4 else worst / (1 + worst)
            scratch[TOP, link] = weights[link] * top
            scratch[SLOPE, link], scratch[SPAN, link] = weights[link] * slope, span
            total += scratch[TOP, link]
            # Links that may be off raise log(interference) by at least this much a unit.
            extra = scratch[LOUD, link] - scratch[HEARD, link]
            if extra > 0:
                rise = math.log1p(extra / scratch[HEARD, link]) / extra
                scratch[FAINT, link] = scratch[SLOPE, link] * rise
    return total


@subroutine
def relax(network: Network, box: Floats, threshold: float, scratch: Floats) -> float:
    """A bound whose error falls with the square of the box's size. Shrinks the box too.

    A rate is convex in log SINR, so its chord lies above it, and log SINR is concave in the log
    powers. Any tangent plane of the sum of chords is thus a bound; it is taken near their top.
    A link that may be off has no log power, and counts with its rate less a price instead.
    """
    direct, leak, weights = network
    links = len(direct)
    bound = _draw_chords(network, box, scratch)
    for link in range(links):
        scratch[GUESS, link] = math.sqrt(box[LOW, link]) * math.sqrt(box[HIGH, link])
    for step in range(ASCENT_STEPS + 1):
        _hear(leak, scratch, GUESS, scratch, HEARD)
        for link in range(links):
            scratch[MOST_COST, link] = scratch[SLOPE, link] / scratch[HEARD, link]
        for link in range(links):
            if 0 < box[LOW, link] < box[HIGH, link]:
                scratch[PRICE, link] = price = _charge(leak, link, scratch, MOST_COST)
                if step < ASCENT_STEPS:
                    wish = scratch[SLOPE, link] / price if price > 0 else 1.0
                    scratch[GUESS, link] = min(max(wish, box[LOW, link]), box[HIGH, link])

    for link in range(links):
        low, high, guess = box[LOW, link], box[HIGH, link], scratch[GUESS, link]
        scratch[EXCESS, link] = 0.0
        if low > 0:
            fall = math.log(high / guess * scratch[HEARD, link] / scratch[QUIET, link])
            bound -= scratch[SLOPE, link] * fall
            rate = weights[link] * math.log1p(direct[link] * guess / scratch[HEARD, link])
            scratch[EXCESS, link] = scratch[TOP, link] - scratch[SLOPE, link] * fall - rate
            if low < high:
                tilt = scratch[SLOPE, link] - guess * scratch[PRICE, link]
                lift = tilt * math.log((high if tilt > 0 else low) / guess)
                scratch[PRICE, link] = tilt
                scratch[EXCESS, link] += lift
                bound += lift
        elif high > 0:
            price, floor = _charge(leak, link, scratch, FAINT), scratch[QUIET, link] / direct[link]
            power = min(max(weights[link] / price - floor, 0.0), high)
            scratch[EXCESS, link] = weights[link] * math.log1p(power / floor) - price * power
            bound += scratch[EXCESS, link]

    slack = bound * (1 + MARGIN) - threshold
    for link in range(links):
        low, high = box[LOW, link], box[HIGH, link]
        if slack > 0 and 0 < low < high:
            tilt = scratch[PRICE, link]
            if tilt > 0:
                box[LOW, link] = max(low, high * math.exp(-slack / tilt))
            elif tilt < 0:
                box[HIGH, link] = min(high, low * math.exp(-slack / tilt))
    return bound


@subroutine
def choose_cut(network: Network, box: Floats, scratch: Floats) -> tuple[int, float]:
    """After `relax`: the link most to blame for the bound's excess, and where to cut its range."""
    direct, leak, _ = network
    links = len(direct)
    for link in range(links):
        quiet, loud, span = scratch[QUIET, link], scratch[LOUD, link], scratch[SPAN, link]
        scratch[BLAME, link] = 0.0
        if span > 0 and loud > quiet:
            from_others = scratch[EXCESS, link] * min(math.log(loud / quiet) / span, 1.0)
            scratch[EXCESS, link] -= from_others
            scratch[BLAME, link] = from_others / (loud - quiet)
    chosen, most = 0, -math.inf
    for link in range(links):
        width = box[HIGH, link] - box[LOW, link]
        if width > 0:
            blame = scratch[EXCESS, link] + width * _charge(leak, link, scratch, BLAME)
            if blame > most:
                chosen, most = link, blame
    low, high = box[LOW, chosen], box[HIGH, chosen]
    if low > 0:
        return chosen, math.sqrt(low) * math.sqrt(high)
    # Halve the link's rate.
    return chosen, high / (1 + math.sqrt(1 + direct[chosen] * high / scratch[HEARD, chosen]))
