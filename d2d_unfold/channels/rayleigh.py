"""The i.i.d. Rayleigh interference channel."""

from dataclasses import dataclass

import numpy as np

from d2d_unfold.channels.source import RandomNetworks
from d2d_unfold.errors import real_number
from d2d_unfold.problem import Floats


@dataclass(frozen=True, kw_only=True)
class RayleighNetworks(RandomNetworks):
    """Every path, direct or not, is |h|² with h ~ CN(0, 1), at a mean SNR of `snr_db`."""

    snr_db: float = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        real_number("snr_db", self.snr_db, -200, 200)

    def draw_gains(self, count: int, rng: np.random.Generator, dtype: type) -> Floats:
        fading = rng.standard_exponential((count, self.links, self.links))
        return (10 ** (self.snr_db / 10) * fading).astype(dtype, copy=False)
