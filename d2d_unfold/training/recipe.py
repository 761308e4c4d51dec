"""How to train: Hydra's `training` group, and the stages that it amounts to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from d2d_unfold.errors import (
    InputError,
    one_of,
    positive_number,
    real_number,
    true_or_false,
    whole_number,
)

_WARM_UP_SHARE, _DECAY_SHARE = 0.02, 0.7


class Stage(NamedTuple):
    """A run of updates with a fresh optimiser. `depth` None means the whole model."""

    name: str
    depth: int | None
    frozen_layers: int
    learning_rate: float
    max_updates: int
    anneals: bool = False

    def learning_rate_at(self, update: int) -> float:
        if not self.anneals:
            return self.learning_rate
        rising = (update + 1) / (_WARM_UP_SHARE * self.max_updates)
        falling = (self.max_updates - update) / (_DECAY_SHARE * self.max_updates)
        return self.learning_rate * min(rising, 1, falling)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """conf/training describes each field."""

    batch_size: int
    loss: str
    imitation: float
    optimizer: str
    gradient_clip: float | None
    layer_wise: bool
    layer_learning_rates: Sequence[float]
    layer_updates: Sequence[int]
    learning_rate: float
    updates: int
    validation_networks: int
    validate_every: int
    patience: int | None
    min_improvement: float

    def __post_init__(self) -> None:
        for name in ("batch_size", "validation_networks", "validate_every"):
            whole_number(f"training.{name}", getattr(self, name), 1)
        one_of("training.loss", self.loss, ("rate", "log-rate"))
        real_number("training.imitation", self.imitation, 0)
        one_of("training.optimizer", self.optimizer, ("adam", "soap"))
        if self.gradient_clip is not None:
            positive_number("training.gradient_clip", self.gradient_clip)
        if self.patience is not None:
            whole_number("training.patience", self.patience, 1)
        real_number("training.min_improvement", self.min_improvement, 0)
        positive_number("training.learning_rate", self.learning_rate)
        layer_wise = true_or_false("training.layer_wise", self.layer_wise)
        whole_number("training.updates", self.updates, 0 if layer_wise else 1)
        rates, updates = self.layer_learning_rates, self.layer_updates
        if not (isinstance(rates, list) and isinstance(updates, list)) or not (
            0 < len(rates) == len(updates)
        ):
            raise InputError(
                "training.layer_learning_rates and training.layer_updates must be lists of one "
                "length: an entry for the new layer, and one for each refinement."
            )
        for rate, count in zip(rates, updates, strict=True):
            positive_number("Each of training.layer_learning_rates", rate)
            whole_number("Each of training.layer_updates", count, 1)
        for count in (*updates, self.updates) if layer_wise else (self.updates,):
            if count % self.validate_every:
                raise InputError(
                    f"A stage of {count} updates is no multiple of training.validate_every "
                    f"({self.validate_every}). Change one of them."
                )

    def stages(self, layers: int) -> list[Stage]:
        """Algorithm 2 if `layer_wise`; then `updates` on the whole model, at an annealed rate."""
        stages = [
            Stage(f"refine-{turn}" if turn else "new", depth, 0 if turn else depth - 1, rate, count)
            for depth in (range(1, layers + 1) if self.layer_wise else ())
            for turn, (rate, count) in enumerate(
                zip(self.layer_learning_rates, self.layer_updates, strict=True)
            )
        ]
        if self.updates:
            stages.append(Stage("end-to-end", None, 0, self.learning_rate, self.updates, True))
        return stages


@dataclass
class Progress:
    """Where training stands. It changes only between validation intervals."""

    stage: int = 0
    stage_updates: int = 0
    updates: int = 0
    best_rate: float = -math.inf
    stalls: int = 0

    def record(self, recipe: Recipe, stage: Stage, validation_rate: float) -> None:
        """Count an interval, and move on if the stage has converged or run out."""
        self.updates += recipe.validate_every
        self.stage_updates += recipe.validate_every
        if validation_rate > self.best_rate * (1 + recipe.min_improvement):
            self.best_rate, self.stalls = validation_rate, 0
        else:
            self.stalls += 1
        # An annealed stage gains most at its very end.
        converged = self.stalls == recipe.patience and not stage.anneals
        if converged or self.stage_updates >= stage.max_updates:
            self.stage += 1
            self.stage_updates, self.best_rate, self.stalls = 0, -math.inf, 0
