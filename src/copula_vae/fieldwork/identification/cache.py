"""Each file's outcome, kept as JSON, so that a later call does only the new files."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.fieldwork.identification.diagram import Diagram
from copula_vae.fieldwork.identification.faults import Health
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.files import write_text
from copula_vae.version import __version__


class Cache:
    """An entry holds while the file's size and time, the settings and our version are the same."""

    def __init__(self, folder: Path | None, settings: object) -> None:
        self._folder, self._settings = folder, repr((__version__, settings))

    def key(self, given: object) -> tuple[Path, str] | None:
        """The entry's file, and its stamp. Take it before reading: a logger may be writing."""
        if not self._folder or not isinstance(given, Path) or not given.is_file():
            return None
        name = hashlib.sha256(bytes(given.resolve())).hexdigest()[:24]
        status = given.stat()
        return (
            self._folder / f"{name}.json",
            f"{status.st_size} {status.st_mtime_ns} {self._settings}",
        )


def recall(key: tuple[Path, str]) -> list[Setup] | None:
    try:
        entry = json.loads(key[0].read_text(encoding="utf-8"))
        return (
            [_setup(**fields) for fields in entry["setups"]] if entry["stamp"] == key[1] else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None  # none yet, or a damaged one: the record is done again


def remember(key: tuple[Path, str], setups: list[Setup]) -> None:
    entry = {"stamp": key[1], "setups": [asdict(setup) for setup in setups]}
    write_text(key[0], json.dumps(entry, default=_plain, separators=(",", ":")))


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, np.datetime64) else value.tolist()


def _setup(picks: list[Any], diagram: Any, start: str, health: list[Any], **others: Any) -> Setup:
    return Setup(
        picks=tuple(Pick(**_with(np.array, fields)) for fields in picks),
        diagram=Diagram(**_with(np.array, diagram)),
        health=tuple(Health(*row) for row in health),
        start=np.datetime64(start, "s"),
        **_with(tuple, others),
    )


def _with(container: Any, fields: dict[str, Any]) -> dict[str, Any]:
    return {name: container(v) if isinstance(v, list) else v for name, v in fields.items()}
