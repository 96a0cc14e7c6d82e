"""A run's folder, and run.json, which says whose it is and how far it got."""

import json
import math
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from copula_vae.errors import InputError
from copula_vae.experiment.keys import FILE_KEYS, spell
from copula_vae.files import make_folder, refuse_foreign, write_text

RESULTS = {  # each with a pattern that the start of ours has
    "model.pt": "copula-vae model",
    "metrics.json": '"constant_mse"',
    "evaluation.npz": r"calibration\.network",
    "history.csv": r"\Astep,epoch",
}
# A bridge is known by its content, so its file may move. Release 0.1.0 recorded the strategy.
MAY_DIFFER = (*FILE_KEYS, "trainer.strategy")
DIGESTS = {f"{name}_digest": f"another {name}" for name in ("bridge", "baseline")}
DIGESTS |= {"measurements_digest": "other measurements"}


def git_commit() -> str | None:
    """Of the working folder, or else of this package. `-dirty` marks uncommitted changes."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    for folder in (Path(), Path(__file__).parent):
        with suppress(OSError, subprocess.SubprocessError):
            options: dict[str, Any] = {"stderr": subprocess.DEVNULL, "text": True, "timeout": 10}
            return subprocess.check_output(command, cwd=folder, **options).strip()
    return None


@dataclass(frozen=True)
class RunFolder:
    path: Path
    config: dict[str, Any]
    origin: dict[str, str | None] = field(default_factory=dict)  # the device and the commit

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    def check(self) -> None:
        """Refuse a folder that holds anything but this very run."""
        remedy = "Choose another folder, or delete this one."
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file, not a folder. Choose another place.")
        record = self._record()
        if record is None:
            for name in ("run.json", "checkpoints", *RESULTS):
                if (self.path / name).exists():
                    raise InputError(f"{self.path}: its {name} is from an unknown run. {remedy}")
        elif changes := self._changes(record["config"]):
            raise InputError(
                f"{self.path}: holds a run with other settings ({'; '.join(changes[:4])}). {remedy}"
            )
        elif not self.is_finished():
            for name, mark in RESULTS.items():
                refuse_foreign(self.path / name, mark)

    def recorded(self, key: str) -> Any:
        """A setting of the run that is in the folder, or None."""
        return (self._record() or {}).get("config", {}).get(key)

    def metric(self, name: str) -> float:
        """Of the finished run. NaN if it was not finite, and on any rank but the first."""
        if os.environ.get("LOCAL_RANK", "0") != "0":
            return math.nan
        metrics = json.loads((self.path / "metrics.json").read_text(encoding="utf-8"))
        if name not in metrics:
            raise InputError(f"optimized_metric={name} is not among {', '.join(metrics)}.")
        return math.nan if metrics[name] is None else metrics[name]

    def is_finished(self) -> bool:
        record = self._record()
        return (
            record is not None
            and record.get("status") == "finished"
            and not self._changes(record["config"])
            and all((self.path / name).exists() for name in RESULTS)
        )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other jobs out. The system drops the lock of a job that is killed."""
        self.check()
        make_folder(self.path)
        # A marker file in place of the lock would outlive a killed job, and refuse its requeue.
        lock = FileLock(self.path / ".lock", blocking=False, fallback_to_soft=False)
        with ExitStack() as held:
            try:
                held.enter_context(lock)
            except Timeout:
                raise InputError(
                    f"{self.path}: another job is running in this folder. Wait for it, or "
                    "choose another folder."
                ) from None
            except (OSError, NotImplementedError):
                pass  # some cluster file systems have no locks
            self.check()  # another job may have come and gone since the first look
            yield

    def mark(self, status: str, error: str | None = None) -> None:
        record = {"status": status, "error": error, **self.origin, "config": self.config}
        write_text(self.path / "run.json", json.dumps(record, indent=2) + "\n")

    def copy_twin(self, root: Path) -> Path | None:
        """Take the results of a finished run under `root` with the same settings, if any."""
        for record in sorted(root.glob("**/run.json")):
            twin = replace(self, path=record.parent)
            if twin.is_finished():
                self.mark("running")
                private = shutil.ignore_patterns("run.json", ".*", "checkpoints", "wandb")
                shutil.copytree(
                    twin.path, self.path, False, private, self._copy, dirs_exist_ok=True
                )
                replace(self, origin=twin._recorded_origin()).mark("finished")
                return twin.path
        return None

    def _copy(self, source: str, target: str) -> None:
        """Of what is here already, only the results are known to be ours."""
        if Path(target) in (self.path / name for name in RESULTS) or not Path(target).exists():
            shutil.copy2(source, target)

    def _record(self) -> dict[str, Any] | None:
        try:
            record = json.loads((self.path / "run.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        return record if type(record) is dict and type(record.get("config")) is dict else None

    def _recorded_origin(self) -> dict[str, str | None]:
        record = self._record() or {}
        return {key: record[key] for key in self.origin if key in record}

    def _changes(self, theirs: dict[str, Any]) -> list[str]:
        keys = [key for key in self.config | theirs if key not in MAY_DIFFER]
        return [
            DIGESTS[key]
            if key in DIGESTS
            else f"{key}={spell(theirs.get(key))}, not {spell(self.config.get(key))}"
            for key in sorted(keys, key=lambda key: key not in ("bridge_digest", "objective"))
            if theirs.get(key) != self.config.get(key)
        ]
