"""Rates in torch, for gains with the power limit folded in and the noise divided out."""

import torch
from torch import Tensor

from d2d_unfold.errors import InputError

TINY = 1e-30


def split_gains(gains: Tensor) -> tuple[Tensor, Tensor]:
    """Direct gains [N, K] and cross gains [N, K, K]; in float32 their sum would lose the latter."""
    cross = gains.clone()
    cross.diagonal(dim1=-2, dim2=-1).zero_()
    return gains.diagonal(dim1=-2, dim2=-1).contiguous(), cross


def relative_weights(weights: Tensor) -> Tensor:
    largest = weights.amax(-1, keepdim=True)
    return weights / torch.where(largest > 0, largest, 1)


def interference(cross: Tensor, power: Tensor) -> Tensor:
    """1 + C·power, noise included."""
    return 1 + (power.unsqueeze(-2) @ cross.mT).squeeze(-2)


def prices(cross: Tensor, harm: Tensor) -> Tensor:
    """Cᵀ·harm."""
    return (harm.unsqueeze(-2) @ cross).squeeze(-2)


def weighted_sum_rate(gains: Tensor, weights: Tensor, power: Tensor) -> Tensor:
    """[N] in nats."""
    direct, cross = split_gains(gains)
    return (weights * torch.log1p(direct * power / interference(cross, power))).sum(-1)


def checked_power(power: object, weights: Tensor) -> Tensor:
    """A model's output, if it is a fraction of the power limit for each link."""
    if not isinstance(power, Tensor) or power.shape != weights.shape:
        found = list(power.shape) if isinstance(power, Tensor) else type(power).__name__
        raise InputError(f"The model returned {found}. Return one tensor {list(weights.shape)}.")
    if not ((power >= 0) & (power <= 1)).all():
        raise InputError(
            "The model returned NaN or a power outside [0, 1]. End it with a sigmoid or a clamp; "
            "if it has one, lower the learning rate."
        )
    return power
