"""The LightningModule that trains any model of powers, without labels."""

import dataclasses
import inspect
import math
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn

from d2d_unfold.errors import InputError
from d2d_unfold.models.physics import checked_power, weighted_sum_rate
from d2d_unfold.training.data import Batch
from d2d_unfold.training.recipe import Progress, Recipe, Stage
from d2d_unfold.training.soap import Soap

_SMALLEST_RATE_NATS = 1e-6  # keeps the logarithm of a silent network finite


class PowerControl(LightningModule):
    """Runs all stages of a recipe in one `fit`, with one validation interval as an epoch.

    `model(gains, weights)` returns fractions of the power limits. For layer-wise training it also
    has `layers`, and takes `depth` and `frozen_layers`. Frozen parameters get a gradient of exactly
    0, which a fresh Adam leaves where they are; toggling `requires_grad` would upset DDP.
    """

    def __init__(self, model: nn.Module, recipe: Recipe) -> None:
        super().__init__()
        self.model: Any = model
        self.recipe = recipe
        self.layers: int = getattr(model, "layers", 0)
        if recipe.layer_wise and "frozen_layers" not in inspect.signature(model.forward).parameters:
            raise InputError(
                f"{type(model).__name__} cannot be trained layer by layer, as its forward takes no "
                "depth and frozen_layers. Use training=end-to-end."
            )
        if recipe.imitation and not hasattr(model, "power_and_imitation_loss"):
            raise InputError(f"{type(model).__name__} has no teacher. Set training.imitation=0.")
        if not list(model.parameters()):
            raise InputError(f"{type(model).__name__} has no parameters to train. Give it some.")
        self.stages = recipe.stages(self.layers)
        self.progress = Progress()
        self.history: list[dict[str, Any]] = []
        self._training_rates: list[Tensor] = []
        self._validation_rates: list[Tensor] = []

    @property
    def stage(self) -> Stage:
        return self.stages[self.progress.stage]

    @property
    def finished(self) -> bool:
        return self.progress.stage == len(self.stages)

    def rate(self, batch: Batch) -> Tensor:
        """[N] in nats, at the present stage's depth."""
        stage = self.stage
        layers = {"depth": stage.depth, "frozen_layers": stage.frozen_layers} if stage.depth else {}
        if own_way := getattr(self.model, "weighted_sum_rate", None):
            return own_way(*batch, **layers)
        return weighted_sum_rate(*batch, checked_power(self.model(*batch, **layers), batch[1]))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        kind = Soap if self.recipe.optimizer == "soap" else torch.optim.Adam
        return kind(self.parameters(), lr=self.stages[0].learning_rate)

    def on_train_start(self) -> None:
        torch.set_flush_denormal(True)  # silent links' gradients decay into slow denormals

    def on_train_end(self) -> None:
        torch.set_flush_denormal(False)

    def on_train_epoch_start(self) -> None:
        if self.progress.stage_updates == 0:
            self.trainer.optimizers[0].state.clear()

    def training_step(self, batch: Batch, index: int) -> Tensor:
        learning_rate = self.stage.learning_rate_at(self.progress.stage_updates + index)
        self.trainer.optimizers[0].param_groups[0]["lr"] = learning_rate
        if self.recipe.imitation:
            power, imitation = self.model.power_and_imitation_loss(*batch)
            rate = weighted_sum_rate(*batch, power)
        else:
            rate, imitation = self.rate(batch), 0.0
        self._training_rates.append(rate.detach().mean())
        if self.recipe.loss == "log-rate":
            rate = (rate + _SMALLEST_RATE_NATS).log()
        return self.recipe.imitation * imitation - rate.mean()

    def validation_step(self, batch: Batch) -> None:
        self._validation_rates.append(self.rate(batch))

    def on_validation_epoch_end(self) -> None:
        """Every rank validates on the same networks, so all take the same decision."""
        training, validation = (
            rates.mean().item() / math.log(2)
            for rates in (torch.stack(self._training_rates), torch.cat(self._validation_rates))
        )
        if not math.isfinite(validation):
            raise InputError("Training diverged. Lower the learning rates, or clip the gradient.")
        stage = self.stage
        self.progress.record(self.recipe, stage, validation)
        self.history.append(
            {
                "update": self.progress.updates,
                "layer": stage.depth or self.layers,
                "stage": stage.name,
                "learning_rate": self.trainer.optimizers[0].param_groups[0]["lr"],
                "training_rate": training,
                "validation_rate": validation,
            }
        )
        self._training_rates, self._validation_rates = [], []
        self.trainer.should_stop = self.finished

    def get_extra_state(self) -> dict[str, Any]:
        """As part of the state dict, this reaches checkpoints and comes back from DDP workers."""
        return {"progress": dataclasses.asdict(self.progress), "history": self.history}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.progress, self.history = Progress(**state["progress"]), list(state["history"])
