"""Opening and closing W&B runs. The client itself finds the server, the key and the mode."""

import math
import os
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from copula_vae.errors import InputError
from copula_vae.experiment.stopping import Interrupted
from copula_vae.experiment.tracking.files import Place, stored_id, upload_faults

CONNECT_SECONDS = 20  # a job that is stopped meanwhile cannot exit, and be requeued, any sooner
UPLOAD_SECONDS = 300


class ServiceError(RuntimeError):
    """W&B refused, or did not answer. Commands exit with 1."""


class Mode(NamedTuple):
    name: str  # online, offline or disabled
    reason: str = ""  # where it is not the one asked for


def load_wandb() -> Any:
    """The client, which is slow to import. It stays quiet, and sends no reports of its own."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_SILENT", "true")
    import wandb

    return wandb


def choose_mode(asked: str) -> Mode:
    """Online only with a key, so that W&B never prompts.

    `auto` follows WANDB_MODE, and what `wandb offline` and `wandb disabled` have set.
    """
    if asked in ("offline", "disabled"):
        return Mode(asked)
    theirs = load_wandb().setup().settings.mode
    if asked == "auto" and theirs in ("disabled", "offline", "dryrun"):
        return Mode(theirs.replace("dryrun", "offline"), "by its own settings")
    try:
        require_key()
    except InputError:
        return Mode("offline", "no valid key: see `wandb login`")
    return Mode("online")


def require_key() -> None:
    """Have the client find its key. No server is asked."""
    wandb = load_wandb()
    settings = wandb.setup().settings
    mode, settings.mode = settings.mode, "online"  # in any other mode, it would not look
    try:
        # Nor does it look beside a run that is already open, whose key is in the settings.
        found = wandb.login(prompt=False, verify=False) or settings.api_key
    except wandb.errors.AuthenticationError as error:
        raise InputError(f"The W&B key cannot be used ({error}). Run `wandb login`.") from error
    finally:
        settings.mode = mode
    if not found:
        raise InputError("W&B has no key on this machine. Run `wandb login`.")


def open_run(
    folder: Path,
    mode: str,
    place: Place,
    id_name: str = "id",
    longest_close: float = math.inf,
    **details: Any,
) -> Any:
    """Start or continue the run whose id is kept in `folder`, and say where it goes.

    `mode` is as in `wandb.mode`, and `details` go to `wandb.init`. A run that cannot go online
    is kept offline. The result is None if W&B is disabled. `longest_close` bounds the seconds
    that `close_run` waits for the server; the client takes that limit only at a run's start.
    """
    name, (chosen, reason) = details["name"], choose_mode(mode)
    if chosen == "disabled":
        print(f"{name}: {_state(chosen, reason)}, so nothing is sent", flush=True)
        return None
    details |= place._asdict() | {"id": stored_id(folder, id_name), "dir": folder}
    if chosen == "online":
        try:
            run = _init(longest_close, mode="online", resume="allow", **details)
        except Exception as error:
            warn(f"could not go online ({error})")
            _restart_service()
            reason = "the server did not take the run"
        else:
            print(f"{name}: logging to W&B at {run.url}", flush=True)
            return run
    # With `resume`, a later upload would move the rows that the server has to new steps.
    run = _init(math.inf, mode="offline", **details)
    upload = f"copula-vae sync {shlex.quote(folder.as_posix())}"
    print(f"{name}: {_state('offline', reason)}. To upload the run: {upload}", flush=True)
    return run


def await_upload(artifact: Any) -> None:
    """Give a logged artifact the time that uploads are allowed. A signal can end this wait."""
    with suppress(Exception):  # `close_run` tells whether it arrived
        artifact.wait(timeout=_upload_seconds() or None)


def close_run(run: Any, exit_code: int = 0) -> bool:
    """Finish a run. False, with a warning, if the server has not taken all of it.

    It should then be logged again offline, since an online run's file lacks its artifacts.
    """
    offline, log = run.offline, Path(run.settings.log_internal)
    try:
        run.finish(exit_code=exit_code)
        refused = [] if offline else upload_faults(log).refused
    except TimeoutError:
        refused = ["its server did not answer in time"]
    if refused:
        warn(f"did not take the whole run ({refused[0]}).")
    return not refused


def warn(text: str) -> None:
    print(f"Warning: W&B {' '.join(text.split())}", file=sys.stderr, flush=True)


def _upload_seconds() -> float:
    """The user's own limit comes first. To the client, 0 means none."""
    return float(os.environ.get("WANDB_FINISH_TIMEOUT", UPLOAD_SECONDS))


def _init(longest_close: float, **arguments: Any) -> Any:
    wandb = load_wandb()
    limit = min(_upload_seconds() or math.inf, longest_close)
    settings = wandb.Settings(
        console="off",
        init_timeout=float(os.environ.get("WANDB_INIT_TIMEOUT", CONNECT_SECONDS)),
        finish_timeout=limit if math.isfinite(limit) else 0,
        finish_timeout_raises=arguments["mode"] == "online",
    )
    return wandb.init(reinit="create_new", settings=settings, **arguments)


def _restart_service() -> None:
    """W&B's process holds on to the id of a run that failed to start."""
    try:
        load_wandb().teardown()
    except Interrupted:
        raise
    except SystemExit:
        pass  # how it reports that its process had crashed


def _state(mode: str, reason: str) -> str:
    return f"W&B is {mode} ({reason})" if reason else f"W&B is {mode}"
