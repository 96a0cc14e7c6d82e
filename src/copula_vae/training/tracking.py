"""Weights & Biases: one run a job. A fault here costs a warning, never the training."""

import netrc
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from lightning.pytorch import Callback

from copula_vae.evaluation.test_set import Evaluation
from copula_vae.files import write_text
from copula_vae.training.callbacks import History
from copula_vae.training.settings import Settings

CONNECT_SECONDS = 30
UPLOAD_SECONDS = 300


class Tracker:
    """A job's W&B run. Its id is kept in the folder, so a resumed job continues the same run."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        self.settings, self.folder = settings, folder
        self.run: Any = None
        self._next_step = 0
        self._faults: set[str] = set()

    def start(self, name: str, group: str | None) -> None:
        mode = choose_mode(self.settings["wandb.mode"])
        if mode != "disabled":
            with self._survived("start"):
                self._open(name, group, mode)
        if mode == "online" and self.run is None:
            with self._survived("start offline"):
                self._open(name, group, "offline")

    def log_history(self, rows: list[dict[str, float]]) -> None:
        """Send the rows that the run lacks: offline, each attempt's file gets them all."""
        if self.run is None:
            return
        first = len(rows)
        while first and rows[first - 1]["step"] >= self._next_step:
            first -= 1
        for row in rows[first:]:
            self._next_step = int(row["step"]) + 1
            with self._survived("log the losses"):
                self.run.log(dict(row), step=int(row["step"]), commit=True)

    def log_results(self, metrics: dict[str, float], evaluation: Evaluation) -> None:
        if self.run is None:
            return
        import wandb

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
            self.run.log_artifact(artifact)

    def finish(self, status: str, error: str | None = None) -> None:
        if self.run is None:
            return
        with self._survived("log the status"):
            self.run.summary.update({"status": status, "error": error})
            if status == "interrupted":
                self.run.mark_preempting()
        with self._survived("finish"):
            self.run.finish(exit_code=int(status != "finished"))

    @contextmanager
    def _survived(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if action not in self._faults:
                print(f"Warning: W&B could not {action} ({error}). Going on.", file=sys.stderr)
            self._faults.add(action)

    def _open(self, name: str, group: str | None, mode: str) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        id_file = self.folder / "wandb" / "id"
        if not id_file.exists():
            write_text(id_file, uuid.uuid4().hex[:12])
        options: dict[str, Any] = {"init_timeout": CONNECT_SECONDS, "console": "off"}
        if "finish_timeout" in wandb.Settings.model_fields:
            options["finish_timeout"] = UPLOAD_SECONDS
        self.run = wandb.init(
            id=id_file.read_text(encoding="utf-8").strip(),
            resume="allow" if mode == "online" else None,
            mode="online" if mode == "online" else "offline",
            dir=self.folder,
            project=self.settings["wandb.project"],
            entity=self.settings["wandb.entity"],
            group=self.settings["wandb.group"] or group,
            name=name,
            config=self.settings.config,
            reinit="create_new",
            settings=wandb.Settings(silent=True, **options),
        )
        self._next_step = self.run.step
        if mode == "online":
            print(f"{name}: {self.run.url}", flush=True)


class LogLosses(Callback):
    def __init__(self, tracker: Tracker, history: History) -> None:
        self.tracker, self.history = tracker, history

    def on_train_epoch_end(self, *_: Any) -> None:
        self.tracker.log_history(self.history.rows)


def choose_mode(asked: str) -> str:
    """Online only with a key, so that W&B never prompts. `auto` follows WANDB_MODE."""
    mode = os.environ.get("WANDB_MODE", asked) if asked == "auto" else asked
    if mode == "disabled":
        return mode
    if mode in ("offline", "dryrun"):
        return "offline"
    if _has_key():
        return "online"
    if mode == "online":
        print("Warning: W&B has no key, so it runs offline. See `wandb login`.", file=sys.stderr)
    return "offline"


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts  # where `wandb login` writes
    except (OSError, ValueError, netrc.NetrcParseError):
        return False
