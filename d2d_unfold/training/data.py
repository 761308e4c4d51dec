"""The DataModule: fresh networks for each update, and a fixed validation set."""

import functools
from collections.abc import Iterator

import torch
from lightning import LightningDataModule, Trainer
from torch import Tensor

from d2d_unfold.channels.source import Networks, NetworkSource, Stream, generator
from d2d_unfold.training.recipe import Recipe

Batch = tuple[Tensor, Tensor]  # gains [N, K, K] and weights [N, K]


def _tensors(networks: Networks) -> Batch:
    return torch.from_numpy(networks.gains).float(), torch.from_numpy(networks.weights).float()


class NetworkData(LightningDataModule):
    """A batch depends on (seed, epoch, index, rank) alone, so a resumed run sees the same ones."""

    trainer: Trainer

    def __init__(self, source: NetworkSource, recipe: Recipe, seed: int) -> None:
        super().__init__()
        self.source, self.recipe, self.seed = source, recipe, seed

    def train_dataloader(self) -> "_Interval":
        return _Interval(self)

    def val_dataloader(self) -> "_Fixed":
        chunks = self.source.chunks(self.recipe.validation_networks, self.seed, Stream.VALIDATION)
        return _Fixed([_tensors(chunk) for chunk in chunks])


class _Interval:
    """The batches between two validations. Each rank draws `batch_size` networks of its own."""

    def __init__(self, data: NetworkData) -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.recipe.validate_every

    def __iter__(self) -> Iterator[Batch]:
        data = self.data
        epoch, rank = data.trainer.current_epoch, data.trainer.global_rank
        # Dropout and other noise in the model must not depend on where the run began, either.
        noise_seed = generator(data.seed, Stream.TRAINING, epoch, rank).integers(2**62)
        torch.manual_seed(int(noise_seed))
        draw = functools.partial(data.source.training_batch, data.recipe.batch_size, data.seed)
        for index in range(len(self)):
            yield _tensors(draw(epoch, index, rank))


class _Fixed:
    """Lightning would take a plain list for several loaders."""

    def __init__(self, batches: list[Batch]) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.batches)
