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

    def __init__(self, folder: Path | None, name: str, settings: object) -> None:
        self._cache = Cache(folder / f"{name}.sqlite") if folder else None
        self._settings = repr((__version__, settings))
        self._entries: dict[object, tuple[str, str]] = {}  # the key and the stamp of each

    def recall(self, given: object) -> list[Setup] | None:
        """Call it before the file is read, which a logger may still be writing."""
        paths = given if isinstance(given, tuple) else (given,)
        if not self._cache or not all(isinstance(path, Path) and path.is_file() for path in paths):
            return None
        files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
        key, wanted = self._entries[given] = str(paths[0].resolve()), f"{files} {self._settings}"
        stamp, setups = json.loads(self._cache.get([key]).get(key, b'["", []]'))
        return [_setup(**fields) for fields in setups] if stamp == wanted else None

    def remember(self, given: object, setups: list[Setup]) -> None:
        if self._cache and isinstance(given, Path | tuple) and given in self._entries:
            key, stamp = self._entries[given]
            entry = stamp, [asdict(setup) for setup in setups]
            self._cache.put(
                {key: json.dumps(entry, default=_plain, separators=(",", ":")).encode()}
            )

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
