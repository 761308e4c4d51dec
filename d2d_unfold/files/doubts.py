"""Warnings about input that can be solved, but looks like a mistake."""

import math
import warnings

import numpy as np

from d2d_unfold.errors import InputWarning
from d2d_unfold.problem import Floats

_SAMPLE_LINKS = 200
_SAMPLE_NETWORKS = 20
_USUAL_LOSS_DB = (20, 300)
_FAR_WEAKER = 10  # times
_LOW_SNR_DB = -15


def doubt(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def doubt_meaning(gains: Floats, gains_as: str) -> None:
    """Warn if the gains look as if they were read with the wrong `gains_as`."""
    sample = gains.reshape(-1, *gains.shape[-2:])[:_SAMPLE_NETWORKS, :_SAMPLE_LINKS, :_SAMPLE_LINKS]
    is_direct = np.eye(sample.shape[-1], dtype=bool)
    direct, cross = sample[:, is_direct], sample[:, ~is_direct]
    direct, cross = direct[direct > 0], cross[cross > 0]
    if not np.einsum("...ii->...i", gains).any():
        doubt(
            "Every gain on the diagonal is zero, so no link can be served. "
            "Row i and column i must be the receiver and the transmitter of the same link."
        )
    if not direct.size or not cross.size:
        return
    if gains_as in ("db", "loss-db") and (cross == 1).any() and direct.max() < 0.01:
        doubt("Some cells are 0 dB, a path without loss. If they mean no path, leave them empty.")
        return
    typical = float(np.median(direct))
    # Losses in dB, taken as linear, differ by far less than the gains behind them.
    low, high = (bound ** (2 if gains_as == "amplitude" else 1) for bound in _USUAL_LOSS_DB)
    looks_like_loss_db = (
        gains_as in ("power", "amplitude")
        and low <= min(direct.min(), cross.min())
        and max(direct.max(), cross.max()) <= high
        and np.mean(cross > typical) > 0.75
    )
    if looks_like_loss_db or np.median(cross) / _FAR_WEAKER > typical:
        if gains_as == "loss-db":
            fix = "If the file holds gains in dB, use --gains-as db."
        elif gains_as == "db" or looks_like_loss_db:
            fix = "If the file holds path loss in dB, use --gains-as loss-db."
        else:
            fix = "If it holds loss, use --gains-as loss-db for dB, or invert linear values."
        doubt(f"The direct gains on the diagonal are weaker than the interference. {fix}")


def doubt_snr(gains: Floats, noise: Floats | None, max_power: Floats | None) -> None:
    direct = np.einsum("...ii->...i", gains).astype(float)
    with np.errstate(over="ignore"):
        received = direct * (1 if max_power is None else max_power)
        best = (received / (1 if noise is None else noise)).max()
    if 0 < best < 10 ** (_LOW_SNR_DB / 10):
        fix = (
            "Was --noise forgotten? It is 1 unless given, as in --noise -101dBm --max-power 20dBm."
            if noise is None
            else "Check the units of --noise and --max-power."
        )
        doubt(f"Every SNR is far below 0 dB: the best is {10 * math.log10(best):.0f} dB. {fix}")
