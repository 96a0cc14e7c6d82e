"""Uploading the runs that were kept offline."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from copula_vae.experiment.tracking.client import ServiceError, load_wandb
from copula_vae.experiment.tracking.files import latest_attempts, upload_faults

# By default the client would go on trying a dead server for days. These settings are not among its
# documented ones, so a time limit stands behind them.
RETRIES = {f"WANDB_X_{kind}_RETRY_MAX": "4" for kind in ("GRAPHQL", "FILE_STREAM", "FILE_TRANSFER")}
SECONDS_PER_RUN = 1800


def unsent_attempts(folders: Iterable[Path]) -> list[Path]:
    """The offline .wandb files under `folders` that wait to be sent, one for each run.

    A resumed job leaves a file for each attempt, and the latest holds the whole history.
    """
    attempts = dict.fromkeys(path for folder in folders for path in latest_attempts(folder))
    offline = [path for path in attempts if path.parent.name.startswith("offline-")]
    return [path for path in offline if not _mark(path).exists()]


def job_of(attempt: Path) -> Path:
    """The folder that holds this attempt's wandb/."""
    return attempt.parents[2]


def is_running(attempt: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((job_of(attempt) / "run.json").read_text(encoding="utf-8"))
        return record["status"] == "running"
    return False


def upload(attempt: Path) -> list[str]:
    """Send one attempt, or raise `ServiceError`. Returns the faults that no retry would mend.

    `wandb sync` exits with 0 whatever happens, and marks a run whose history was refused, so
    its log is the judge.
    """
    sent = False
    try:
        with TemporaryDirectory() as logs:
            process = _wandb_sync(attempt, logs)
            faults = upload_faults(*Path(logs).glob("**/*.log"))
        errors = re.findall(r"ERROR (.+)", process.stderr)
        causes = faults.refused or errors or process.stderr.splitlines()[-1:] or ["no answer"]
        if faults.refused or errors or process.returncode or not _mark(attempt).exists():
            raise ServiceError(causes[0])
        sent = True
        return faults.missing
    except subprocess.TimeoutExpired as error:
        raise ServiceError(f"the upload had not ended after {error.timeout:g} s") from error
    finally:
        if not sent:
            _mark(attempt).unlink(missing_ok=True)


def _wandb_sync(attempt: Path, logs: str) -> subprocess.CompletedProcess[str]:
    # WANDB_DIR moves the log, but also hides the settings file that may name the server.
    server = load_wandb().setup().settings.base_url
    ours = {"WANDB_DIR": logs, "WANDB_BASE_URL": server, "WANDB_MODE": "online"}
    return subprocess.run(
        [sys.executable, "-m", "wandb", "sync", str(attempt)],
        env=RETRIES | os.environ | ours | {"WANDB_SILENT": "false"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=SECONDS_PER_RUN,
    )


def _mark(attempt: Path) -> Path:
    return attempt.with_suffix(".wandb.synced")
