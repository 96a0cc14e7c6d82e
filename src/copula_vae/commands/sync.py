"""`copula-vae sync`"""

from argparse import Namespace
from pathlib import Path

from copula_vae.commands.terminal import say
from copula_vae.errors import InputError
from copula_vae.experiment.folder import read_record
from copula_vae.experiment.tracking.client import require_key
from copula_vae.experiment.tracking.sync import unsent_attempts, upload

USUAL_FOLDERS = (Path("runs"), Path("outputs"), Path("multirun"))
FAILURES_IN_A_ROW = 3  # past this the fault is the server's, and each try may take half a minute


def run(arguments: Namespace) -> None:
    for folder in arguments.folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder. Give a sweep's or a run's.")
    folders = arguments.folders or USUAL_FOLDERS
    ended = []
    for attempt in unsent_attempts(folders):
        if read_record(job := attempt.parents[2]).get("status") == "running":
            say(f"Not sent, since its job has not ended: {job}")
        else:
            ended.append((attempt, job))
    if not ended:
        return say(f"No run is waiting to be sent in {', '.join(map(str, folders))}.")
    require_key()
    sent = failures = 0
    for number, (attempt, job) in enumerate(ended, 1):
        label = f"{number}/{len(ended)} {job}"
        refused, missing = upload(attempt)
        if not refused:
            say(f"Sent {label}" + (f", but not all of its files: {missing[0]}" if missing else ""))
            sent, failures = sent + 1, 0
            continue
        say(f"Failed {label}: {refused[0]}", "red")
        if (failures := failures + 1) == FAILURES_IN_A_ROW:
            break
    if sent < len(ended):
        raise SystemExit(
            f"copula-vae: W&B did not take {len(ended) - sent} of {len(ended)} runs. Check the "
            "network, `wandb login` and your right to the project, then sync again."
        )
