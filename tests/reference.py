"""Plain float64 arithmetic, written from the paper's equations, to hold the package against."""

import numpy as np

from d2d_unfold.channels.itu import ItuNetworks


def networks(count, links, seed=0, **scenario):
    """Gains and weights at the paper's density, unless the scenario says otherwise."""
    scenario = {"side_m": 500 * (links / 50) ** 0.5, **scenario}
    return ItuNetworks(links=links, **scenario).draw(count, np.random.default_rng(seed))


def rates(gains, power, noise=1.0):
    """[..., K] in bit/s/Hz."""
    received = np.asarray(gains, float) * np.asarray(power, float)[..., None, :]
    own = np.eye(received.shape[-1])
    return np.log1p((received * own).sum(-1) / (noise + (received * (1 - own)).sum(-1))) / np.log(2)


def weighted_sum_rate(gains, weights, power):
    return (weights * rates(gains, power)).sum(-1)
