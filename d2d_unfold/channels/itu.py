"""The paper's networks: links scattered over a square, with P.1411 path loss."""

import math
from dataclasses import dataclass

import numpy as np

from d2d_unfold.channels.radio import Radio
from d2d_unfold.channels.source import RandomNetworks
from d2d_unfold.errors import InputError, positive_number, real_number, true_or_false
from d2d_unfold.problem import Floats


@dataclass(frozen=True, kw_only=True)
class ItuNetworks(RandomNetworks, Radio):
    side_m: float = 500.0
    d_min_m: float = 2.0
    d_max_m: float = 65.0
    snr_db: float | None = None  # of one link alone at d_max; if set, it replaces power_dbm
    shadowing_db: float = 0.0  # standard deviation, independent for each path
    fading: bool = False  # Rayleigh
    blocked_share: float = 0.0  # of the interfering paths
    blocked_direct_share: float = 0.0

    def __post_init__(self) -> None:
        RandomNetworks.__post_init__(self)
        Radio.__post_init__(self)
        positive_number("side_m", self.side_m)
        if real_number("d_min_m", self.d_min_m, 0) > positive_number("d_max_m", self.d_max_m):
            raise InputError(
                f"d_min_m ({self.d_min_m:g}) is above d_max_m ({self.d_max_m:g}). "
                "Lower d_min_m or raise d_max_m."
            )
        if self.snr_db is not None:
            real_number("snr_db", self.snr_db, -200, 200)
        real_number("shadowing_db", self.shadowing_db, 0, 30)
        true_or_false("fading", self.fading)
        real_number("blocked_share", self.blocked_share, 0, 1)
        real_number("blocked_direct_share", self.blocked_direct_share, 0, 1)

    @property
    def power_over_noise_db(self) -> float:
        if self.snr_db is None:
            return self.power_dbm - self.noise_dbm
        return self.snr_db + self.path_loss_db(self.d_max_m)

    def draw_positions(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Transmitters and receivers [N, K, 2] in m. A receiver may lie outside the square."""
        tx_m = self.side_m * rng.random((count, self.links, 2))
        length_m = rng.uniform(self.d_min_m, self.d_max_m, (count, self.links, 1))
        angle = 2 * math.pi * rng.random((count, self.links), np.float32)
        return tx_m, tx_m + length_m * np.stack([np.cos(angle), np.sin(angle)], -1)

    def draw_gains(self, count: int, rng: np.random.Generator, dtype: type) -> Floats:
        return self.gains_between(*self.draw_positions(count, rng), rng, dtype)

    def gains_between(
        self, tx_m: Floats, rx_m: Floats, rng: np.random.Generator, dtype: type = np.float64
    ) -> Floats:
        gains = self.path_gains(tx_m, rx_m, self.power_over_noise_db, dtype)
        if self.shadowing_db:
            spread = self.shadowing_db * math.log(10) / 10
            gains *= np.exp(spread * rng.standard_normal(gains.shape, np.float32))
        if self.fading:
            gains *= rng.standard_exponential(gains.shape, np.float32)
        if self.blocked_share or self.blocked_direct_share:
            share = np.full((self.links, self.links), self.blocked_share, np.float32)
            np.fill_diagonal(share, self.blocked_direct_share)
            gains *= rng.random(gains.shape, np.float32) >= share
        return gains
