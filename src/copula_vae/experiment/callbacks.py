"""What happens at the end of an epoch: record, perhaps stop, perhaps save.

Nothing here reads a value from the device between two epoch ends.
"""

import math
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from copula_vae.errors import TrainingError
from copula_vae.experiment.stopping import StopSignals
from copula_vae.files import atomic
from copula_vae.formats.csv_output import write_csv


class History(Callback):
    """Keeps a row of all that is logged as `train/` or `val/`, for each validated epoch."""

    def __init__(self) -> None:
        self.rows: list[dict[str, float]] = []
        self.seconds = 0.0  # in training, over all attempts
        self._epoch_start, self._last_step, self._validated = 0.0, math.inf, False

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._last_step = trainer.estimated_stepping_batches

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self._epoch_start, self._validated = time.perf_counter(), False

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.should_stop or trainer.global_step >= self._last_step:
            # Lightning validates when it is stopped, if this is one of its epochs for that.
            trainer.should_stop, trainer.check_val_every_n_epoch = True, 1

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        self._validated = True

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        logged = trainer.callback_metrics
        stages = ("train/", "val/") if self._validated else ("train/",)
        names = [name for stage in stages for name in logged if name.startswith(stage)]
        row = dict(zip(names, torch.stack([logged[n] for n in names]).tolist(), strict=True))
        if not all(math.isfinite(row[f"{stage}loss"]) for stage in stages):
            raise TrainingError(
                f"The loss is no longer finite at step {trainer.global_step}. Try a lower "
                "optimizer.lr."
            )
        if self._validated or trainer.should_stop or not trainer.enable_validation:
            self.rows.append(
                {"step": trainer.global_step, "epoch": trainer.current_epoch + 1} | row
            )
        self.seconds += time.perf_counter() - self._epoch_start

    def table(self) -> tuple[list[str], list[list[float]]]:
        columns = list(dict.fromkeys(name for row in self.rows for name in row))
        return columns, [[row.get(name, math.nan) for name in columns] for row in self.rows]

    def write(self, path: Path) -> None:
        if self.rows:
            write_csv(path, *self.table())

    def state_dict(self) -> dict[str, Any]:
        # One tensor loads much faster than ten thousand dictionaries.
        columns, rows = self.table()
        table = torch.tensor(rows, dtype=torch.float64)
        return {"columns": columns, "table": table, "seconds": self.seconds}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        cells = (zip(state["columns"], row, strict=True) for row in state["table"].tolist())
        rows = [{name: value for name, value in row if not math.isnan(value)} for row in cells]
        self.rows = [row | {"step": int(row["step"]), "epoch": int(row["epoch"])} for row in rows]
        self.seconds = state["seconds"]


class DelayedEarlyStopping(Callback):
    """From `start_epoch` on, stops after `patience` epochs with no better validation loss.

    Its state follows from the history, so it survives a resume.
    """

    def __init__(self, history: History, start_epoch: int, patience: int) -> None:
        self.history, self.start_epoch, self.patience = history, start_epoch, patience
        self._best, self._best_epoch, self._rows_read = math.inf, 0, 0

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.on_train_epoch_end(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        for row in self.history.rows[self._rows_read :]:
            if row["epoch"] < self.start_epoch or "val/loss" not in row:
                continue
            if row["val/loss"] < self._best:
                self._best, self._best_epoch = row["val/loss"], int(row["epoch"])
            elif row["epoch"] - self._best_epoch >= self.patience:
                trainer.should_stop = True
        self._rows_read = len(self.history.rows)


class Checkpoints(Checkpoint):
    """Saves at an epoch's end: every so many seconds, after the last epoch, and on a signal."""

    def __init__(
        self, path: Path | None, seconds: float, history: History, signals: StopSignals
    ) -> None:
        self.path, self.seconds, self.history, self.signals = path, seconds, history, signals
        self._saved, self._ended = time.monotonic(), False

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.signals.defer()
        trainer.should_stop |= self._ended
        loop = trainer.fit_loop
        if loop.restarted_on_epoch_end:
            # Given max_steps, Lightning would enter that epoch again, and shift the batches.
            loop.epoch_progress.increment_completed()
            for each in (loop, loop.epoch_loop, loop.epoch_loop.val_loop):
                each.on_iteration_done()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._ended = trainer.should_stop
        # Ranks must agree, though each has its own clock and only one may have had the signal.
        agree = trainer.strategy.reduce_boolean_decision
        stop = agree(self.signals.received is not None, all=False)
        due = agree(time.monotonic() - self._saved >= self.seconds, all=False)
        if self.path and (stop or due or self._ended):
            trainer.save_checkpoint(self.path, weights_only=False)
            if trainer.is_global_zero:
                self.history.write(self.path.parents[1] / "history.csv")
            self._saved = time.monotonic()
        if stop:
            self.signals.stop()

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.signals.stop_deferring()

    def state_dict(self) -> dict[str, Any]:
        return {"ended": self._ended}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._ended = state["ended"]


class AtomicCheckpointIO(TorchCheckpointIO):
    """Renames within the folder, so a job that is killed while saving keeps the older file."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        with atomic(Path(path)) as scratch:
            torch.save(checkpoint, scratch)
