"""What a folder's wandb/ holds: the run's id and place, each attempt, and the client's logs."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from copula_vae.files import write_text

DEFAULT_PROJECT = "copula-vae"
# How the client's log begins a message on data that it has given up on.
LOST_HISTORY = ("filestream:", "runupserter:", "runreader:")
LOST_FILE = ("file transfer:", "runfiles:", "sender:")
SERVER_FAULT = re.compile(r"(error|status:) [45]\d\d|giving up after|while retrying|context \w+")


class Place(NamedTuple):
    """Where in W&B a run goes. An entity of None is the user's default."""

    project: str = DEFAULT_PROJECT
    entity: str | None = None
    group: str | None = None


class Link(NamedTuple):
    """The W&B run that shows a job's results."""

    id: str
    place: Place


class Faults(NamedTuple):
    refused: list[str]  # the server turned it away or was out of reach, so a retry may work
    missing: list[str]  # a file that failed for another cause, as when it is no longer there


def stored_id(folder: Path, name: str = "id") -> str:
    """The id that is kept in `folder`, made on first use."""
    path = folder / "wandb" / name
    if not path.exists():
        # The agent of a W&B sweep has made a run for this job.
        given = name == "id" and os.environ.get("WANDB_SWEEP_ID") and os.environ.get("WANDB_RUN_ID")
        write_text(path, given or uuid.uuid4().hex[:12])
    return path.read_text(encoding="utf-8").strip()


def write_link(folder: Path, link: Link) -> None:
    record = {"id": link.id} | link.place._asdict()
    write_text(folder / "wandb" / "link.json", json.dumps(record, indent=2) + "\n")


def read_link(folder: Path) -> Link | None:
    """None for a job that has no run. Folders of version 0.1 hold only the id."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = json.loads((folder / "wandb" / "link.json").read_text(encoding="utf-8"))
        return Link(record.pop("id"), Place(**record))
    return Link(stored_id(folder), Place()) if (folder / "wandb" / "id").exists() else None


def share_link(source: Path, copy: Path) -> None:
    """Show a copied job by the run of its source, which is in another sweep's group."""
    if link := read_link(source):
        write_link(copy, Link(link.id, link.place._replace(group=None)))


def latest_attempts(root: Path) -> list[Path]:
    """The newest .wandb file of each run under `root`.

    They are found by their folders' names, since Windows may have made no `latest-run` link.
    """

    def started(path: Path) -> tuple[str, int]:
        return path.parent.name.removeprefix("offline-").split("-")[1], path.stat().st_mtime_ns

    paths = sorted(root.resolve().glob("**/*run-[0-9]*/run-*.wandb"), key=started)
    return sorted({(path.parents[1], path.name): path for path in paths}.values())


def upload_faults(*logs: Path) -> Faults:
    """What the client's logs say was not uploaded. It reports most of this nowhere else."""
    faults = Faults([], [])
    for message in (message for log in logs for message in _errors(log)):
        if message.startswith(LOST_HISTORY):
            faults.refused.append(message)
        elif message.startswith(LOST_FILE):
            (faults.refused if SERVER_FAULT.search(message) else faults.missing).append(message)
    return faults


def _errors(log: Path) -> Iterator[str]:
    with suppress(OSError), log.open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            with suppress(ValueError, KeyError):  # a line that a kill cut short
                record = json.loads(line)
                if record["level"].startswith("ERROR"):
                    text = ": ".join(filter(None, (record["msg"], record.get("error"))))
                    yield " ".join(text.split())
