"""One W&B run for each job. A fault here costs a warning, never the training."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.loggers.logger import DummyLogger

from copula_vae.experiment.callbacks import History
from copula_vae.experiment.device import Device
from copula_vae.experiment.evaluation.test_set import Evaluation
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.stopping import Interrupted
from copula_vae.experiment.tracking.client import (
    await_upload,
    close_run,
    load_wandb,
    open_run,
    warn,
)
from copula_vae.experiment.tracking.files import Link, Place, write_link

# A job is requeued only after its run is closed, and Slurm warns 120 s before the time limit.
CLOSE_SECONDS = 10


class Tracker(WandbLogger):
    """A job's W&B run. Its id is kept in the folder, so a resumed job continues the same run.

    The losses come from the `History`, which can send again what the server lacks.
    """

    def __init__(self, settings: Settings, folder: Path, device: Device) -> None:
        super().__init__(save_dir=folder)
        self.settings, self.folder = settings, folder
        self._config = settings.config | device.record
        self.run: Any = None
        self._name, self._place, self._next_step = "", Place(), 0
        self._rows: list[dict[str, float]] = []
        self._results: tuple[dict[str, float], Evaluation] | None = None
        self._model: Any = None  # the artifact that was logged last
        self._faults: set[str] = set()

    @property
    def experiment(self) -> Any:
        return self.run or DummyLogger().experiment

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        """What else a module or a callback logs. Lightning counts its steps from 0."""
        others = {k: v for k, v in metrics.items() if not k.startswith(("train/", "val/", "epoch"))}
        if others and self.run is not None:
            with self._survived("log the metrics"):
                at = None if step is None else max(step + 1, self._next_step)
                self.run.log(others, step=at, commit=False)

    def start(self, name: str, group: str | None) -> None:
        given = {key: self.settings.values.get(f"wandb.{key}") for key in Place._fields}
        self._place = Place(group=group)._replace(**{k: v for k, v in given.items() if v})
        self._name = name
        self._open(self.settings["wandb.mode"])

    def log_history(self, rows: list[dict[str, float]]) -> None:
        """Send the rows that the run lacks: offline, each attempt's file gets them all."""
        if self.run is None:
            return
        self._rows, first = rows, len(rows)
        while first and rows[first - 1]["step"] >= self._next_step:
            first -= 1
        for row in rows[first:]:
            self._next_step = int(row["step"]) + 1
            with self._survived("log the losses"):
                self.run.log(dict(row), step=int(row["step"]), commit=True)

    def log_results(self, metrics: dict[str, float], evaluation: Evaluation) -> None:
        if self.run is None:
            return
        wandb, self._results = load_wandb(), (metrics, evaluation)
        with self._survived("log the metrics"):
            self.run.summary.update(metrics)
        with self._survived("log the scenarios"):
            columns = [column.tolist() for column in evaluation.table.values()]
            rows = [list(row) for row in zip(*columns, strict=True)]
            self.run.log({"scenarios": wandb.Table(list(evaluation.table), rows)})
        with self._survived("log the figures"):
            pictures = sorted(self.folder.glob("figures/*.png"))
            self.run.log({f"figures/{path.stem}": wandb.Image(str(path)) for path in pictures})
        with self._survived("log the model"):
            artifact = wandb.Artifact(f"model-{self.run.id}", type="model")
            artifact.add_file(str(self.folder / "model.pt"))
            self._model = self.run.log_artifact(artifact)

    def await_uploads(self) -> None:
        """Give a slow server more time than `finish` will, until a signal comes."""
        if self._model is not None and not self.run.offline:
            with suppress(Interrupted):  # the work is done, and `StopSignals` keeps the signal
                await_upload(self._model)

    def finish(self, status: str, error: str | None = None) -> None:
        """End the run. If the server lacks any of it, keep all of it offline for a later sync."""
        if self.run is None:
            return
        online = not self.run.offline
        if not self._close(status, error) and online:
            self._open("offline")
            self.log_history(self._rows)
            if self._results:
                self.log_results(*self._results)
            self._close(status, error)

    def _open(self, mode: str) -> None:
        self.run = None
        with self._survived("start"):
            details: dict[str, Any] = {"name": self._name, "config": self._config}
            details["tags"] = self.settings.values.get("wandb.tags") or None
            self.run = open_run(
                self.folder, mode, self._place, longest_close=CLOSE_SECONDS, **details
            )
            if self.run is not None:
                # From 0.32 on, it is 0 on a resume too, and the client drops the rows it has.
                self._next_step = self.run.step
                self._place = Place(self.run.project, self.run.entity or None, self._place.group)
                write_link(self.folder, Link(self.run.id, self._place))

    def _close(self, status: str, error: str | None) -> bool:
        """Whether the run is whole."""
        with self._survived("log the status"):
            self.run.summary.update({"status": status, "error": error})
            if status == "interrupted":
                self.run.mark_preempting()
        with self._survived("finish"):
            return close_run(self.run, exit_code=int(status != "finished")) and not self._faults
        return False

    @contextmanager
    def _survived(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if action not in self._faults:
                warn(f"could not {action} ({error}). Going on.")
            self._faults.add(action)


class LogLosses(Callback):
    """Hands each epoch's losses to the tracker."""

    def __init__(self, tracker: Tracker, history: History) -> None:
        self.tracker, self.history = tracker, history

    def on_train_epoch_end(self, *_: Any) -> None:
        self.tracker.log_history(self.history.rows)
