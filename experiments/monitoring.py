"""Simulated years of monitoring: false alarms, and how soon and how well changes are found.

    python experiments/monitoring.py [--years 20] [KIND ...]

Each year goes through the preparation and the search for lasting changes. Single surveys are not
sampled, so a false alarm here is a lasting change, a grave survey, or a run of flagged ones.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import torch
from scipy.signal import lfilter

import copula_vae as cv
from copula_vae.alerts.assessment.verdict import RUN
from copula_vae.inference.diagnosis.monitoring import monitor, p_frequencies_differ
from copula_vae.inference.diagnosis.preparation import prepare
from copula_vae.inference.monitoring.noise import HANDFUL

START = np.datetime64("2024-01-01", "s")


@dataclass(frozen=True)
class Site:
    """A simulated bridge, its weather and its monitoring. Shares are of the modulus."""

    per_day: int = 4
    baseline_days: int = 180
    modes: int = 3
    has_shapes: bool = True
    noise: tuple[float, float] = (0.01, 0.06)
    slope: float = -0.003  # for each °C
    curve: float = 0.0  # for each °C², which no term of the regression has
    frost: float = 0.02  # for each °C of frozen ground
    lag_hours: float = 12
    wander: float = 0.005
    wander_days: float = 20
    own_wander: float = 0.0  # of each frequency by itself
    outliers: float = 0.0  # the share of frequencies that are about 8 sds off
    gap_days: int = 0  # with no temperature, once in the baseline and once after it
    has_temperature: bool = True
    humidity: float = 0.0  # for each sd of it
    first_day: int | None = None  # of the year; by default any
    change: tuple[str, float] = ("zone 2", 0.92)
    stages: int = 1  # 30 days apart, each as large
    drift_days: int = 0
    days_after: int = 14  # the last stage


DAILY = {"per_day": 1, "modes": 1, "has_shapes": False, "noise": (0.001, 0.02), "wander": 0.002}
STEEL = DAILY | {"slope": -0.0005, "frost": 0.01, "lag_hours": 3, "change": ("modulus", 1.02)}
SITES = {
    "girder": Site(),
    "girder, 60 days": Site(baseline_days=60),
    "girder, 5 days": Site(baseline_days=5, frost=0, change=("zone 2", 0.88)),
    "girder, rough": Site(outliers=0.02, gap_days=21, curve=3e-5, humidity=0.005, own_wander=0.002),
    "girder, quick wander": Site(wander_days=3),
    "two-hourly": Site(
        per_day=12, baseline_days=100, has_shapes=False, noise=(0.004, 0.02), own_wander=0.002,
        outliers=0.01, frost=0.04, curve=3e-5, change=("zone 2", 0.8), days_after=2,
    ),
    "daily": Site(**STEEL, baseline_days=150, stages=2),
    "daily, rough": Site(
        **STEEL, baseline_days=150, first_day=275, curve=1e-5, outliers=0.03, gap_days=21, stages=2
    ),
    "daily, summer": Site(**STEEL, baseline_days=120, first_day=130, stages=2),
    "daily, no log": Site(**STEEL | {"frost": 0}, baseline_days=120, has_temperature=False),
    "daily, drift": Site(**STEEL | {"change": ("modulus", 0.95)}, drift_days=90),
}  # fmt: skip


def girder(site: Site) -> cv.Bridge:
    return cv.Bridge.from_dict(
        {
            "length": 48,
            "section": {"E": 35e9, "I": 0.9, "A": 4.5, "density": 2500},
            "supports": [{"x": x, "type": "pinned"} for x in (0, 24, 48)],
            "zones": 6,
            "sensors": [6, 12, 18, 30, 36, 42] if site.has_shapes else [],
            "modes": site.modes,
            "noise": dict(zip(("frequency", "shape"), site.noise, strict=True)),
        }
    )


def markov(rng: np.random.Generator, n: int, memory: float) -> np.ndarray:
    """A stationary first-order Markov process of unit variance; `memory` is in rows."""
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=n), zi=[rng.normal()])[0]


def lagged(values: np.ndarray, memory: float) -> np.ndarray:
    keep = np.exp(-1 / memory)
    return lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0]


def simulate(site: Site, bridge: cv.Bridge, seed: int, days: int, change_day: int | None = None):
    """The baseline, and the `days` that follow it."""
    rng, hours = np.random.default_rng(seed), 24 * (site.baseline_days + days)
    first = rng.integers(365) if site.first_day is None else site.first_day
    day = np.arange(hours) / 24
    air = 10 - 10 * np.cos(2 * np.pi * (day + first - 15) / 365) + 3.5 * markov(rng, hours, 96)
    air += -4 * np.cos(2 * np.pi * (day - 0.1))
    deck, humidity = lagged(air, site.lag_hours), markov(rng, hours, 48)
    modulus = 1 + site.slope * (deck - 10) + site.curve * (deck - 10) ** 2
    modulus += site.frost * lagged(np.maximum(-deck, 0), 36) + site.humidity * humidity
    modulus += site.wander * markov(rng, hours, 24 * site.wander_days)

    rows = np.arange(0, hours, 24 // site.per_day)
    n, day = len(rows), day[rows] - site.baseline_days
    states = bridge.unchanged_state.repeat(n, 1)
    if change_day is not None:
        column = [unknown.name for unknown in bridge.unknowns].index(site.change[0])
        stage = np.clip(1 + (day - change_day) // 30, 0, site.stages)
        if site.drift_days:
            stage = np.clip((day - change_day) / site.drift_days, 0, 1)
        states[:, column] = torch.from_numpy(site.change[1] ** stage)
    frequencies, shapes = (part.numpy() for part in bridge.modes_at(states))
    own = np.stack([markov(rng, n, 10 * site.per_day) for _ in range(site.modes)], 1)
    wild = np.where(rng.random(own.shape) < site.outliers, 8, 1)
    errors = site.noise[0] * wild * rng.normal(size=own.shape) + site.own_wander * own
    frequencies = frequencies * np.sqrt(modulus[rows, None]) * (1 + errors)
    peaks = np.abs(shapes).max(-1, keepdims=True, initial=0)
    shapes = shapes + site.noise[1] * peaks * rng.normal(size=shapes.shape)
    logged = air[rows] + 0.3 * rng.normal(size=n) + (0 if site.has_temperature else np.nan)
    for start in (-rng.integers(site.baseline_days), rng.integers(days)):
        logged[(day >= start) & (day < start + site.gap_days)] = np.nan
    times = START + (3600 * (rows + 24 * first)).astype("timedelta64[s]")
    return [
        cv.Measurements(
            tuple(map(str, times[part])),
            tuple(range(1, site.modes + 1)),
            frequencies[part],
            shapes[part],
            logged[part],
            times[part],
            conditions={"humidity": 70 + 10 * humidity[rows][part]} if site.humidity else {},
        )
        for part in (day < 0, day >= 0)
    ]


def follow(bridge: cv.Bridge, baseline: cv.Measurements, series: cv.Measurements):
    prepared = prepare(bridge, series, baseline, pool=False)
    found = monitor(prepared, bridge, ess=200, seed=0)
    return found, p_frequencies_differ(prepared, found) > 0.9


def measure(site: Site, years: int, first_seed: int) -> dict[str, float]:
    bridge, rows = girder(site), []
    for seed in range(first_seed, first_seed + years):
        sound, flagged = follow(bridge, *simulate(site, bridge, seed, 365))
        has_run = np.convolve(flagged, np.ones(HANDFUL)).max() >= RUN
        day = int(np.random.default_rng(seed).integers(20, 200))
        days = day + 30 * (site.stages - 1) + site.drift_days + site.days_after
        found, later = follow(bridge, *simulate(site, bridge, seed, days, day))
        dates = np.array([step.row / site.per_day for step in found.steps])
        truth = day + 30 * np.arange(site.stages)
        slack = 5 + site.drift_days / 2
        is_dated = len(dates) == len(truth) and abs(dates - truth).max() <= slack
        causes = found.steps[-1].causes if found.steps else ()
        named = [bridge.unknowns[cause.unknown].name for cause in causes if cause.p > 0.5]
        rows.append(
            {
                "false steps": bool(sound.steps),
                "false grave": (sound.is_grave & flagged).any(),
                "false runs": has_run,
                "sound flagged": flagged.mean(),
                "found": bool(found.steps),
                "dated": is_dated,
                "placed": is_dated and named == [site.change[0]],
                "changed flagged": later[-site.days_after * site.per_day :].mean(),
            }
        )
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(SITES), metavar="KIND")
    parser.add_argument("--years", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for count, kind in enumerate(arguments.kinds):
        shares = measure(SITES[kind], arguments.years, arguments.seed)
        if not count:
            print("| kind |", " | ".join(shares), "|\n|" + " --- |" * (1 + len(shares)))
        print(f"| {kind} |", " | ".join(f"{s:.1%}" for s in shares.values()), "|", flush=True)


if __name__ == "__main__":
    main()
