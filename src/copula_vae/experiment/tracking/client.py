"""A W&B run that survives the server's faults. The client finds the server, key and mode."""

import json
import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.experiment.stopping import Interrupted
from copula_vae.experiment.tracking.links import Link, stored_id

CONNECT_SECONDS = 20  # a job that is stopped meanwhile cannot exit, and be requeued, any sooner
UPLOAD_SECONDS = 300
# How the client's log begins a message on data that it has given up on.
LOST_HISTORY = ("filestream:", "runupserter:", "runreader:")
LOST_FILE = ("file transfer:", "runfiles:", "sender:")
SERVER_FAULT = re.compile(r"(error|status:) [45]\d\d|giving up after|while retrying|context \w+")


def load_wandb() -> Any:
    """The client, which is slow to import. It stays quiet, and sends no reports of its own."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_SILENT", "true")
    import wandb

    return wandb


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


def upload_seconds() -> float:
    """The user's own limit comes first. To the client, 0 means none."""
    return float(os.environ.get("WANDB_FINISH_TIMEOUT", UPLOAD_SECONDS))


class SafeRun:
    """A run in which a fault costs only a warning. Its id is kept in the `folder`, as `id_name`.

    It remembers all that it is sent. If the server does not take the whole, that is logged again
    to an offline run, since an online run's own file lacks its artifacts. `close` waits at most
    `longest_close` seconds for the server.
    """

    def __init__(self, folder: Path, id_name: str = "id", longest_close: float = math.inf) -> None:
        self.folder, self.id_name, self.longest_close = folder, id_name, longest_close
        self.run: Any = None  # the client's, unless W&B is disabled or could not start
        self._sent: list[tuple[str, Callable[[Any], object]]] = []
        self._faults: set[str] = set()

    def open(self, mode: str, place: Link, **details: Any) -> None:
        """Start or continue the run, and say where it goes. `details` go to `wandb.init`."""
        self.run, self.link, self._details = None, place, details
        with self._survived("start"):
            mode, reason = _choose_mode(mode)
            if mode == "online" and not self._connect():
                mode, reason = "offline", " (the server did not take the run)"
            if mode == "online":
                state = f"logging to W&B at {self.run.url}"
            elif mode == "offline":
                # With `resume`, a later upload would move the server's rows to new steps.
                self._init(mode="offline")
                upload = f"copula-vae sync {shlex.quote(self.folder.as_posix())}"
                state = f"W&B is offline{reason}. To upload the run: {upload}"
            else:
                state = f"W&B is disabled{reason}, so nothing is sent"
            print(f"{details['name']}: {state}", flush=True)

    def send(self, what: str, log: Callable[[Any], object]) -> None:
        """Call `log` with the client's run. `what` names its data in a warning."""
        if self.run is not None:
            self._sent.append((what, log))
            with self._survived(f"log the {what}"):
                log(self.run)

    def close(self, exit_code: int = 0) -> None:
        if self.run is None:
            return
        is_online, log = not self.run.offline, Path(self.run.settings.log_internal)
        with self._survived("finish"):
            try:
                self.run.finish(exit_code=exit_code)
                refused = upload_faults(log)[0] if is_online else []
            except TimeoutError:
                refused = ["its server did not answer in time"]
            if refused:
                self._warn("upload", f"did not take the whole run ({refused[0]}).")
        if is_online and self._faults:
            sent, self._sent = self._sent, []
            self.open("offline", self.link, **self._details)
            for each in sent:
                self.send(*each)
            self.close(exit_code)

    def _connect(self) -> bool:
        try:
            self._init(mode="online", resume="allow")
        except Exception as error:
            self._warn("connect", f"could not go online ({error})")
            try:
                load_wandb().teardown()  # its process holds on to the id of the run that failed
            except SystemExit as stop:  # how it reports that this process had crashed
                if isinstance(stop, Interrupted):
                    raise
        return self.run is not None

    def _init(self, **arguments: Any) -> None:
        wandb, is_online = load_wandb(), arguments["mode"] == "online"
        limit = min(upload_seconds() or math.inf, self.longest_close if is_online else math.inf)
        settings = wandb.Settings(
            console="off",
            init_timeout=float(os.environ.get("WANDB_INIT_TIMEOUT", CONNECT_SECONDS)),
            finish_timeout=limit if math.isfinite(limit) else 0,
            finish_timeout_raises=is_online,
        )
        link = self.link._replace(id=stored_id(self.folder, self.id_name))
        arguments |= self._details | link._asdict()
        self.run = wandb.init(dir=self.folder, reinit="create_new", settings=settings, **arguments)
        # The server or a sweep's agent may have chosen these.
        self.link = link._replace(project=self.run.project, entity=self.run.entity or None)

    @contextmanager
    def _survived(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._warn(action, f"could not {action} ({error}). Going on.")

    def _warn(self, action: str, text: str) -> None:
        if action not in self._faults:
            print(f"Warning: W&B {' '.join(text.split())}", file=sys.stderr, flush=True)
        self._faults.add(action)


def _choose_mode(asked: str) -> tuple[str, str]:
    """The mode, and any reason in brackets. It is online only with a key, so W&B never prompts."""
    if asked in ("offline", "disabled"):
        return asked, ""
    theirs = load_wandb().setup().settings.mode
    if asked == "auto" and theirs in ("disabled", "offline", "dryrun"):
        return theirs.replace("dryrun", "offline"), " (by its own settings)"
    try:
        require_key()
    except InputError:
        return "offline", " (no valid key: see `wandb login`)"
    return "online", ""


def upload_faults(*logs: Path) -> tuple[list[str], list[str]]:
    """What the client's logs say was not uploaded. It reports most of this nowhere else.

    First is what the server refused or never got, which a retry may mend. Second are the files
    that failed for another cause, such as being gone.
    """
    refused: list[str] = []
    missing: list[str] = []
    for message in (message for log in logs for message in _errors(log)):
        if message.startswith(LOST_HISTORY):
            refused.append(message)
        elif message.startswith(LOST_FILE):
            (refused if SERVER_FAULT.search(message) else missing).append(message)
    return refused, missing


def _errors(log: Path) -> Iterator[str]:
    with suppress(OSError), log.open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            with suppress(ValueError, KeyError):  # a line that a kill cut short
                record = json.loads(line)
                if record["level"].startswith("ERROR"):
                    text = ": ".join(filter(None, (record["msg"], record.get("error"))))
                    yield " ".join(text.split())
