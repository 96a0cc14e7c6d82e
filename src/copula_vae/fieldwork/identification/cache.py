"""Each file's outcome, kept as JSON, so that a later call does only the new files."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.cache import Cache
from copula_vae.fieldwork.identification.diagram import Diagram
from copula_vae.fieldwork.identification.faults import Health
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.version import __version__


class RecordCache:
    """An entry holds while the file's size and time, the settings and our version are the same."""

    def __init__(self, folder: Path | None, settings: object) -> None:
        self._cache = Cache(folder / "records.sqlite") if folder else None
        self._settings = repr((__version__, settings))
        self._stamps: dict[Path, str] = {}

    def recall(self, given: object) -> list[Setup] | None:
        """Call it before the file is read, which a logger may still be writing."""
        if not self._cache or not isinstance(given, Path) or not given.is_file():
            return None
        key, status = str(given.resolve()), given.stat()
        self._stamps[given] = f"{status.st_size} {status.st_mtime_ns} {self._settings}"
        stamp, setups = json.loads(self._cache.get([key]).get(key, b'["", []]'))
        return [_setup(**fields) for fields in setups] if stamp == self._stamps[given] else None

    def remember(self, given: object, setups: list[Setup]) -> None:
        if self._cache and isinstance(given, Path) and given in self._stamps:
            entry = self._stamps[given], [asdict(setup) for setup in setups]
            text = json.dumps(entry, default=_plain, separators=(",", ":"))
            self._cache.put({str(given.resolve()): text.encode()})

    def forget_deleted(self) -> None:
        if self._cache:
            self._cache.keep(os.path.isfile)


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
