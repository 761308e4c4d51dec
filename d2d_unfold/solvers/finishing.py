"""From the results of several starts to one answer: take the best parts of each, then polish."""

from d2d_unfold.compiled.functions import log1p
from d2d_unfold.compiled.kernel import inline, lean_kernel, python_or_inline
from d2d_unfold.compiled.lanes import (
    WIDE,
    WIDTH,
    Lanes,
    full,
    lane_numbers,
    load,
    maximum,
    minimum,
    smallest,
    store,
    total,
    where,
)
from d2d_unfold.problem import Floats
from d2d_unfold.solvers.packed import DIRECT, INTERFERENCE, PRICE, TINY, WEIGHT, Packed
from d2d_unfold.solvers.products import find_interference

# Rows of the work memory.
POWER, _HEARD, _TRIAL_POWER, _TRIAL_HEARD, _STATUS, _LOUDER, _QUIETER = range(7)
_HARM = _STATUS
ROWS = 7

_SETTLED, _DIFFERS, _QUEUED = 0.0, 1.0, 2.0
_DIFFERENT_RATIO = 1.5  # of a link's two powers
_AUDIBLE_SINR = 0.05  # below this in both results, a link is simply off
_COUPLING = 0.5  # of the interference at a receiver, to tie it to a transmitter


@python_or_inline
def finish(
    packed: Packed, links: int, powers: Floats, heard: Floats, work: Floats, sweeps: int
) -> None:
    """Leave the answer in work[POWER]. The starts' results are `powers[:, 0]` and `heard[:, 0]`."""
    best, value = 0, -1.0
    for start in range(len(powers)):
        rate = _rate(packed.link, links, powers[start, 0], heard[start, 0])
        if rate > value:
            best, value = start, rate
    _copy(powers[best, 0], work[POWER], links)
    _copy(heard[best, 0], work[_HEARD], links)
    for start in range(len(powers)):
        if start != best:
            _adopt_better_parts(packed, links, powers[start, 0], heard[start, 0], work)
    for sweep in range(sweeps):
        find_interference(packed, links, work[POWER], work[_HEARD])  # running sums drift
        if sweep > 0:
            _try_swaps(packed, links, work)
        _best_responses(packed, links, work)


@lean_kernel
def _rate(link: Floats, links: int, power: Floats, heard: Floats) -> float:
    rate = full(0)
    for at in range(0, links, WIDTH):
        sinr = load(link, (DIRECT, at)) * load(power, at) / load(heard, at)
        rate += load(link, (WEIGHT, at)) * log1p(sinr)
    return total(rate)


@lean_kernel
def _copy(source: Floats, target: Floats, links: int) -> None:
    for at in range(0, links, WIDTH):
        store(target, at, load(source, at))


