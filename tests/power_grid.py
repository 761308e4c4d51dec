"""Brute force for tiny networks, and awkward networks to try it on."""

import itertools

import numpy as np
from hypothesis import strategies as st
from reference import rates


def grid(links, levels, lowest=1e-6):
    """[M, K]: every mix of 0 and log-spaced powers with at least one link at full power."""
    steps = np.append(0, np.geomspace(lowest, 1, levels))
    points = np.array(list(itertools.product(steps, repeat=links)))
    return points[points.max(1) == 1]


def best_on_grid(gains, weights, levels=40):
    return (rates(gains, grid(len(gains), levels)) @ weights).max()


@st.composite
def awkward_networks(draw, most_links=3):
    """Gains over as much as 180 dB and weights, both with zeros anywhere."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    links = draw(st.integers(1, most_links))
    top, zeros = draw(st.sampled_from([1, 4, 15])), draw(st.sampled_from([0, 0.3]))
    gains = 10 ** rng.uniform(-3, top, (links, links)) * (rng.random((links, links)) >= zeros)
    return gains, rng.random(links) * (rng.random(links) >= zeros)
