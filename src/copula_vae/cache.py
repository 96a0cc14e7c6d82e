"""What took long to compute, kept on disk for a later run. A cache that fails only costs time."""

import functools
import hashlib
import io
import os
import sqlite3
import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from platformdirs import user_cache_path

from copula_vae.version import __version__

Arrays = Mapping[str, Any]
T = TypeVar("T")

FOLDER_VARIABLE = "COPULA_VAE_CACHE"  # another folder for arrays, or `off`
MOST_BYTES = 4 * 2**30  # of arrays: a few models of the largest size
LAYOUT = 1  # raise it when what an entry holds, or how that is computed, changes
WAIT = 20.0  # s, for another process to finish writing
PART_BYTES = 2**24  # SQLite copies a value whole, and takes none over 1 GB

# An entry's part 0 is its checksum, with the time of its last use. The others are its bytes.
_TABLE = "copula_vae_cache (key BLOB, part INT, used REAL, bytes BLOB, PRIMARY KEY (key, part))"
_TABLE_OF_0_1 = b"answers (key TEXT PRIMARY KEY, words TEXT, numbers BLOB, draws BLOB)"
_APPLICATION_ID = b"cVAE"  # bytes 68 to 71 of the file
# The errors that a sound file can give. Any other means damage.
_UNAVAILABLE = ("BUSY", "CANTOPEN", "FULL", "IOERR", "LOCKED", "NOLFS", "PERM", "READONLY")


class Cache:
    """Bytes by key, in an SQLite file. A fault raises nothing, and the first gives a warning."""

    def __init__(self, path: Path) -> None:
        self._path, self._has_warned, self._is_locked = path, False, False

    def get(self, keys: Iterable[str]) -> dict[str, bytes]:
        """Those of the entries that are there, and whole."""

        def read(database: sqlite3.Connection) -> dict[str, bytes]:
            query = "SELECT bytes FROM copula_vae_cache WHERE key = ? ORDER BY part"
            found = {}
            for key in keys:
                rows = database.execute(query, (os.fsencode(key),))
                if first := rows.fetchone():
                    value = io.BytesIO()
                    value.writelines(part for (part,) in rows)
                    if first[0] == _checksum(key, value.getvalue()):
                        found[key] = value.getvalue()
                    else:
                        self._warn("an entry of this cache is damaged, and is made again.")
            return found

        return self._transact(read) or {}

    def put(self, entries: Mapping[str, bytes]) -> None:
        def write(database: sqlite3.Connection) -> None:
            _delete(database, entries)
            for key, value in entries.items():
                view, starts = memoryview(value), range(0, len(value), PART_BYTES)
                parts = _checksum(key, value), *(view[i : i + PART_BYTES] for i in starts)
                rows = [(os.fsencode(key), i, time.time(), part) for i, part in enumerate(parts)]
                database.executemany("INSERT INTO copula_vae_cache VALUES (?, ?, ?, ?)", rows)

        self._transact(write)

    def touch(self, key: str) -> None:
        """Counts an entry as just used."""
        query = "UPDATE copula_vae_cache SET used = ? WHERE key = ? AND part = 0"
        self._transact(lambda database: database.execute(query, (time.time(), os.fsencode(key))))

    def keep(self, is_wanted: Callable[[str], bool] = bool, room: float = np.inf) -> None:
        """Deletes all but the wanted entries that were last used and fit in `room` bytes."""

        def delete(database: sqlite3.Connection) -> None:
            query = (
                "SELECT key, sum(total(length(bytes))) OVER (ORDER BY max(used) DESC) "
                "FROM copula_vae_cache GROUP BY key"
            )
            rows = [(os.fsdecode(key), total) for key, total in database.execute(query)]
            _delete(database, [key for key, total in rows if total > room or not is_wanted(key)])

        self._transact(delete)

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T | None:
        """A connection lasts for one transaction, which is safe across threads and forks."""
        if self._is_locked:
            return None
        try:
            is_new = self._claim_file()
            with closing(sqlite3.connect(self._path, timeout=WAIT)) as database, database:
                if is_new:
                    database.executescript(
                        f"BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS {_TABLE}; "
                        f"PRAGMA application_id = {int.from_bytes(_APPLICATION_ID)}; COMMIT"
                    )
                return work(database)
        except (OSError, sqlite3.Error, TypeError, ValueError) as error:
            code = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            self._is_locked = code == "BUSY"  # so as to wait only once
            if isinstance(error, OSError) or code.startswith(_UNAVAILABLE):
                self._warn(
                    f"this cache cannot be used ({getattr(error, 'strerror', None) or error}), so "
                    "later runs will repeat the work. It needs a file of its own, on a disk "
                    "that is writable, has room and allows locks."
                )
            else:
                with suppress(OSError):
                    self._path.unlink()
                self._warn("this cache is damaged, and is made again.")
            return None

    def _claim_file(self) -> bool:
        """Whether the table has yet to be made. Raises an `OSError` if the file is not ours.

        Two marks, far apart, each say that it is ours, so that damage to one does not hide it.
        """
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if not self._path.exists():
            return True
        if self._path.is_file():
            with self._path.open("rb") as file:
                page = file.read(4096)
            if page[68:72] == _APPLICATION_ID or _TABLE.encode() in page:
                return False
            if len(page) < 100 and b"SQLite format 3\0".startswith(page[:16]):
                return True  # it is empty, or ends within SQLite's header
            if _TABLE_OF_0_1 in page and page.count(b"CREATE ") == 1:
                self._path.unlink()  # its answers are another version's
                return True
        raise FileExistsError("something else has its name, and is left as it is")

    def _warn(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(f"{self._path}: {message}", stacklevel=2)


def _checksum(key: str, value: bytes) -> bytes:
    return zlib.crc32(value, zlib.crc32(os.fsencode(key))).to_bytes(4)


def _delete(database: sqlite3.Connection, keys: Iterable[str]) -> None:
    rows = [(os.fsencode(key),) for key in keys]
    database.executemany("DELETE FROM copula_vae_cache WHERE key = ?", rows)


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
    if (cache := _of_arrays()) is None or not (entry := cache.get([key])):
        return None
    cache.touch(key)
    with suppress(ValueError):  # it holds objects, which only pickle could read
        return dict(np.load(io.BytesIO(entry[key]), allow_pickle=False))
    return None


def store(key: str, arrays: Arrays) -> None:
    size = sum(np.asarray(array).nbytes for array in arrays.values())
    if (cache := _of_arrays()) is None or size > MOST_BYTES / 2:
        return
    np.savez(entry := io.BytesIO(), **arrays)
    cache.keep(room=MOST_BYTES - size)
    cache.put({key: entry.getvalue()})


def _of_arrays() -> Cache | None:
    folder = os.environ.get(FOLDER_VARIABLE) or user_cache_path("copula-vae", appauthor=False)
    return None if folder == "off" else _in_folder(Path(folder).expanduser().absolute())


@functools.cache  # so that a process warns once
def _in_folder(folder: Path) -> Cache:
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True)  # it holds the user's models
    return Cache(folder / "arrays.sqlite")
