"""The float32 form of one network that the fast solvers work on, and the ways into and out of it.

Direct gains reach 75 dB over the noise, so they are kept apart from the cross gains C: in float32,
G·x - diag·x would be rounding noise. C is stored twice, in panels WIDE columns across, so that
both C·x and Cᵀ·q are sums of rows that stream through memory once.
"""

import math
from typing import NamedTuple

from d2d_unfold.compiled.kernel import divisible, inline, lean_kernel, python_or_inline
from d2d_unfold.compiled.lanes import (
    WIDE,
    WIDTH,
    Lanes,
    full,
    full_float64,
    lane_numbers,
    load,
    load_float64_where,
    store,
    to_float32,
    total,
    transpose_tile,
    where,
)
from d2d_unfold.problem import MAX_SNR, Floats

TINY = 1e-30  # stands in for 0 in a divisor, and keeps slow denormal numbers away


class Batch(NamedTuple):
    """The arrays of a Problem, and those of its Solution to fill."""

    gains: Floats
    weights: Floats
    noise: Floats
    max_power: Floats
    power: Floats
    rates: Floats
    weighted_sum_rate: Floats


class Packed(NamedTuple):
    """One normalised network. Vectors are padded with zeros to whole panels."""

    cross: Floats  # [2, panel, row, WIDE], indexed by INTERFERENCE or PRICE
    link: Floats  # [3, padded K], indexed by DIRECT, WEIGHT or INVALID
    watts: Floats  # [padded K] in float64: the power limits, and in the end the powers


INTERFERENCE, PRICE = 0, 1  # rows are transmitters, for C·x; rows are receivers, for Cᵀ·q
DIRECT, WEIGHT, INVALID = 0, 1, 2


@python_or_inline
def blocks_of(links: int, width: int) -> int:
    return (links + width - 1) // width


@inline
def _entry(values: Floats, network: int, link: int) -> float:
    return values[min(network, values.shape[0] - 1), min(link, values.shape[1] - 1)]


@inline
def _cross_gains(gains: Floats, network: int, receiver: int, at: int) -> Lanes:
    """From the transmitters `at` and up; 0 for the receiver's own and past the last."""
    lane = lane_numbers()
    wanted = (lane < gains.shape[1] - at) & (lane != receiver - at)
    return load_float64_where(gains, (network, receiver, at), wanted)


@divisible
def _pack_cross_gains(first: int, last: int, batch: Batch, network: int, packed: Packed) -> None:
    links, cross = batch.gains.shape[1], packed.cross
    for top in range(first * WIDTH, last * WIDTH, WIDTH):
        invalid = full(0)
        for left in range(0, links, WIDE):
            columns = range(left, min(left + WIDE, links), WIDTH)
            for i in range(top, min(top + WIDTH, links)):
                per_noise = 1 / _entry(batch.noise, network, i)
                for at in columns:
                    gain = _cross_gains(batch.gains, network, i, at)
                    snr = to_float32(gain * load(packed.watts, at) * per_noise)
                    invalid = where((gain >= 0) & (snr <= MAX_SNR), invalid, 1)
                    store(cross, (PRICE, left // WIDE, i, at - left), snr)
            for at in columns:
                tile = (PRICE, left // WIDE, top, at - left)
                transpose_tile(cross, tile, cross, (INTERFERENCE, top // WIDE, at, top % WIDE))
        store(packed.link, (INVALID, top), invalid)


@lean_kernel
def _pack_links(batch: Batch, network: int, packed: Packed) -> bool:
    links, valid, heaviest = batch.gains.shape[1], True, 0.0
    for i in range(links):
        heaviest = max(heaviest, _entry(batch.weights, network, i))
    for i in range(links):
        gain, weight = batch.gains[network, i, i], _entry(batch.weights, network, i)
        noise, limit = _entry(batch.noise, network, i), _entry(batch.max_power, network, i)
        snr = gain * limit / noise
        valid &= (gain >= 0) & (limit >= 0) & (snr <= MAX_SNR)
        valid &= (noise > 0) & (noise < math.inf) & (weight >= 0) & (weight < math.inf)
        packed.watts[i] = limit
        packed.link[DIRECT, i] = snr
        packed.link[WEIGHT, i] = weight / heaviest if weight > 0 else 0.0
    return valid


@divisible
def _exact_rates(first: int, last: int, batch: Batch, network: int, watts: Floats) -> None:
    for i in range(first, last):
        batch.rates[network, i] = 0
        if watts[i] > 0:
            heard = full_float64(0)
            for at in range(0, batch.gains.shape[1], WIDTH):
                heard += _cross_gains(batch.gains, network, i, at) * load(watts, at)
            disturbance = _entry(batch.noise, network, i) + total(heard)
            sinr = batch.gains[network, i, i] * watts[i] / disturbance
            batch.rates[network, i] = math.log1p(sinr) / math.log(2)


@lean_kernel
def _write_power(batch: Batch, network: int, watts: Floats, fraction: Floats) -> None:
    for i in range(batch.gains.shape[1]):
        watts[i] *= fraction[i] if fraction[i] > 2 * TINY else 0.0
        batch.power[network, i] = watts[i]


@lean_kernel
def _write_sum(batch: Batch, network: int) -> None:
    value = 0.0
    for i in range(batch.gains.shape[1]):
        value += _entry(batch.weights, network, i) * batch.rates[network, i]
    batch.weighted_sum_rate[network] = value


@lean_kernel
def _none_marked(marks: Floats) -> bool:
    count = full(0)
    for at in range(0, len(marks), WIDTH):
        count += load(marks, at)
    return total(count) == 0


@python_or_inline
def pack(batch: Batch, network: int, packed: Packed) -> bool:
    """Normalise one network of the batch. False if it holds a bad value."""
    valid = _pack_links(batch, network, packed)
    _pack_cross_gains(blocks_of(batch.gains.shape[1], WIDTH), batch, network, packed)
    return valid and _none_marked(packed.link[INVALID])


@python_or_inline
def unpack(batch: Batch, network: int, packed: Packed, fraction: Floats) -> None:
    """Record the fractions of the power limits, with rates from the caller's gains in float64."""
    _write_power(batch, network, packed.watts, fraction)
    _exact_rates(batch.gains.shape[1], batch, network, packed.watts)
    _write_sum(batch, network)
