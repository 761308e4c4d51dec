"""Iterated local search in windows: switch a link on or off, re-optimise, and keep what gains.

A round tries WIDTH perturbations at once, one in each lane.
"""

import numpy as np

from d2d_unfold.compiled.kernel import inline, lean_kernel
from d2d_unfold.compiled.simd.functions import clip, log1p
from d2d_unfold.compiled.simd.lanes import (
    WIDTH,
    Lanes,
    element,
    full,
    lane_numbers,
    load,
    maximum,
    minimum,
    smallest,
    store,
    where,
)
from d2d_unfold.engine.formulas import interference_price_of, water_filling
from d2d_unfold.engine.packed import Packed, blocks_of
from d2d_unfold.problem import Floats
from d2d_unfold.solvers.local_search.incumbent import (
    argmax,
    find_interference_prices,
    first_at_maximum,
)
from d2d_unfold.solvers.local_search.window import (
    DIRECT,
    EXTERNAL_COST,
    INTERFERENCE_PRICE,
    MAX_MEMBERS,
    MEMBER_PRIORITIES,
    NOISE,
    POWER,
    TRIAL_INTERFERENCE,
    TRIAL_INTERFERENCE_PRICE,
    TRIAL_POWER,
    WEIGHT,
    close_window,
    find_priorities,
    open_window,
)

# The local searches, from the lightest. The last three are those of `perturb_in_windows`.
NO_MOVES, SWAPS, PERTURBATIONS, MANY_PERTURBATIONS, MOST_PERTURBATIONS = range(5)

_SWEEPS = 5
_FEW_TRIALS, _MANY_TRIALS, _MOST_TRIALS = 1.5, 2, 6  # for each link
_LINKS_PER_TRIAL = 25  # "many" grows with the network, as a trial costs ever less beside a start
_PRIORITY_DECAY = 0.5  # for each trial that perturbs the link
_SWITCH_OFF_PROBABILITY = 0.4  # for a link that is on below its maximum power
_MIN_GAIN, _EXTRA_ROUND_GAIN = 1e-5, 5e-4  # relative to the window's weighted sum rate
# A trial with other links on wins a tie: among equal links, a gain may lie several swaps away.
_TIE_BONUS = 1.2 * _MIN_GAIN

# Fixed random numbers, so that a network's result does not depend on its batch. Each of a trial's
# two perturbations has three: for the choice of link, for switching off, and the tolerated
# interference-to-signal ratio.
_DRAWS = np.random.RandomState(0).random((512, 2, 3)).astype(np.float32)
_DRAWS[..., 2] = 1e-3 ** _DRAWS[..., 2]


@lean_kernel
def perturb_in_windows(
    packed: Packed, links: int, work: Floats, window: Floats, moves: int
) -> None:
    """Improve work[POWER], given work[INTERFERENCE], in windows where the priority is highest.

    Beyond PERTURBATIONS, the windows are twice as large, and there are more.
    """
    size, trials, rounds = MAX_MEMBERS, float(_MOST_TRIALS), 1
    if moves == PERTURBATIONS:
        size, trials = WIDTH, _FEW_TRIALS
    elif moves == MANY_PERTURBATIONS:
        trials = min(max(links / _LINKS_PER_TRIAL, _MANY_TRIALS), _MOST_TRIALS)
    windows = blocks_of(int(trials * links), WIDTH)
    if links <= size:
        size, rounds, windows = links, blocks_of(_MOST_TRIALS * links, WIDTH), 1
    find_priorities(packed.link, links, work)
    trial = np.intp(0)  # a literal would compile its callees twice
    for _ in range(windows):
        find_interference_prices(packed.link, links, work, INTERFERENCE_PRICE)
        open_window(packed, links, work, window, size)
        trial = _improve(window, size, rounds, trial)
        close_window(packed.cross, links, work, window, size)


