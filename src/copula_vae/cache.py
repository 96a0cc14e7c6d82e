"""Arrays that took long to compute, kept on disk under a hash of all that they came from.

A cache that is missing, full, read-only or damaged only costs time.
"""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from copula_vae.errors import InputError
from copula_vae.files import atomic
from copula_vae.version import __version__

Arrays = Mapping[str, Any]

FOLDER_VARIABLE = "COPULA_VAE_CACHE"  # another folder, or `off`
MOST_BYTES = 4 * 2**30  # a few models of the largest size
LAYOUT = 1  # raise it when what an entry holds, or how that is computed, changes
SUFFIX = ".cache"  # nothing else in the folder is ever deleted


def key_of(*contents: Any) -> str:
    """A hash of arrays, bytes, files' contents, and builtins whose `repr` says all about them."""
    digest = hashlib.sha256(repr((__version__, LAYOUT)).encode())
    for content in contents:
        if isinstance(content, np.ndarray):
            digest.update(f"{content.dtype}{content.shape}".encode())
            digest.update(np.ascontiguousarray(content).data)
        elif isinstance(content, Path):
            with content.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        elif isinstance(content, bytes):
            digest.update(f"bytes({len(content)})".encode())
            digest.update(content)
        else:
            digest.update(f"({content!r})".encode())
    return digest.hexdigest()


def cached(key: str, compute: Callable[[], Arrays]) -> Arrays:
    """The entry under `key`, which is computed and stored if there is none."""
    if (arrays := load(key)) is None:
        store(key, arrays := compute())
    return arrays


def load(key: str) -> Arrays | None:
    if (path := _path(key)) is None:
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as entry:
            arrays = dict(entry)  # which checks each array's CRC
        is_own = arrays.pop("key") == key
    except Exception:  # none yet, or damaged in any of the ways that zipfile and NumPy report
        return None
    with suppress(OSError):
        os.utime(path)  # the least recently used go first
    return arrays if is_own else None


def store(key: str, arrays: Arrays) -> None:
    size = sum(np.asarray(array).nbytes for array in arrays.values())
    if (path := _path(key)) is None or size > MOST_BYTES / 2:
        return
    with suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds the user's models
        _evict(path.parent, MOST_BYTES - size)
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, key=key, **arrays)


def _path(key: str) -> Path | None:
    folder = os.environ.get(FOLDER_VARIABLE) or user_cache_path("copula-vae", appauthor=False)
    return None if folder == "off" else Path(folder).expanduser() / f"{key}{SUFFIX}"


def _evict(folder: Path, room: int) -> None:
    """Deletes the oldest entries, and what a killed writer left, until the rest fit in `room`."""
    patterns = "[0-9a-f]" * 64 + SUFFIX, f".*.part{SUFFIX}"
    entries = [(path.stat(), path) for pattern in patterns for path in folder.glob(pattern)]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
