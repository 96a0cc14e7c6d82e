"""A baseline inside a model file. The fit as built and the weather model follow from it."""

import hashlib
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import torch
from torch import Tensor

from copula_vae.physics.observation.measurements import Measurements


def describe_baseline(baseline: Measurements) -> dict[str, Any]:
    """As tensors and builtins. A model is passed around, so it keeps no folder's name."""
    sources = tuple(PurePath(source).name for source in baseline.sources)
    fields = vars(replace(baseline, sources=sources, read_as=()))
    return _stored(fields | {"timestamps": baseline.timestamps.astype("M8[s]").astype(np.int64)})


def rebuild_baseline(stored: dict[str, Any]) -> Measurements:
    fields = _restored(stored)
    baseline = Measurements(**fields | {"timestamps": fields["timestamps"].astype("M8[s]")})
    if baseline.shapes.shape[:2] != (len(baseline), len(baseline.mode_numbers)):
        raise ValueError("its baseline's parts differ in size")
    return baseline


def digest_of(baseline: Measurements) -> str:
    """The same for the same surveys, whatever their labels and their files' names."""
    conditions = [baseline.conditions[name] for name in sorted(baseline.conditions)]
    times = baseline.timestamps.astype("M8[s]").astype(np.int64)
    noise = [sd for sd in (baseline.frequency_sd, baseline.shape_sd) if sd is not None]
    parts = baseline.frequencies, baseline.shapes, baseline.temperatures, times
    digest = hashlib.sha256(repr(tuple(map(int, baseline.mode_numbers))).encode())
    for part in (*parts, *noise, *conditions):
        digest.update(np.nan_to_num(np.asarray(part, float), nan=np.inf).tobytes())
    return digest.hexdigest()[:12]


def _stored(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _stored(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return tuple(map(_stored, value))
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    return value.item() if isinstance(value, np.generic) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(each) for key, each in value.items()}
    return value.numpy() if isinstance(value, Tensor) else value
