"""Uploading the runs that were kept offline."""

import os
import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from copula_vae.experiment.tracking.client import load_wandb, upload_faults

# By default the client would go on trying a dead server for days. These settings are not among its
# documented ones, so a time limit stands behind them.
RETRIES = {f"WANDB_X_{kind}_RETRY_MAX": "4" for kind in ("GRAPHQL", "FILE_STREAM", "FILE_TRANSFER")}
SECONDS_PER_RUN = 1800


def latest_attempts(root: Path) -> list[Path]:
    """The newest .wandb file of each run under `root`, which holds its whole history.

    They are found by their folders' names, since Windows may have made no `latest-run` link.
    """

    def started(path: Path) -> tuple[str, int]:
        return path.parent.name.removeprefix("offline-").split("-")[1], path.stat().st_mtime_ns

    paths = sorted(root.resolve().glob("**/*run-[0-9]*/run-*.wandb"), key=started)
    return sorted({(path.parents[1], path.name): path for path in paths}.values())


def unsent_attempts(folders: Iterable[Path]) -> list[Path]:
    """The offline .wandb files under `folders` that wait to be sent, one for each run."""
    attempts = dict.fromkeys(path for folder in folders for path in latest_attempts(folder))
    offline = [path for path in attempts if path.parent.name.startswith("offline-")]
    return [path for path in offline if not _mark(path).exists()]


def upload(attempt: Path) -> tuple[list[str], list[str]]:
    """Send one attempt. Returns what `upload_faults` does; it has arrived if nothing is refused."""
    refused = ["interrupted"]
    try:
        refused, missing = _wandb_sync(attempt)
    except subprocess.TimeoutExpired as error:
        refused, missing = [f"the upload had not ended after {error.timeout:g} s"], []
    finally:
        if refused:
            _mark(attempt).unlink(missing_ok=True)
    return refused, missing


def _wandb_sync(attempt: Path) -> tuple[list[str], list[str]]:
    """It exits with 0 whatever happens, and marks a run that was refused, so its log must tell."""
    server = load_wandb().setup().settings.base_url
    with TemporaryDirectory() as logs:
        # WANDB_DIR moves the log, but also hides the settings file that may name the server.
        ours = {"WANDB_DIR": logs, "WANDB_BASE_URL": server, "WANDB_MODE": "online"}
        process = subprocess.run(
            [sys.executable, "-m", "wandb", "sync", str(attempt)],
            env=RETRIES | os.environ | ours | {"WANDB_SILENT": "false"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=SECONDS_PER_RUN,
        )
        refused, missing = upload_faults(*Path(logs).glob("**/*.log"))
    refused += re.findall(r"ERROR (.+)", process.stderr)
    if process.returncode or not _mark(attempt).exists():
        refused += process.stderr.splitlines()[-1:] or ["no answer"]
    return refused, missing


def _mark(attempt: Path) -> Path:
    return attempt.with_suffix(".wandb.synced")
