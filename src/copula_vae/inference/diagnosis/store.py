"""Answers kept on disk, so that a later run samples only the surveys that are new.

An answer is filed under a digest of all that it depends on, so a changed input is just not found.
"""

import json
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.cache import Cache, key_of
from copula_vae.inference.diagnosis.inference import Answer
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.result import Status
from copula_vae.inference.diagnosis.summary import STATISTICS, Summary
from copula_vae.vae.encoder import Encoder

WITH_DRAWS = 20  # the latest surveys, whose draws are kept too: a report shows no others
SAVE_EVERY = 1.0  # s


def with_store(
    new_rows: Iterator[int], summary: Summary, path: Path, encoder: Encoder | None, options: object
) -> Generator[int, None, None]:
    """Each row as it enters the `summary`: first from the file `path`, and then from `new_rows`.

    The new answers are saved as they come, and the file forgets those that this run had no use for.
    """
    cache, keys = Cache(path), _keys(summary.prepared, encoder, options)
    latest = summary.prepared.frequencies.order[-WITH_DRAWS:].tolist() if len(keys) > 1 else [0]
    draw_keys = {row: f"{keys[row]} draws" for row in latest}
    used = {*keys, *draw_keys.values()}
    found = cache.get(used)
    for row, key in enumerate(keys):
        draws = found.get(draw_keys[row]) if row in draw_keys else b""
        if key in found and draws is not None:
            _restore(summary, row, found[key], draws)
            yield row

    waiting, saved = {}, time.monotonic()
    try:
        for row in new_rows:
            answer = summary.answers[row]
            words = json.dumps(answer._replace(best=answer.best.tolist())).encode()
            waiting[keys[row]] = words + b"\n" + summary.statistics[row].tobytes()
            if row in draw_keys:
                waiting[draw_keys[row]] = summary.samples[row].tobytes()
            if time.monotonic() > saved + SAVE_EVERY:
                cache.put(waiting)
                waiting, saved = {}, time.monotonic()
            yield row
    finally:
        cache.put(waiting)
    cache.keep(used.__contains__)


def _restore(summary: Summary, row: int, entry: bytes, draws: bytes) -> None:
    words, numbers = entry.split(b"\n", 1)
    answer = Answer(*json.loads(words))
    summary.answers[row] = answer._replace(best=np.array(answer.best), status=Status(answer.status))
    summary.statistics[row] = np.frombuffer(numbers, STATISTICS)
    samples, shape = np.frombuffer(draws, np.float32), summary.samples.shape[1:]
    summary.samples[row] = np.resize(samples, shape) if draws else np.nan


def _keys(prepared: Prepared, encoder: Encoder | None, options: object) -> list[str]:
    """For each survey, a digest of it as the likelihood sees it, the model and the options."""
    bridge, cases = prepared.bridge, prepared.cases
    # The modes of a few states stand for the structure.
    uniform = torch.from_numpy(np.random.default_rng(0).random((3, len(bridge.unknowns))))
    arrays = [bridge.modes_at(bridge.joint_prior.icdf(uniform)).frequencies]
    arrays += encoder.state_dict().values() if encoder else []
    arrays += [torch.from_numpy(prepared.table.about)] if prepared.table else []
    described = options, bridge.unknowns, bridge.sensors, bridge.noise, bridge.prior
    common = key_of(described, prepared.is_mixed, *map(_rounded, arrays))
    parts = *cases.observation, cases.joined, cases.correlation
    rows = np.hstack([_rounded(part).reshape(len(part), -1) for part in parts])
    each = zip(prepared.labels, prepared.messages, rows, strict=True)
    return [key_of(common, *survey) for survey in each]


def _rounded(array: Any) -> Array:
    """Rounded, since the last bits of a sum depend on how many rows were worked on together."""
    rounded = np.asarray(array, dtype=float).round(9) + 0.0
    return np.nan_to_num(rounded, nan=np.inf).astype(np.float32)
