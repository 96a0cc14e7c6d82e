"""Answers kept on disk, so that a later run samples only the surveys that are new.

An answer is filed under a digest of all that it depends on, so a changed input is just not found.
The file is SQLite's, whose transactions survive a killed process.
"""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.files import make_folder
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.result import Status
from copula_vae.inference.diagnosis.summary import Summary
from copula_vae.vae.encoder import Encoder
from copula_vae.version import __version__

WITH_DRAWS = 20  # the latest surveys, whose draws are kept too: a report shows no others
SAVE_EVERY, WAIT = 1.0, 60.0  # seconds: between commits, and for another run's to end
PROBES = 3  # states whose modes stand for the structure


class Answer(NamedTuple):
    """What is said of one survey, beside the statistics of its draws."""

    method: str
    ess: float
    p_value: float
    best: Array
    status: Status
    message: str


class Store:
    """Fills `summary` and `answers` from a `database`, if there is one, and adds to it."""

    def __init__(
        self,
        database: sqlite3.Connection | None,
        keys: list[str],
        latest: set[int],
        summary: Summary,
    ) -> None:
        self._database, self._keys, self._latest, self._summary = database, keys, latest, summary
        self._arrays = [*summary.statistics.values(), summary.p_each, summary.p_any]
        self._waiting: list[tuple[str, str, bytes, bytes | None]] = []
        self._saved = time.monotonic()
        self.answers: dict[int, Answer] = {}
        for row, key in enumerate(keys if database else ()):
            self._restore(row, key)
        self.missing = [row for row in range(len(summary.p_any)) if row not in self.answers]

    def add(self, row: int, answer: Answer) -> None:
        """Take in an answer whose statistics are in the summary."""
        self.answers[row] = answer
        if self._database is None:
            return
        words = json.dumps(answer._replace(best=answer.best.tolist()))
        numbers = np.hstack([array[row] for array in self._arrays]).tobytes()
        draws = self._summary.samples[row].tobytes() if row in self._latest else None
        self._waiting.append((self._keys[row], words, numbers, draws))
        if time.monotonic() > self._saved + SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._database:
            with self._database as database:
                database.executemany("REPLACE INTO answers VALUES (?, ?, ?, ?)", self._waiting)
        self._waiting, self._saved = [], time.monotonic()

    def tidy(self) -> None:
        """Forget the answers, and the draws, that this run had no use for."""
        if self._database:
            keys, latest = set(self._keys), {self._keys[row] for row in self._latest}
            with self._database as database:
                found = database.execute("SELECT key, draws IS NOT NULL FROM answers").fetchall()
                unused = [(key,) for key, _ in found if key not in keys]
                database.executemany("DELETE FROM answers WHERE key = ?", unused)
                older = [(key,) for key, has_draws in found if has_draws and key not in latest]
                database.executemany("UPDATE answers SET draws = NULL WHERE key = ?", older)

    def _restore(self, row: int, key: str) -> None:
        assert self._database is not None
        query = "SELECT words, numbers, draws FROM answers WHERE key = ?"
        words, numbers, draws = self._database.execute(query, (key,)).fetchone() or ("", b"", None)
        if not words or (draws is None and row in self._latest):
            return
        method, ess, p_value, best, status, message = json.loads(words)
        values = np.frombuffer(numbers)
        for array in self._arrays:
            size = array[row].size
            array[row], values = values[:size].reshape(array[row].shape), values[size:]
        samples = self._summary.samples
        samples[row] = (
            np.resize(np.frombuffer(draws, np.float32), samples.shape[1:]) if draws else np.nan
        )
        self.answers[row] = Answer(method, ess, p_value, np.array(best), Status(status), message)


@contextmanager
def open_store(
    path: Path | None,
    prepared: Prepared,
    encoder: Encoder | None,
    options: object,
    summary: Summary,
) -> Iterator[Store]:
    """The store in the file `path`, for answers to these surveys with these `options`."""
    if path is None:
        yield Store(None, [], set(), summary)
        return
    keys, n = _keys(prepared, encoder, options), len(prepared.labels)
    latest = set(prepared.frequencies.order[-WITH_DRAWS:].tolist()) if n > 1 else {0}
    try:
        with closing(_connect(path)) as database:
            store = Store(database, keys, latest, summary)
            try:
                yield store
            finally:
                store.save()
            store.tidy()
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: earlier answers cannot be kept here ({error}). Check that the disk has room "
            "and that no other run is using it, or delete the file."
        ) from error


def _connect(path: Path) -> sqlite3.Connection:
    """A damaged file is begun again, since all that it held can be worked out anew."""
    make_folder(path.parent)
    try:
        return _checked(path)
    except sqlite3.OperationalError:  # locked, or not writable
        raise
    except sqlite3.DatabaseError:
        path.unlink()
        return _checked(path)


def _checked(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=WAIT)
    try:
        database.execute(
            "CREATE TABLE IF NOT EXISTS answers "
            "(key TEXT PRIMARY KEY, words TEXT, numbers BLOB, draws BLOB)"
        )
        if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it is damaged")
    except sqlite3.Error:
        database.close()
        raise
    return database


def _keys(prepared: Prepared, encoder: Encoder | None, options: object) -> list[str]:
    """For each survey, a digest of it as the likelihood sees it, the model and the options."""
    bridge = prepared.bridge
    uniform = torch.from_numpy(np.random.default_rng(0).random((PROBES, len(bridge.unknowns))))
    modes = bridge.modes_at(bridge.joint_prior.icdf(uniform))
    weights = encoder.state_dict().values() if encoder else ()
    described = __version__, options, bridge.unknowns, bridge.sensors, bridge.noise, bridge.prior
    common = _digest(
        repr((described, prepared.is_mixed)), *map(_rounded, (modes.frequencies, *weights))
    )
    parts = *prepared.observation, prepared.joined, prepared.cases.correlation
    rows = np.hstack([_rounded(part).reshape(len(part), -1) for part in parts])
    return [
        _digest(repr((common, label, message)), rows[row])
        for row, (label, message) in enumerate(zip(prepared.labels, prepared.messages, strict=True))
    ]


def _digest(text: str, *arrays: Array) -> str:
    digest = hashlib.sha256(text.encode(errors="backslashreplace"))
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _rounded(array: Any) -> Array:
    """The last bits of a sum depend on how many rows were worked on together."""
    rounded = np.asarray(array, dtype=float).round(9) + 0.0
    return np.nan_to_num(rounded, nan=np.inf).astype(np.float32)
