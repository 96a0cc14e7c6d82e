"""A folder of results, which several runs may write to, and any of which may die. No torch."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock

from copula_vae.alerts.alarm.ledger import read_ledger
from copula_vae.alerts.state import Alert, BridgeState, read_state
from copula_vae.errors import InputError

LOCK, UNFINISHED = ".lock", ".unfinished"
LOCK_WAIT, LONGEST_RUN = 120, 6 * 3600  # s


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other runs out, so that two send one message. The work goes on without the lock."""
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / LOCK, timeout=LOCK_WAIT))
        except (OSError, NotImplementedError):
            warnings.warn(f"{folder} cannot be locked, so a message may be repeated.", stacklevel=3)
        yield


def mark_unfinished(folder: Path, has_failed: bool = False) -> None:
    """By an empty file, which even a full disk has room for, and which a killed run leaves."""
    with suppress(OSError):
        (folder / UNFINISHED).touch()
        if has_failed:
            os.utime(folder / UNFINISHED, (0, 0))


def mark_finished(folder: Path) -> None:
    with suppress(OSError):
        (folder / UNFINISHED).unlink()


def latest_state(folder: Path) -> BridgeState:
    """That of summary.json, unless a later run could not write its own."""
    state, mark = read_state(folder), folder / UNFINISHED
    if not mark.exists():
        return state
    if time.time() - mark.stat().st_mtime > LONGEST_RUN:
        return failed(folder, "it left no results")
    return state.unconfirmed(state.reason or "a later run has not finished")


def failed(folder: Path, why: str) -> BridgeState:
    """The state after a run that failed. An alarm stands, and anything else is not known."""
    reason = f"the last run failed: {why.rstrip('.')}"
    try:
        state = read_state(folder)
    except InputError:
        alarms = read_ledger(folder).standing
        blank = BridgeState(folder.absolute().name, Alert.NONE, "", "", 0, "")
        state = alarms[-1].state if alarms else blank
    if state.status == Alert.CHANGED:
        return replace(state, doubts=state.doubts | {"failed": reason})
    state = replace(state, status=Alert.ATTENTION, reason=reason, findings=(), inspect_first=())
    return replace(state, doubts={"failed": reason}).without_conclusion("the last run failed")
