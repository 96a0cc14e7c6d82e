"""Which W&B run belongs to a folder. Its wandb/ holds the run's `id` and a `link.json`."""

import json
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from copula_vae.errors import InputError
from copula_vae.experiment.sweep import Sweep
from copula_vae.files import write_text

COMPARE = "compare"  # the job type of a run that holds a sweep's table


class Link(NamedTuple):
    """Where a run is in W&B. An entity of None is the user's default."""

    id: str = ""
    project: str = "copula-vae"
    entity: str | None = None
    group: str | None = None


def stored_id(folder: Path, name: str = "id") -> str:
    """The id that is kept in `folder`, made on first use."""
    path = folder / "wandb" / name
    if not path.exists():
        # The agent of a W&B sweep has made a run for this job.
        given = name == "id" and os.environ.get("WANDB_SWEEP_ID") and os.environ.get("WANDB_RUN_ID")
        write_text(path, given or uuid.uuid4().hex[:12])
    return path.read_text(encoding="utf-8").strip()


def write_link(folder: Path, link: Link) -> None:
    write_text(folder / "wandb" / "link.json", json.dumps(link._asdict(), indent=2) + "\n")


def read_link(folder: Path) -> Link | None:
    """None for a job that has no run. The oldest folders hold only the id."""
    with suppress(OSError, ValueError, TypeError):
        return Link(**json.loads((folder / "wandb" / "link.json").read_text(encoding="utf-8")))
    return Link(stored_id(folder)) if (folder / "wandb" / "id").exists() else None


def links_of(sweep: Sweep) -> list[Link]:
    return [link for run in sweep.runs if (link := read_link(run.folder))]


def common_place(sweep: Sweep, project: str | None, entity: str | None) -> Link:
    """The project, entity and group that its runs share, unless the first two are given."""
    place = {"project": project, "entity": entity, "group": None}
    for key, given in place.items():
        found = sorted({getattr(link, key) for link in links_of(sweep)} - {None})
        if not given and len(found) == 1:
            place[key] = found[0]
        elif not given and found and key != "group":
            raise InputError(f"These runs went to {' and '.join(found)}. Choose with --{key}.")
    return Link(**{key: value for key, value in place.items() if value})
