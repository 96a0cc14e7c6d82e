"""What happens at the end of an epoch: record, perhaps stop, perhaps save.

Nothing here reads a value from the device between two epoch ends.
"""

import math
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor

from copula_vae.experiment.stopping import StopSignals, TrainingError
from copula_vae.files import atomic
from copula_vae.formats.csv_output import write_csv
from copula_vae.vae.data import ScenarioData
from copula_vae.vae.seeds import start_stream


class History(Callback):
    """Keeps a row of training and validation losses for each validated epoch and for the last.

    Validation is one batch, with new posterior draws each time. The paper's sampling layer draws
    anew at every pass too, and that noise is part of what its early stopping reacts to.
    """

    def __init__(self, data: ScenarioData) -> None:
        self.data = data
        self.rows: list[dict[str, float]] = []
        self.seconds = 0.0  # in training, over all attempts
        self._steps: list[dict[str, Tensor]] = []
        self._epoch_start = 0.0

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self._epoch_start = time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        self._steps.append({name: term.detach() for name, term in outputs["terms"].items()})

    @torch.no_grad()
    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        settings, steps, self._steps = self.data.settings, self._steps, []
        epochs = trainer.current_epoch + 1
        stages = {"train": {k: torch.stack([s[k] for s in steps]).mean() for k in steps[0]}}
        if is_last(trainer) or epochs % settings["trainer.check_val_every_n_epoch"] == 0:
            start_stream(settings["seed"], "validation draws", epochs)
            stages["val"] = module(self.data.validation)
        penalty = {"l2": module.penalty()} if settings["optimizer.l2"] else {}
        losses = {}
        for stage, terms in stages.items():
            losses[f"{stage}/loss"] = torch.stack([*terms.values(), *penalty.values()]).sum()
            if len(terms | penalty) > 1:
                losses |= {f"{stage}/{name}": term for name, term in (terms | penalty).items()}
        values = trainer.strategy.reduce(torch.stack(list(losses.values()))).tolist()
        if not all(map(math.isfinite, values)):
            raise TrainingError(
                f"The loss is no longer finite at step {trainer.global_step}. Try a lower "
                f"optimizer.lr than {settings['optimizer.lr']:g}."
            )
        if "val" in stages:
            row = dict(zip(losses, values, strict=True))
            self.rows.append({"step": trainer.global_step, "epoch": epochs, **row})
        self.seconds += time.perf_counter() - self._epoch_start

    def write(self, path: Path) -> None:
        if self.rows:
            write_csv(path, list(self.rows[0]), [list(row.values()) for row in self.rows])

    def state_dict(self) -> dict[str, Any]:
        # One tensor loads much faster than ten thousand dictionaries.
        table = torch.tensor([list(row.values()) for row in self.rows], dtype=torch.float64)
        columns = list(self.rows[0]) if self.rows else []
        return {"columns": columns, "table": table, "seconds": self.seconds}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        rows = [dict(zip(state["columns"], row, strict=True)) for row in state["table"].tolist()]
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
            if row["epoch"] < self.start_epoch:
                continue
            if row["val/loss"] < self._best:
                self._best, self._best_epoch = row["val/loss"], int(row["epoch"])
            elif row["epoch"] - self._best_epoch >= self.patience:
                trainer.should_stop = True
        self._rows_read = len(self.history.rows)


class Checkpoints(Callback):
    """Saves at an epoch's end: every so many seconds, after the last epoch, and on a signal."""

    def __init__(self, path: Path, seconds: float, history: History, signals: StopSignals) -> None:
        self.path, self.seconds, self.history, self.signals = path, seconds, history, signals
        self._saved = time.monotonic()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.signals.defer()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        # Ranks must agree, though each has its own clock and only one may have had the signal.
        agree = trainer.strategy.reduce_boolean_decision
        stop = agree(self.signals.received is not None, all=False)
        due = agree(time.monotonic() - self._saved >= self.seconds, all=False)
        if stop or due or is_last(trainer):
            trainer.save_checkpoint(self.path, weights_only=False)
            if trainer.is_global_zero:
                self.history.write(self.path.parents[1] / "history.csv")
            self._saved = time.monotonic()
        if stop:
            self.signals.stop()

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.signals.stop_deferring()


class AtomicCheckpointIO(TorchCheckpointIO):
    """Renames within the folder, so a job that is killed while saving keeps the older file."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        with atomic(Path(path)) as scratch:
            torch.save(checkpoint, scratch)


def is_last(trainer: Trainer) -> bool:
    return trainer.should_stop or trainer.current_epoch + 1 == trainer.max_epochs
