"""Diagnoses built from chosen samples, so that each case of the report can be staged."""

from dataclasses import replace

import numpy as np
import pytest

from copula_vae.inference.diagnosis.monitored import Monitoring, Step, StepCause
from copula_vae.inference.diagnosis.result import Changes, Diagnosis
from copula_vae.inference.quality.logbook import Logbook
from copula_vae.inference.quality.vetting import vet
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements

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


DECK = TWO_SPAN | {
    "name": "Deck",
    "length": 24,
    "section": {"E": 35e9, "I": 0.16, "J": 0.012, "A": 1.1, "density": 2500},
    "supports": [{"x": x, "type": "pinned"} for x in (0, 24)],
    "deck": {"girders": [0, 2.6, 5.2, 7.8], "slab": {"I": 0.0013, "J": 0.0026}},
    "zones": 3,
    "sensors": [{"x": x, "y": y} for y in (0, 2.6, 5.2, 7.8) for x in (5, 12, 19)],
}


def stage(
    factors,
    sd=0.015,
    draws=400,
    samples=None,
    bridge=None,
    hours=None,
    others=None,
    steps=None,
    grave=(),
    **fields,
):
    """A diagnosis whose zones' posteriors are normal about `factors` (n, zones), or are `samples`.

    `bridge` is one, or keys that replace those of TWO_SPAN. `others` gives the unknowns that are
    not zones a value by name, which broadcasts to (n, draws); the rest are unchanged. `steps`
    makes it a series, with lasting changes (row, unknown or None, value) and `grave` rows.
    """
    rng = np.random.default_rng(0)
    factors = np.atleast_2d(factors)
    n, zones = factors.shape
    if not isinstance(bridge, Bridge):
        bridge = Bridge.from_dict(TWO_SPAN | {"zones": zones} | (bridge or {}))
    if samples is None:
        samples = factors[:, None] + sd * rng.standard_normal((n, draws, zones), np.float32)
    samples = np.clip(samples, bridge.prior.lower, 1.1).astype(np.float32)
    changes, has_changed = stage_changes(bridge.unknowns[zones:], others or {}, samples, rng)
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
        p_stiffer=(samples > 1.1).mean(1),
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
        changes=changes,
        p_changed=((samples < 0.9).any(-1) | has_changed).mean(-1),
        at_bound=np.pad(q025 < bridge.prior.lower + 0.01, ((0, 0), (0, len(changes.unknowns)))),
        has_baseline=True,
        as_built=(),
    )
    if steps is not None:
        fields["monitoring"] = stage_monitoring(diagnosis, steps, grave, rng)
    d = replace(diagnosis, **fields)
    modes = tuple(range(1, bridge.n_modes + 1)), d.measured_frequencies, d.measured_shapes
    surveys = Measurements(d.labels, *modes, d.temperatures, d.timestamps)
    return replace(d, vetted=vet(bridge, surveys, None, Logbook()))


def stage_monitoring(diagnosis, steps, grave, rng):
    (n, d), names = diagnosis.fitted_frequencies.shape, [u.name for u in diagnosis.bridge.unknowns]
    measured = diagnosis.fitted_frequencies * rng.normal(1, 0.005, (n, d))

    def step(row, name, value):
        ends = value - 0.02, value, value + 0.02
        causes = (StepCause(names.index(name), 0.99, value, 0.01, *ends),) if name else ()
        is_back, shifts = value > 1, np.full(d, (value - 1) / 10)
        flags = is_back, is_back, False
        return Step(int(row), int(row), causes, float(not name), shifts, 50.0, *flags)

    return Monitoring(
        names=tuple(f"mode {m + 1}" for m in range(d)),
        measured=measured,
        corrected=measured,
        healthy=measured[0],
        damping=np.full((n, d), 0.012),
        distance=rng.random(n),
        is_grave=np.isin(np.arange(n), grave),
        steps=tuple(step(*each) for each in steps),
        least_loss=np.linspace(0.04, 0.2, diagnosis.bridge.n_zones),
    )


def stage_changes(unknowns, values, zone_draws, rng):
    """Their posteriors, and whether any has changed in each draw."""
    draws = 0.003 * rng.standard_normal((*zone_draws.shape[:2], len(unknowns)), np.float32)
    assert set(values) <= {unknown.name for unknown in unknowns}
    changed = np.zeros(draws.shape, bool)
    for k, unknown in enumerate(unknowns):
        value = draws[..., k] + values.get(unknown.name, unknown.effect.unchanged)
        draws[..., k] = value.clip(unknown.prior.lower, unknown.prior.upper)
        changed[..., k] = (value < unknown.unchanged[0]) | (value > unknown.unchanged[1])
    quantiles = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    moments = draws.mean(1, dtype=float), draws.std(1, dtype=float)
    return Changes(unknowns, *moments, *quantiles, changed.mean(1), draws), changed.any(-1)


def truss_keys(panels=6, drawn=True):
    """The bridge file of a flat Warren truss on pins, by its matrices, with a zone a panel."""
    nodes = np.array([(2.0 * i, 3.0 * (i % 2)) for i in range(2 * panels + 1)])
    bars = [(i, i + step) for i in range(len(nodes)) for step in (1, 2) if i + step < len(nodes)]
    zones = np.zeros((panels, nodes.size, nodes.size))
    for a, b in bars:
        line, stretch = nodes[b] - nodes[a], np.zeros(nodes.shape)
        stretch[[a, b]] = -line, line
        zones[a // 2] += 1e9 * np.outer(stretch, stretch) / np.linalg.norm(line) ** 3
    matrices = {
        "stiffness": zones.sum(0),
        "mass": 2000 * np.eye(nodes.size),
        "zones": [{"name": f"panel {k + 1}", "matrix": zone} for k, zone in enumerate(zones)],
        "held": [1, 2, nodes.size],
    }
    if drawn:
        matrices |= {"coordinates": nodes.repeat(2, 0), "directions": [1, 2] * len(nodes)}
    sensors = [{"name": f"L{k}", "dof": 4 * k + 2} for k in range(1, panels)]
    noise = TWO_SPAN["noise"]
    return {"name": "Truss", "matrices": matrices, "sensors": sensors, "modes": 3, "noise": noise}


@pytest.fixture(scope="session")
def structures():
    """A bridge for each way of drawing one, but the beam's."""
    girders = [2.0 * g for g in range(12)]
    wide = DECK | {
        "name": "Wide skew deck",
        "deck": DECK["deck"]
        | {"girders": girders, "skew": 20, "cross_beams": [{"x": 12, "I": 1e-2}]},
        "zones": 9,
        "sensors": [{"x": x, "y": y} for y in (0, 7, 14, 22) for x in (5, 12, 19)],
        "elements": 10,
    }
    keys = {"deck": DECK, "wide": wide, "truss": truss_keys(), "named": truss_keys(drawn=False)}
    return {name: Bridge.from_dict(own) for name, own in keys.items()}


@pytest.fixture(scope="session")
def staged():
    return stage


@pytest.fixture(scope="session")
def truss():
    return truss_keys
