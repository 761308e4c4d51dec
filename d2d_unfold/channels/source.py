"""What every source of networks shares: separate streams, and the weights."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from d2d_unfold.errors import one_of, whole_number
from d2d_unfold.problem import CHUNK_GAINS, Floats

WEIGHT_EXPONENTS = {"uniform": 1, "equal": 0, "skewed": 4}  # weights are U[0, 1] ** exponent


class Stream(IntEnum):
    TRAINING = 0
    VALIDATION = 1
    TEST = 2


class Networks(NamedTuple):
    """Gains with the power limit folded in and the noise divided out."""

    gains: Floats  # [N, receiver, transmitter]
    weights: Floats  # [N, K]


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """Random numbers that no other seed, stream or place in the stream shares."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *place)))


class NetworkSource(ABC):
    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator, dtype: type = np.float64) -> Networks:
        """Draw `count` networks of one size."""

    @property
    @abstractmethod
    def chunk_networks(self) -> int:
        """How many networks `chunks` draws at a time."""

    def training_batch(self, count: int, seed: int, *place: int) -> Networks:
        return self.draw(count, generator(seed, Stream.TRAINING, *place), np.float32)

    def chunks(self, count: int, seed: int, stream: Stream) -> Iterator[Networks]:
        """The first `count` networks of a stream, in pieces that fit the cache."""
        for index, first in enumerate(range(0, count, self.chunk_networks)):
            gains, weights = self.draw(self.chunk_networks, generator(seed, stream, index))
            yield Networks(gains[: count - first], weights[: count - first])


@dataclass(frozen=True, kw_only=True)
class RandomNetworks(NetworkSource):
    """Networks of one size, with weights drawn apart from the gains."""

    links: int = 50
    weights: str = "uniform"

    def __post_init__(self) -> None:
        whole_number("links", self.links, 1)
        one_of("weights", self.weights, WEIGHT_EXPONENTS)

    @abstractmethod
    def draw_gains(self, count: int, rng: np.random.Generator, dtype: type) -> Floats: ...

    def draw_weights(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.random((count, self.links)) ** WEIGHT_EXPONENTS[self.weights]

    def draw(self, count: int, rng: np.random.Generator, dtype: type = np.float64) -> Networks:
        gains = self.draw_gains(count, rng, dtype)
        return Networks(gains, self.draw_weights(count, rng).astype(dtype))

    @property
    def chunk_networks(self) -> int:
        return min(1000, max(1, CHUNK_GAINS // self.links**2))