@lean_kernel
def _improve(window: Floats, size: int, rounds: int, first_trial: int) -> int:
    """Improve the window's powers. Return the number of the next trial."""
    _copy_to_trials(window, size)
    value, done, max_rounds = smallest(_evaluate(window, size)[0]), 0, rounds + size
    while done < rounds:
        _copy_to_trials(window, size)
        perturbed = _perturb_trials(window, size, done * WIDTH, first_trial)
        _sweep_best_responses(window, size, perturbed, done * 7 % size)
        rates, external_costs, largest_rises = _evaluate(window, size)
        scores = rates - external_costs + where(largest_rises > 0.5, _TIE_BONUS * value, 0)
        lane = first_at_maximum(scores, lane_numbers(), np.intp(WIDTH))
        gain = -smallest(0 - scores) - value
        if gain > _MIN_GAIN * value:
            value = smallest(where(lane_numbers() != lane, np.inf, rates))
            for member in range(size):
                window[member, POWER] = window[member, TRIAL_POWER + lane]
            if gain > _EXTRA_ROUND_GAIN * value and rounds < max_rounds:
                rounds += 1
        done += 1
    return first_trial + done * WIDTH


@inline
def _copy_to_trials(window: Floats, size: int) -> None:
    """Reset every trial to the window's current powers."""
    for member in range(size):
        store(window, (member, TRIAL_POWER), full(element(window, (member, POWER))))


@inline
def _perturb_trials(window: Floats, size: int, turn: int, first_trial: int) -> Lanes:
    """Perturb one member in each trial, and return those members.

    The one with the highest priority is next. After `size` trials, half of the trials perturb a
    second, random one.
    """
    perturbed, priorities = full(0), window[MEMBER_PRIORITIES]
    for lane in range(WIDTH):
        member = argmax(priorities, size)
        priorities[member] *= _PRIORITY_DECAY
        draw, column = (first_trial + turn + lane) % len(_DRAWS), TRIAL_POWER + lane
        perturbed = where(lane_numbers() != lane, perturbed, member)
        for perturbation in range(
            2 if turn + lane >= size and element(_DRAWS, (draw, 0, 0)) < 0.5 else 1
        ):
            j = int(element(_DRAWS, (draw, 1, 0)) * size) if perturbation else member
            power, coin = element(window, (j, column)), element(_DRAWS, (draw, perturbation, 1))
            if power > 0 and (coin < _SWITCH_OFF_PROBABILITY or (power == 1 and not perturbation)):
                window[j, column] = 0
            else:
                _switch_on(window, size, column, j, element(_DRAWS, (draw, perturbation, 2)))
    return perturbed


@inline
def _switch_on(window: Floats, size: int, column: int, j: int, tolerated_isr: float) -> None:
    """Set member j to full power, and switch off the members that conflict with it.

    Two links conflict if the interference-to-signal ratio in either direction exceeds
    `tolerated_isr`.
    """
    max_interference = tolerated_isr * element(window, (j, DIRECT))
    for i in range(size):
        power = element(window, (i, column))
        disturbs = element(window, (j, i)) * power > max_interference
        suffers = element(window, (i, j)) > tolerated_isr * element(window, (i, DIRECT)) * power
        window[i, column] = power * np.float32(not (disturbs | suffers))
    window[j, column] = 1


@lean_kernel
def _find_interference(window: Floats, size: int) -> None:
    """Store the interference at each member in each trial. Four sums at once hide the latency."""
    for j in range(0, size, 4):
        a, b = full(element(window, (j, NOISE))), full(element(window, (j + 1, NOISE)))
        c, d = full(element(window, (j + 2, NOISE))), full(element(window, (j + 3, NOISE)))
        for i in range(size):
            power = load(window, (i, TRIAL_POWER))
            a += power * element(window, (j, i))
            b += power * element(window, (j + 1, i))
            c += power * element(window, (j + 2, i))
            d += power * element(window, (j + 3, i))
        store(window, (j, TRIAL_INTERFERENCE), a)
        store(window, (j + 1, TRIAL_INTERFERENCE), b)
        store(window, (j + 2, TRIAL_INTERFERENCE), c)
        store(window, (j + 3, TRIAL_INTERFERENCE), d)


