"""The Lightning logger of a job, which keeps one W&B run over all of its attempts."""

from collections.abc import Mapping
from contextlib import suppress
from operator import methodcaller
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.loggers.logger import DummyLogger

from copula_vae.arrays import Array
from copula_vae.experiment.callbacks import History
from copula_vae.experiment.device import Device
from copula_vae.experiment.settings import Settings
from copula_vae.experiment.stopping import Interrupted
from copula_vae.experiment.tracking.client import SafeRun, load_wandb, upload_seconds
from copula_vae.experiment.tracking.links import Link, write_link

# A job is requeued only after its run is closed, and Slurm warns 120 s before the time limit.
CLOSE_SECONDS = 10


class Tracker(WandbLogger):
    """Each attempt sends the whole `history`, and the client drops the rows that the server has."""

    def __init__(self, folder: Path) -> None:
        super().__init__(save_dir=folder)
        self.folder, self.history = folder, History()
        self._safe = SafeRun(folder, longest_close=CLOSE_SECONDS)
        self._rows_sent, self._next_step = 0, 0
        self._model: Any = None  # the artifact

    @property
    def experiment(self) -> Any:
        return self._safe.run or DummyLogger().experiment

    def start(self, settings: Settings, name: str, group: str | None, device: Device) -> None:
        given = {key: settings.values.get(f"wandb.{key}") for key in Link._fields}
        place = Link(group=group)._replace(**{key: each for key, each in given.items() if each})
        tags, config = settings.values.get("wandb.tags") or None, settings.config | device.record
        self._safe.open(settings["wandb.mode"], place, name=name, config=config, tags=tags)
        self._safe.send("link", lambda _: write_link(self.folder, self._safe.link))

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        """The history's new rows, and what else is logged. Lightning counts its steps from 0."""
        self._log_history()
        others = {k: v for k, v in metrics.items() if not k.startswith(("train/", "val/", "epoch"))}
        if others:
            at = None if step is None else max(step + 1, self._next_step)
            self._safe.send("metrics", methodcaller("log", others, step=at, commit=False))

    def _log_history(self) -> None:
        for row in self.history.rows[self._rows_sent :]:
            step = int(row["step"])
            self._safe.send("losses", methodcaller("log", dict(row), step=step, commit=True))
            self._rows_sent, self._next_step = self._rows_sent + 1, step + 1

    def log_results(self, metrics: dict[str, float], scenarios: dict[str, Array]) -> None:
        def log_table(run: Any) -> None:
            rows = zip(*(column.tolist() for column in scenarios.values()), strict=True)
            run.log({"scenarios": load_wandb().Table(list(scenarios), list(map(list, rows)))})

        def log_figures(run: Any) -> None:
            paths = sorted(self.folder.glob("figures/*.png"))
            run.log({f"figures/{path.stem}": load_wandb().Image(str(path)) for path in paths})

        def log_model(run: Any) -> None:
            self._model = run.log_artifact(self.folder / "model.pt", f"model-{run.id}", "model")

        self._log_history()
        self._safe.send("metrics", lambda run: run.summary.update(metrics))
        self._safe.send("scenarios", log_table)
        self._safe.send("figures", log_figures)
        self._safe.send("model", log_model)

    def await_uploads(self) -> None:
        """Give a slow server more time than `finish` will, which tells whether all has arrived."""
        if self._model is not None and not self._safe.run.offline:
            with suppress(Exception, Interrupted):  # the work is done, and the signal is kept
                self._model.wait(timeout=upload_seconds() or None)

    def finish(self, status: str, error: str | None = None) -> None:
        self._log_history()
        summary = {"status": status, "error": error}
        self._safe.send("status", lambda run: run.summary.update(summary))
        if status == "interrupted":
            self._safe.send("status", methodcaller("mark_preempting"))
        self._safe.close(exit_code=int(status != "finished"))