@inline
def _row(cross: Floats, side: int, link: int, at: int) -> Lanes:
    """The gains from `link` to the others (INTERFERENCE), or from them to it (PRICE)."""
    return load(cross, (side, at // WIDE, link, at % WIDE))


@lean_kernel
def _adopt_better_parts(
    packed: Packed, links: int, power: Floats, heard: Floats, work: Floats
) -> None:
    """Two results differ in clusters of links that hardly hear each other. Try each on its own.

    The best of several starts is still wrong somewhere in a large network; this mends that place
    if any start got it right.
    """
    for at in range(0, links, WIDTH):
        ours, theirs = load(work, (POWER, at)), load(power, at)
        louder, quieter = maximum(ours, theirs), minimum(load(work, (_HEARD, at)), load(heard, at))
        audible = load(packed.link, (DIRECT, at)) * louder > _AUDIBLE_SINR * quieter
        differs = audible & (louder > _DIFFERENT_RATIO * minimum(ours, theirs))
        store(work, (_STATUS, at), where(differs, _DIFFERS, _SETTLED))
        store(work, (_LOUDER, at), louder)
        store(work, (_QUIETER, at), quieter)
    value = _rate(packed.link, links, work[POWER], work[_HEARD])
    for seed in range(links):
        if work[_STATUS, seed] == _DIFFERS:
            _try_cluster(packed.cross, links, seed, power, work)
            value = _keep_if_better(packed.link, links, work, value)


@inline
def _keep_if_better(link: Floats, links: int, work: Floats, value: float) -> float:
    trial = _rate(link, links, work[_TRIAL_POWER], work[_TRIAL_HEARD])
    if trial > value:
        _copy(work[_TRIAL_POWER], work[POWER], links)
        _copy(work[_TRIAL_HEARD], work[_HEARD], links)
    return max(trial, value)


@lean_kernel
def _try_swaps(packed: Packed, links: int, work: Floats) -> None:
    """Let each silent link try the place of the active one that it clashes with most."""
    value = _rate(packed.link, links, work[POWER], work[_HEARD])
    for j in range(links):
        if work[POWER, j] > 0:
            continue
        rival = _rival(packed.cross, links, j, work)
        if rival == links:
            continue
        power = work[POWER, rival]
        for at in range(0, links, WIDTH):
            lane = lane_numbers() + at
            swapped = where(lane != j, where(lane != rival, load(work, (POWER, at)), 0), power)
            more = _row(packed.cross, INTERFERENCE, j, at) - _row(packed.cross, INTERFERENCE, rival, at)
            store(work, (_TRIAL_POWER, at), swapped)
            store(work, (_TRIAL_HEARD, at), maximum(load(work, (_HEARD, at)) + more * power, 1))
        value = _keep_if_better(packed.link, links, work, value)


@inline
def _rival(cross: Floats, links: int, j: int, work: Floats) -> int:
    """The active link with the largest mutual share of interference with j; `links` if none."""
    worst, who, per_heard = full(0), full(links), 1 / work[_HEARD, j]
    for at in range(0, links, WIDTH):
        caused = _row(cross, INTERFERENCE, j, at) / load(work, (_HEARD, at))
        clash = load(work, (POWER, at)) * (caused + _row(cross, PRICE, j, at) * per_heard)
        worst, who = maximum(clash, worst), where(clash > worst, lane_numbers() + at, who)
    return int(smallest(where(worst >= -smallest(0 - worst), who, links)))


@inline
def _try_cluster(cross: Floats, links: int, seed: int, power: Floats, work: Floats) -> None:
    """Fill the trial rows with our point, but `power` on the cluster that holds `seed`."""
    _copy(work[POWER], work[_TRIAL_POWER], links)
    _copy(work[_HEARD], work[_TRIAL_HEARD], links)
    member = seed
    while member < links:
        change = power[member] - work[POWER, member]
        work[_TRIAL_POWER, member], work[_STATUS, member] = power[member], _SETTLED
        louder, quieter, first_queued = work[_LOUDER, member], work[_QUIETER, member], full(links)
        for at in range(0, links, WIDTH):
            caused, status = _row(cross, INTERFERENCE, member, at), load(work, (_STATUS, at))
            heard = load(work, (_TRIAL_HEARD, at)) + caused * change
            store(work, (_TRIAL_HEARD, at), maximum(heard, 1))
            suffered = _row(cross, PRICE, member, at) * load(work, (_LOUDER, at))
            outward = caused * louder - _COUPLING * load(work, (_QUIETER, at))
            is_tied = maximum(outward, suffered - _COUPLING * quieter) > 0
            status = where(is_tied & (status > _SETTLED), _QUEUED, status)
            store(work, (_STATUS, at), status)
            first_queued = minimum(
                first_queued, where(status > _DIFFERS, lane_numbers() + at, links)
            )
        member = int(smallest(first_queued))


@inline
def _store_harm(link: Floats, work: Floats, at: int, heard: Lanes) -> None:
    signal = load(link, (DIRECT, at)) * load(work, (POWER, at))
    store(work, (_HARM, at), load(link, (WEIGHT, at)) * (signal / (signal + heard)) / heard)


@lean_kernel
def _best_responses(packed: Packed, links: int, work: Floats) -> None:
    """Link by link, x = clip(w / price - I / d), which never lowers the weighted sum rate.

    It also turns the nearly silent links exactly off.
    """
    for at in range(0, links, WIDTH):
        _store_harm(packed.link, work, at, load(work, (_HEARD, at)))
    for j in range(links):
        price = full(TINY)
        for at in range(0, links, WIDTH):
            price += _row(packed.cross, INTERFERENCE, j, at) * load(work, (_HARM, at))
        wanted = packed.link[WEIGHT, j] / total(price) - work[_HEARD, j] / packed.link[DIRECT, j]
        response = min(wanted, 1.0) if wanted > 0 else 0.0
        change, work[POWER, j] = response - work[POWER, j], response
        if change != 0:
            for at in range(0, links, WIDTH):
                moved = load(work, (_HEARD, at)) + _row(packed.cross, INTERFERENCE, j, at) * change
                store(work, (_HEARD, at), maximum(moved, 1))
                _store_harm(packed.link, work, at, maximum(moved, 1))
