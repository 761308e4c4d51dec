"""The paper's Algorithm 1: VIVA with constant steps, and LUVA with learned ones."""

import math

import numpy as np

from d2d_unfold.compiled.functions import clip, log1p
from d2d_unfold.compiled.kernel import lean_kernel
from d2d_unfold.compiled.lanes import WIDTH, full, largest, load, maximum, store, total
from d2d_unfold.errors import positive_number, real_number, true_or_false, whole_number
from d2d_unfold.problem import Floats, Problem, Solution
from d2d_unfold.solvers.driver import run_kernel
from d2d_unfold.solvers.learned import ModelPath, Tensors, prepared_weights
from d2d_unfold.solvers.packed import DIRECT, TINY, WEIGHT, Batch, Packed, pack, unpack
from d2d_unfold.solvers.products import find_interference, find_prices

POWER, _INTERFERENCE, _HARM, _PRICE, _GRADIENT = range(5)
VECTORS = (5,)


def luva(problem: Problem, *, model: ModelPath = None, iterations: int | None = None) -> Solution:
    """The paper's network, and the fastest solver. `iterations` stops it after that many layers.

    Its steps suit the networks that it was trained on: it is a poor choice at other SNRs, with
    blocked paths, or where the last few percent matter.
    """
    steps, start, normalise, project = prepared_weights("luva", model, _settings)
    if iterations is not None:
        steps = steps[: whole_number("iterations", iterations, 0, len(steps))]
    return run_kernel(_solve, problem, VECTORS, steps, start, normalise, project)


def viva(
    problem: Problem,
    *,
    iterations: int = 100,
    step: float = 0.003,
    initial_power: float = 0.01,
    normalise: bool = True,
    project: bool = True,
) -> Solution:
    """LUVA untrained, with α1 = α2 = α3 = `step`. For study only: it stalls or oscillates.

    `normalise` divides the gradient by its length, and `project` keeps λ at or above 0.
    """
    layers = whole_number("iterations", iterations, 0, 10**7)
    steps = np.full((layers, 3), positive_number("step", step))
    start = real_number("initial_power", initial_power, 0, 1)
    switches = true_or_false("normalise", normalise), true_or_false("project", project)
    return run_kernel(_solve, problem, VECTORS, steps, start, *switches)


def _settings(tensors: Tensors) -> tuple[Floats, float, bool, bool]:
    steps, start = tensors["steps"].astype(float), float(tensors["initial_power"].item())
    normalise, project = map(bool, tensors["switches"].ravel())
    if steps.shape[1:] != (3,) or not 0 <= start <= 1:
        raise ValueError
    return steps, start, normalise, project


@lean_kernel
def _solve(
    batch: Batch,
    first: int,
    last: int,
    packed: Packed,
    state: Floats,
    steps: Floats,
    start: float,
    normalise: bool,
    project: bool,
) -> bool:
    """Row k - 1 of `steps` is Θ(k) = (α1(k-1), α2(k), α3(k-1))."""
    links = batch.gains.shape[1]
    for network in range(first, last):
        if not pack(batch, network, packed):
            return False
        utopia, direction = _utopia(packed.link, links)
        state[POWER, :links] = start
        t, multiplier = 0.0, 1.0
        for layer in range(len(steps)):
            find_interference(packed, links, state[POWER], state[_INTERFERENCE])
            rate = _rate_and_harm(packed.link, links, state)
            if layer > 0:  # lines 3 and 6 of the layer before: only now do they act on x
                t -= steps[layer, 0] * (1 - multiplier * direction)
                multiplier -= steps[layer, 2] * (t * direction + rate - utopia)
                multiplier = max(multiplier, 0.0) if project else multiplier
            find_prices(packed, links, state[_HARM], state[_PRICE])
            _power_step(packed.link, links, state, steps[layer, 1] * multiplier, normalise)
        unpack(batch, network, packed, state[POWER])
    return True


@lean_kernel
def _utopia(link: Floats, links: int) -> tuple[float, float]:
    """wᵀu and wᵀr, for the Utopian point u and the direction r = u / |u|."""
    weighted, squares = full(0), full(0)
    for at in range(0, links, WIDTH):
        alone = log1p(load(link, (DIRECT, at)))
        weighted += load(link, (WEIGHT, at)) * alone
        squares += alone * alone
    return total(weighted), total(weighted) / math.sqrt(total(squares) + TINY)


@lean_kernel
def _rate_and_harm(link: Floats, links: int, state: Floats) -> float:
    """Store the harm w S / (T I) and the own gain w d / T. Return wᵀR in nats."""
    rate = full(0)
    for at in range(0, links, WIDTH):
        direct, weight = load(link, (DIRECT, at)), load(link, (WEIGHT, at))
        signal, interference = direct * load(state, (POWER, at)), load(state, (_INTERFERENCE, at))
        sinr, weight_per_total = signal / interference, weight / (signal + interference)
        store(state, (_HARM, at), weight_per_total * sinr)
        store(state, (_GRADIENT, at), weight_per_total * direct)
        rate += weight * log1p(sinr)
    return total(rate)


@lean_kernel
def _power_step(link: Floats, links: int, state: Floats, step: float, normalise: bool) -> None:
    """Line 4: x ← clip(x + step · gradient), where Jᵀw = own gain - price."""
    steepest = full(0)
    for at in range(0, links, WIDTH):
        gradient = load(state, (_GRADIENT, at)) - (load(state, (_PRICE, at)) - TINY)
        store(state, (_GRADIENT, at), gradient)
        steepest = maximum(steepest, maximum(gradient, 0 - gradient))
    if normalise:
        scale, squares = 1 / (largest(steepest) + TINY), full(0)  # unscaled squares could overflow
        for at in range(0, links, WIDTH):
            scaled = load(state, (_GRADIENT, at)) * scale
            squares += scaled * scaled
        step *= scale / math.sqrt(max(total(squares), 1.0))
    for at in range(0, links, WIDTH):
        moved = load(state, (POWER, at)) + step * load(state, (_GRADIENT, at))
        store(state, (POWER, at), clip(moved, 0, 1))
