"""The solvers that run on a graph. Each checks its options, and returns what does the work."""

import math

import numpy as np

from d2d_unfold.channels.large.progress import Track
from d2d_unfold.engine.packed import TINY, harm_of
from d2d_unfold.errors import real_number, true_or_false, whole_number
from d2d_unfold.problem import Floats
from d2d_unfold.solvers.classical.fplinq import growth_of
from d2d_unfold.solvers.learned import luva as dense_luva
from d2d_unfold.solvers.learned.prepared import ModelPath, prepared_weights
from d2d_unfold.solvers.learned.pricenet import OFFSET_DEVIATION, OFFSET_MEAN, parameters
from d2d_unfold.solvers.sparse.climbing import Climber
from d2d_unfold.solvers.sparse.graph import (
    HUGE_LINKS,
    Graph,
    Method,
    multiply,
    over_links,
    product,
    value_nats,
)
from d2d_unfold.solvers.sparse.layers import STARTS, run_layers

_DRAWN_LINKS = 16_381  # their starts then repeat; a prime, so not in step with a regular network


def pricenet(*, starts: int | None = None, polish: bool = True, model: ModelPath = None) -> Method:
    """No start is best everywhere in a large network, so each is taken where it is the better."""
    units, bias, start_z = prepared_weights("pricenet", model, parameters)
    wanted = None if starts is None else whole_number("starts", starts, 1, 1024)
    polishes = true_or_false("polish", polish)

    def run(graph: Graph, track: Track) -> Floats:
        count = wanted or (4 if len(graph.direct) <= HUGE_LINKS else 2)
        # RandomState, because its stream is the same in every NumPy release.
        random, climber = np.random.RandomState(0), None
        for done in range(0, count, STARTS):
            offsets = random.normal(
                OFFSET_MEAN, OFFSET_DEVIATION, (min(len(graph.direct), _DRAWN_LINKS), STARTS)
            )
            offsets[:, 0] *= done > 0
            power, heard = run_layers(graph, units, bias, start_z + offsets, track)
            results = list(zip(power.T, heard.T, strict=True))[: count - done]
            if climber is None:
                best = np.argmax([value_nats(graph, *result) for result in results])
                climber = Climber(graph, results.pop(best)[0])
            for index in track(range(len(results)), "Combining the starts"):
                climber.adopt(*results[index])
        assert climber is not None
        if not polishes:
            return climber.power
        climber.polish(track)
        return _no_worse_than_simple(graph, climber.power)

    return run


def _no_worse_than_simple(graph: Graph, power: Floats) -> Floats:
    """The best of `power`, full power, and the best link alone."""
    everyone, solo = np.ones_like(power), np.zeros_like(power)
    solo[np.argmax(graph.weights * np.log1p(graph.direct / graph.background) - graph.toll)] = 1
    choices = [(x, product(graph.inward, graph.background, x)) for x in (power, everyone)]
    return max([*choices, (solo, graph.background)], key=lambda pair: value_nats(graph, *pair))[0]


def fplinq(*, iterations: int = 100, initial_power: float = 1.0) -> Method:
    start = real_number("initial_power", initial_power, 1e-20, 1)
    count = whole_number("iterations", iterations)

    def run(graph: Graph, track: Track) -> Floats:
        power, (heard, harm, price) = np.full_like(graph.direct, start), _vectors(graph, 3)

        def step(first: int, last: int) -> None:
            part = slice(first, last)
            multiply(first, last, graph.outward, graph.toll, harm, price)
            own = graph.weights[part], graph.direct[part], heard[part], harm[part]
            growth = growth_of(*own, price[part] + TINY)
            power[part] = np.clip(power[part] * growth**2, TINY, 1)

        for _ in track(range(count), "FPLinQ's iterations"):
            _listen(graph, power, heard, harm)
            over_links(graph.outward, step)
        return np.where(power > 2 * TINY, power, 0)

    return run


def luva(*, model: ModelPath = None, iterations: int | None = None) -> Method:
    steps, start, normalise, project = dense_luva.settings(model, iterations)

    def run(graph: Graph, track: Track) -> Floats:
        power, (heard, harm) = np.full_like(graph.direct, start), _vectors(graph, 2)
        alone = np.log1p(graph.direct)
        peak_rate = float((graph.weights * alone).sum())
        utopia, duals = (peak_rate, peak_rate / (_length(alone) + TINY)), (0.0, 1.0)
        for layer in track(range(len(steps)), "LUVA's layers"):
            _listen(graph, power, heard, harm)
            gradient = graph.weights * graph.direct / (heard + graph.direct * power)
            gradient -= product(graph.outward, graph.toll, harm)
            if layer > 0:
                rate = float((graph.weights * np.log1p(graph.direct * power / heard)).sum())
                duals = dense_luva.dual_step(duals, steps[layer], utopia, rate, project)
            scale = 1 / (_length(gradient) + TINY) if normalise else 1.0
            power = np.clip(power + steps[layer, 1] * duals[1] * scale * gradient, 0, 1)
        return power

    return run


def full_power() -> Method:
    return lambda graph, track: np.ones_like(graph.direct)


def _vectors(graph: Graph, count: int) -> Floats:
    return np.empty((count, len(graph.direct)))


def _length(vector: Floats) -> float:
    return math.sqrt((vector**2).sum())


def _listen(graph: Graph, power: Floats, heard: Floats, harm: Floats) -> None:
    """Fill in the noise and interference at each receiver, and what a unit more would cost it."""

    def work(first: int, last: int) -> None:
        part = slice(first, last)
        multiply(first, last, graph.inward, graph.background, power, heard)
        harm[part] = harm_of(graph.weights[part], graph.direct[part], power[part], heard[part])

    over_links(graph.inward, work)
