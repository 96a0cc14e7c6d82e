"""Diagnoses built from chosen samples, so that each case of the report can be staged."""

import json
from dataclasses import replace

import numpy as np
import pytest

from copula_vae.bridge import Bridge
from copula_vae.diagnosis.result import Changes, Diagnosis

TWO_SPAN = {
    "name": "Two-span girder",
    "length": 40,
    "section": {"E": 35e9, "I": 0.9, "A": 4.5, "density": 2500},
    "supports": [{"x": x, "type": "pinned"} for x in (0, 18, 40)],
    "zones": 8,
    "sensors": [3.5, 7, 11, 14.5, 22.5, 26.5, 31, 35.5],
    "modes": 4,
    "noise": {"frequency": 0.005, "shape": 0.02},
}


def stage(factors, sd=0.015, draws=400, samples=None, bridge=None, hours=None, **fields):
    """A diagnosis whose posteriors are normal about `factors` (n, zones), or are `samples`."""
    rng = np.random.default_rng(0)
    factors = np.atleast_2d(factors)
    n, zones = factors.shape
    bridge = Bridge.from_dict(TWO_SPAN | {"zones": zones} | (bridge or {}))
    if samples is None:
        samples = factors[:, None] + sd * rng.standard_normal((n, draws, zones), np.float32)
    samples = np.clip(samples, 0.5, 1.1).astype(np.float32)
    frequencies, shapes = (part.numpy() for part in bridge.healthy_modes())
    shapes = shapes / np.abs(shapes).max(-1, keepdims=True, initial=0)
    times = np.full(n, "NaT", "datetime64[s]")
    if hours is not None:
        times = np.datetime64("2025-01-01", "s") + (3600 * np.asarray(hours)).astype(int)
    q025, q50, q975 = np.quantile(samples, [0.025, 0.5, 0.975], axis=1)
    diagnosis = Diagnosis(
        bridge=bridge,
        labels=tuple(f"survey {i + 1}" for i in range(n)),
        timestamps=times,
        temperatures=np.full(n, np.nan),
        threshold=0.9,
        mean=samples.mean(1, dtype=float),
        sd=samples.std(1, dtype=float),
        q025=q025,
        q50=q50,
        q975=q975,
        p_damaged=(samples < 0.9).mean(1),
        samples=samples,
        method=("importance",) * n,
        ess=np.full(n, 1200.0),
        fit_p_value=np.full(n, 0.4),
        status=("ok",) * n,
        messages=("",) * n,
        measured_frequencies=np.tile(1.002 * frequencies, (n, 1)),
        measured_shapes=shapes + 0.02 * rng.standard_normal((n, *shapes.shape)),
        fitted_frequencies=np.tile(frequencies, (n, 1)),
        fitted_shapes=np.tile(shapes, (n, 1, 1)),
        notes=(),
        rejected={},
        settings={"model": "model.pt", "baseline": "none"},
        changes=Changes((), *np.empty((6, n, 0)), samples[..., :0]),
        p_changed=(samples < 0.9).any(-1).mean(-1),
        at_bound=q025 < 0.51,
        has_baseline=True,
        as_built=(),
    )
    return replace(diagnosis, **fields)


def record_run(folder, status="finished", error=None, metrics=None, **config):
    folder.mkdir(parents=True)
    config = {"seed": 0, "objective": "elbo"} | config
    (folder / "run.json").write_text(
        json.dumps({"status": status, "error": error, "config": config})
    )
    if status == "finished":
        usual = {"mse": 0.003, "mae": 0.04, "coverage95": 0.95, "mace": 0.02, "all": 9.0}
        (folder / "metrics.json").write_text(json.dumps(usual | (metrics or {})))


@pytest.fixture(scope="session")
def staged():
    return stage


@pytest.fixture(scope="session")
def recorded():
    return record_run