@inline
def _sweep_best_responses(window: Floats, size: int, perturbed: Lanes, first: int) -> None:
    """Sweep best responses over the members of every trial.

    The sweep begins at `first`, because the first to respond takes what the perturbation freed.
    Two members j and k share each pass over the others, and k's sums are corrected for j's move.
    """
    _find_interference(window, size)
    for j in range(size):
        power, interference = load(window, (j, TRIAL_POWER)), load(window, (j, TRIAL_INTERFERENCE))
        _set_power(window, j, power, interference)
    j = first
    for step in range(0, _SWEEPS * size, 2):
        k = _next(j, size)
        interference_j, cost_j = _from_outside(window, j)
        interference_k, cost_k = _from_outside(window, k)
        i = _next(k, size)
        for _ in range(size - 2):  # those that moved last come last, so that nothing waits
            power = load(window, (i, TRIAL_POWER))
            price = load(window, (i, TRIAL_INTERFERENCE_PRICE))
            interference_j += power * element(window, (j, i))
            interference_k += power * element(window, (k, i))
            cost_j += price * element(window, (i, j))
            cost_k += price * element(window, (i, k))
            i = _next(i, size)
        _respond(window, j, k, interference_j, cost_j, perturbed, step < size)
        _respond(window, k, j, interference_k, cost_k, perturbed, step + 1 < size)
        j = _next(k, size)


@inline
def _next(member: int, size: int) -> int:
    """Return the next member in cyclic order."""
    return member + 1 if member + 1 < size else 0


@inline
def _from_outside(window: Floats, j: int) -> tuple[Lanes, Lanes]:
    """Return the interference and the marginal cost that member j owes to the links outside."""
    return full(element(window, (j, NOISE))), full(element(window, (j, EXTERNAL_COST)))


@inline
def _respond(
    window: Floats,
    j: int,
    other: int,
    interference: Lanes,
    marginal_cost: Lanes,
    perturbed: Lanes,
    is_first_sweep: bool,
) -> None:
    """Move member j to its best response, given its two sums over all members but `other`."""
    interference += load(window, (other, TRIAL_POWER)) * element(window, (j, other))
    marginal_cost += load(window, (other, TRIAL_INTERFERENCE_PRICE)) * element(window, (other, j))
    weight, direct = element(window, (j, WEIGHT)), element(window, (j, DIRECT))
    old = load(window, (j, TRIAL_POWER))
    power = clip(water_filling(weight, marginal_cost, interference / direct), 0, 1)
    if is_first_sweep:  # hold the perturbed link fixed
        power = where(perturbed != j, power, old)
    else:  # over-relax by 1.5, since plain best responses converge slowly
        power = minimum(maximum(1.5 * power - 0.5 * old, 0.5 * power), 1)
    _set_power(window, j, power, interference)


@inline
def _set_power(window: Floats, j: int, power: Lanes, interference: Lanes) -> None:
    """Store member j's power and price.

    The others' prices stay stale until their turn, which saves most divisions.
    """
    weight, direct = element(window, (j, WEIGHT)), element(window, (j, DIRECT))
    store(window, (j, TRIAL_POWER), power)
    price = interference_price_of(weight, direct, power, interference)
    store(window, (j, TRIAL_INTERFERENCE_PRICE), price)


@inline
def _evaluate(window: Floats, size: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return each trial's weighted sum rate, external cost, and largest rise of a power."""
    _find_interference(window, size)
    rates, external_costs, largest_rises = full(0), full(0), full(0)
    for j in range(size):
        power = load(window, (j, TRIAL_POWER))
        sinr = element(window, (j, DIRECT)) * power / load(window, (j, TRIAL_INTERFERENCE))
        rates += element(window, (j, WEIGHT)) * log1p(sinr)
        change = power - element(window, (j, POWER))
        external_costs += element(window, (j, EXTERNAL_COST)) * change
        largest_rises = maximum(change, largest_rises)
    return rates, external_costs, largest_rises
