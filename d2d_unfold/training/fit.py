"""Train one model to the end of its recipe, resuming a killed run."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import nn

from d2d_unfold.channels.source import NetworkSource
from d2d_unfold.errors import InputError, real_number, whole_number
from d2d_unfold.training.callbacks import Checkpoint, HistoryRow, Report, StageBar
from d2d_unfold.training.data import NetworkData
from d2d_unfold.training.module import PowerControl
from d2d_unfold.training.recipe import Recipe

TERMINATED = 143


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """Hydra's `trainer` section."""

    accelerator: str = "cpu"
    devices: int | str | list[int] = 1
    threads: int = 1
    progress_bar: bool = False
    checkpoint_seconds: float = 10.0

    def __post_init__(self) -> None:
        whole_number("trainer.threads", self.threads, 1)
        real_number("trainer.checkpoint_seconds", self.checkpoint_seconds, 0)


def fit(
    model: nn.Module,
    source: NetworkSource,
    recipe: Recipe,
    seed: int,
    hardware: Hardware,
    checkpoint: Path,
    report: Callable[[HistoryRow], None] | None = None,
) -> list[HistoryRow]:
    """Train `model` in place, and return one row of history for each validation."""
    module = PowerControl(model, recipe)
    callbacks: list[Callback] = [Checkpoint(checkpoint, hardware.checkpoint_seconds)]
    callbacks += [StageBar()] if hardware.progress_bar else []
    callbacks += [Report(report)] if report else []
    for chatty in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    torch.set_num_threads(hardware.threads)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")  # advice on loaders and GPUs
        try:
            _trainer(hardware, recipe, callbacks, checkpoint.parent).fit(
                module,
                NetworkData(source, recipe, seed),
                ckpt_path=checkpoint if checkpoint.exists() else None,
                weights_only=True,
            )
        except SIGTERMException:  # Lightning would exit with 0, as if all were done
            raise SystemExit(TERMINATED) from None
        except SystemExit as leaving:  # which is what Lightning turns Ctrl-C into
            raise leaving.__context__ or leaving from None
    if not module.finished:
        raise SystemExit(TERMINATED)
    return module.history


def _trainer(
    hardware: Hardware, recipe: Recipe, callbacks: list[Callback], folder: Path
) -> Trainer:
    try:
        return Trainer(
            accelerator=hardware.accelerator,
            devices=hardware.devices,
            # Plain "ddp" starts the command again for each rank, and with it the whole sweep.
            strategy="auto" if hardware.devices == 1 else "ddp_spawn",
            plugins=[LightningEnvironment()],  # under Slurm, a job is not a rank of a larger one
            callbacks=callbacks,
            default_root_dir=folder,
            gradient_clip_val=recipe.gradient_clip,
            max_epochs=-1,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"Change trainer.accelerator or trainer.devices: {error}") from None
