"""What happens after each validation interval: checkpoints, the progress bar and reporting."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from tqdm import tqdm

HistoryRow = dict[str, Any]


class Checkpoint(Callback):
    """Saves at the end of an epoch only: from there, resuming is bit-identical."""

    def __init__(self, path: Path, every_seconds: float) -> None:
        self.path, self.every_seconds = path, every_seconds
        self.saved_at = time.time()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        due = trainer.strategy.broadcast(time.time() - self.saved_at >= self.every_seconds)
        if due and not module.finished:
            unfinished = self.path.with_suffix(".partial")
            trainer.save_checkpoint(unfinished, weights_only=False)
            if trainer.is_global_zero:
                unfinished.replace(self.path)
            self.saved_at = time.time()


class Report(Callback):
    """Hands each row of the history to `receive` once, also those from before a resumption."""

    def __init__(self, receive: Callable[[HistoryRow], None]) -> None:
        self.receive, self.reported = receive, 0

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            for row in module.history[self.reported :]:
                self.receive(row)
            self.reported = len(module.history)


class StageBar(Callback):
    """One bar for the whole run, where Lightning's would start again at every interval."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.bar = tqdm(
            total=len(module.stages),
            initial=module.progress.stage,
            disable=not trainer.is_global_zero,
            mininterval=0.5,
            miniters=0,
            bar_format="training {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}",
        )

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        row, progress = module.history[-1], module.progress
        within = 0 if module.finished else progress.stage_updates / module.stage.max_updates
        text = f"layer {row['layer']} {row['stage']}, {row['validation_rate']:.2f} bit/s/Hz"
        self.bar.set_postfix_str(text, refresh=False)
        self.bar.update(min(progress.stage + within, self.bar.total) - self.bar.n)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if hasattr(self, "bar"):
            self.bar.close()
            del self.bar

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self.on_train_end(trainer, module)
