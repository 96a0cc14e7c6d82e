"""A run's folder, and its run.json, which has the run's settings and status."""

import json
import math
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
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
DIGESTS = {
    "bridge_digest": "another bridge",
    "baseline_digest": "another baseline",
    "measurements_digest": "other measurements",
}


def read_record(folder: Path) -> dict[str, Any]:
    """The content of run.json, or nothing if it is missing or damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        return record | {"config": dict(record["config"]), "status": str(record["status"])}
    return {}


def read_metrics(folder: Path) -> dict[str, float]:
    """The numbers of metrics.json, where null is one that was not finite."""
    given = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
    numbers = {key: math.nan if value is None else value for key, value in given.items()}
    return {key: value for key, value in numbers.items() if isinstance(value, int | float)}


def write_metrics(folder: Path, metrics: dict[str, float]) -> None:
    finite = {key: value if math.isfinite(value) else None for key, value in metrics.items()}
    write_text(folder / "metrics.json", json.dumps(finite, indent=2) + "\n")


def git_commit() -> str | None:
    """Of the working folder, or else of this package. `-dirty` marks uncommitted changes."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    for folder in (Path(), Path(__file__).parent):
        with suppress(OSError, subprocess.SubprocessError):
            options: dict[str, Any] = {"stderr": subprocess.DEVNULL, "text": True, "timeout": 10}
            return subprocess.check_output(command, cwd=folder, **options).strip()
    return None


@dataclass
class RunFolder:
    """The folder at `path`, for a run with this `config`."""

    path: Path
    config: dict[str, Any]
    origin: dict[str, str | None] = field(default_factory=dict)  # the device and the commit

    def check(self) -> None:
        """Refuse a folder that holds anything but this very run."""
        remedy = "Choose another folder, or delete this one."
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: this is a file, not a folder. Choose another place.")
        if not (record := read_record(self.path)):
            for name in ("run.json", "checkpoints", *RESULTS):
                if (self.path / name).exists():
                    raise InputError(f"{self.path}: its {name} is from an unknown run. {remedy}")
        elif changes := self._changes(record["config"]):
            raise InputError(
                f"{self.path}: holds a run with other settings ({'; '.join(changes[:4])}). {remedy}"
            )
        elif not self.is_finished_in(self.path):
            for name, mark in RESULTS.items():
                refuse_foreign(self.path / name, mark)

    def is_finished_in(self, folder: Path) -> bool:
        """Whether `folder` has all the results of this run."""
        record = read_record(folder)
        return (
            record.get("status") == "finished"
            and not self._changes(record["config"])
            and all((folder / name).exists() for name in RESULTS)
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
        folders = (record.parent for record in sorted(root.glob("**/run.json")))
        if twin := next(filter(self.is_finished_in, folders), None):
            self.mark("running")
            private = shutil.ignore_patterns("run.json", ".*", "checkpoints", "wandb")
            shutil.copytree(twin, self.path, False, private, self._copy, dirs_exist_ok=True)
            self.origin = {k: v for k, v in read_record(twin).items() if k in self.origin}
            self.mark("finished")
        return twin

    def _copy(self, source: str, target: str) -> None:
        """Of what is here already, only the results are known to be ours."""
        if Path(target) in (self.path / name for name in RESULTS) or not Path(target).exists():
            shutil.copy2(source, target)

    def _changes(self, theirs: dict[str, Any]) -> list[str]:
        keys = [key for key in self.config | theirs if key not in MAY_DIFFER]
        return [
            DIGESTS.get(key) or f"{key}={spell(theirs.get(key))}, not {spell(self.config.get(key))}"
            for key in sorted(keys, key=lambda key: key not in ("bridge_digest", "objective"))
            if theirs.get(key) != self.config.get(key)
        ]
