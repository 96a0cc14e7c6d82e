"""`copula-vae sync`"""

from argparse import Namespace
from pathlib import Path

from copula_vae.commands.terminal import say
from copula_vae.errors import InputError
from copula_vae.experiment.tracking.client import ServiceError, require_key
from copula_vae.experiment.tracking.sync import is_running, job_of, unsent_attempts, upload

USUAL_FOLDERS = (Path("runs"), Path("outputs"), Path("multirun"))
FAILURES_IN_A_ROW = 3  # past this the fault is the server's, and each try may take half a minute


def run(arguments: Namespace) -> None:
    for folder in arguments.folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder. Give a sweep's or a run's.")
    folders = arguments.folders or USUAL_FOLDERS
    ended = []
    for attempt in unsent_attempts(folders):
        if is_running(attempt):
            say(f"Not sent, since its job has not ended: {job_of(attempt)}")
        else:
            ended.append(attempt)
    if not ended:
        return say(f"No run is waiting to be sent in {', '.join(map(str, folders))}.")
    require_key()
    if unsent := len(ended) - sum(_upload_each(ended)):
        raise SystemExit(
            f"copula-vae: W&B did not take {unsent} of {len(ended)} runs. Check the network, "
            "`wandb login` and your right to the project, then sync again."
        )


def _upload_each(attempts: list[Path]) -> list[bool]:
    """Whether each one that was tried has arrived."""
    arrived: list[bool] = []
    for number, attempt in enumerate(attempts, 1):
        label = f"{number}/{len(attempts)} {job_of(attempt)}"
        try:
            missing = upload(attempt)
        except ServiceError as error:
            say(f"Failed {label}: {error}", "red")
            arrived.append(False)
        else:
            say(f"Sent {label}" + (f", but not all of its files: {missing[0]}" if missing else ""))
            arrived.append(True)
        if arrived[-FAILURES_IN_A_ROW:] == [False] * FAILURES_IN_A_ROW:
            break
    return arrived
