"""Modes from simulated records of the reference bridges, and the diagnoses made from them."""

import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Setup, table

import copula_vae as cv
from copula_vae.arrays import Array
from copula_vae.physics.observation.mac import mac

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/simulate_records.py"))
Site, simulate_record = EXAMPLE["Site"], EXAMPLE["simulate_record"]
REFERENCE = Path(__file__).parents[1] / "tests/reference"
# Each bridge's noise-free modes, and the zone that its second state has lost, from 0.
CASES = {"events": ("exact_modes.csv", 6), "deck": ("drawn_modes.csv", 1)}
DAMPING = (0.008, 0.025)  # each mode's is drawn between these
FALSE_ERROR, FALSE_MAC = 0.02, 0.9


def run(setup: Setup) -> Iterator[str]:
    count, modal, diagnosed = setup.size(10, 2), [], []
    for name, (file, zone) in CASES.items():
        bridge = cv.Bridge.from_file(REFERENCE / name / "bridge.yaml")
        states = pd.read_csv(REFERENCE / name / file).groupby("measurement", sort=False)
        healthy, damaged = (
            (rows.frequency_hz.to_numpy(), rows.iloc[:, 3:].to_numpy()) for _, rows in states
        )
        truths = healthy, healthy, damaged
        found = [survey(bridge, truth, count, 100 * i) for i, truth in enumerate(truths)]
        modal.append((name, *scores(found, truths)))
        same, changed = (cv.diagnose(bridge, later, baseline=found[0]) for later in found[1:])
        located = ((changed.p_damaged > 0.5) == (np.arange(bridge.n_zones) == zone)).all(1)
        alarms, factor = int((same.p_changed > 0.5).sum()), float(changed.mean[:, zone].mean())
        passed = sum(status == "ok" for status in (*same.status, *changed.status))
        diagnosed.append(
            (name, f"{alarms} of {count}", f"{located.sum()} of {count}", factor, passed)
        )
    header = "bridge", "modes", "within 0.6% and MAC 0.99", "false", "rms error (%)", "least MAC"
    yield table((*header, "scatter / stated: frequency", "shape"), modal)
    yield table(("bridge", "false alarms", "loss located alone", "its factor", "`ok`"), diagnosed)


def survey(
    bridge: cv.Bridge, modes: tuple[Array, Array], count: int, seed: int
) -> cv.Identification:
    """Ten-minute records, each with its own traffic, damping and tone."""
    random = np.random.default_rng(seed)
    records = [
        simulate_record(
            *modes,
            random.uniform(*DAMPING, len(modes[0])),
            Site(tone_hz=random.uniform(3, 30)),
            seed + 1 + i,
        )
        for i in range(count)
    ]
    return cv.identify(records, bridge, rate=Site.rate)


def scores(
    found: list[cv.Identification], truths: tuple[tuple[Array, Array], ...]
) -> tuple[int | float, ...]:
    parts = []
    for one, truth in zip(found, truths, strict=True):
        frequencies, shapes = (values[: len(one.mode_numbers)] for values in truth)
        fitted = shapes * (one.shapes * shapes).sum(-1)[..., None] / (shapes**2).sum(-1)[:, None]
        by_frequency = ((one.frequencies - frequencies) / one.frequency_sd) ** 2
        by_shape = ((one.shapes - fitted) ** 2).mean(-1) / one.shape_sd**2
        errors = np.abs(one.frequencies / frequencies - 1)
        parts.append((errors, mac(one.shapes, shapes), by_frequency, by_shape))
    errors, macs, by_frequency, by_shape = np.concatenate(parts, 1)
    return (
        errors.size,
        int(((errors < 0.006) & (macs > 0.99)).sum()),
        int(((errors > FALSE_ERROR) | (np.isfinite(errors) & (macs < FALSE_MAC))).sum()),
        float(100 * np.sqrt(np.nanmean(errors**2))),
        float(macs[np.isfinite(errors)].min()),
        *(float(np.sqrt(np.nanmean(squares))) for squares in (by_frequency, by_shape)),
    )
