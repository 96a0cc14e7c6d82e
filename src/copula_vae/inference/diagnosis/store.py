"""Answers kept on disk, so that a later run samples only the surveys that are new.

An answer is filed under a digest of all that it depends on, so a changed input is just not found.
"""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.cache import Cache
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.result import Status
from copula_vae.inference.diagnosis.summary import Summary
from copula_vae.vae.encoder import Encoder
from copula_vae.version import __version__

WITH_DRAWS = 20  # the latest surveys, whose draws are kept too: a report shows no others
SAVE_EVERY = 1.0  # s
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
    """Fills `summary` and `answers` from a `cache`, if there is one, and adds to it."""

    def __init__(
        self, cache: Cache | None, keys: list[str], latest: set[int], summary: Summary
    ) -> None:
        self._cache, self._keys, self._summary = cache, keys, summary
        self._draw_keys = {row: f"{keys[row]} draws" for row in latest}
        self._arrays = [*summary.statistics.values(), summary.p_each, summary.p_any]
        self._waiting: dict[str, bytes] = {}
        self._saved = time.monotonic()
        self.answers: dict[int, Answer] = {}
        found = cache.get([*keys, *self._draw_keys.values()]) if cache else {}
        for row, key in enumerate(keys):
            draws = found.get(self._draw_keys[row]) if row in latest else b""
            if key in found and draws is not None:
                self._restore(row, found[key], draws)
        self.missing = [row for row in range(len(summary.p_any)) if row not in self.answers]

    def add(self, row: int, answer: Answer) -> None:
        """Take in an answer whose statistics are in the summary."""
        self.answers[row] = answer
        if self._cache is None:
            return
        words = json.dumps(answer._replace(best=answer.best.tolist())).encode()
        numbers = np.hstack([array[row] for array in self._arrays]).tobytes()
        self._waiting[self._keys[row]] = words + b"\n" + numbers
        if row in self._draw_keys:
            self._waiting[self._draw_keys[row]] = self._summary.samples[row].tobytes()
        if time.monotonic() > self._saved + SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._cache:
            self._cache.put(self._waiting)
        self._waiting, self._saved = {}, time.monotonic()

    def tidy(self) -> None:
        """Forget the answers, and the draws, that this run had no use for."""
        if self._cache:
            used = {*self._keys, *self._draw_keys.values()}
            self._cache.keep(lambda key: key in used)

    def _restore(self, row: int, entry: bytes, draws: bytes) -> None:
        words, numbers = entry.split(b"\n", 1)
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
    store = Store(Cache(path), keys, latest, summary)
    try:
        yield store
    finally:
        store.save()
    store.tidy()


def _keys(prepared: Prepared, encoder: Encoder | None, options: object) -> list[str]:
    """For each survey, a digest of it as the likelihood sees it, the model and the options."""
    bridge = prepared.bridge
    uniform = torch.from_numpy(np.random.default_rng(0).random((PROBES, len(bridge.unknowns))))
    modes = bridge.modes_at(bridge.joint_prior.icdf(uniform))
    weights = [*encoder.state_dict().values()] if encoder else []
    weights += [prepared.table.about] if prepared.table else []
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
