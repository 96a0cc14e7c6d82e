"""Write simulated records of accelerations for a bridge file, to try `copula-vae identify` on.

    python examples/simulate_records.py examples/two_span.yaml --out records/healthy --count 6
    python examples/simulate_records.py examples/two_span.yaml --out records/today --damage 8=0.72

Each has passing traffic, sensor noise, a machine's tone, offsets and drift. As with any real
bridge, the structure is not quite as drawn, and each sensor has a gain of its own. The tests
and benchmarks of `identify` take their records from `simulate_record` too.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft

import copula_vae as cv
from copula_vae.arrays import Array

AS_BUILT = 0.95  # the frequencies, as a share of the model's
GAIN_ERROR = 0.03
GRAVITY = 9.81  # m/s²
TYPICAL_MOTION = 0.02  # m/s², rms
CROSSING = 3.0  # s that a vehicle spends on the bridge
BACKGROUND = 0.15  # the force between vehicles, as a share of a typical vehicle's


@dataclass(frozen=True)
class Site:
    """How a record is taken, and what disturbs it. Shares are of the rms motion."""

    seconds: float = 600.0
    rate: float = 200.0  # Hz
    vehicles_a_minute: float = 4.0
    noise: float = 0.2
    tone_hz: float = 12.3  # a machine that runs steadily nearby
    tone: float = 0.5
    drift: float = 2.0


def simulate_record(
    frequencies: ArrayLike,
    shapes: ArrayLike,
    damping: ArrayLike = 0.015,
    site: Site | None = None,
    seed: int = 0,
) -> Array:
    """Accelerations (samples, sensors) in m/s², with gravity, offsets, drift, a tone and noise.

    `frequencies` (modes,) are in Hz, and `shapes` (modes, sensors) have any scale. Each mode is
    driven by a random force that swells as a vehicle passes. Modes above half the rate are left
    out, as a logger's filter would.
    """
    site, random = site or Site(), np.random.default_rng(seed)
    time = np.arange(round(site.seconds * site.rate)) / site.rate
    natural, shapes = np.asarray(frequencies, float)[:, None], np.asarray(shapes, float)
    forces = _traffic(time, site, random) * random.standard_normal((len(natural), len(time)))
    ratio = fft.rfftfreq(len(time), 1 / site.rate) / natural
    response = -(ratio**2) / (1 - ratio**2 + 2j * np.reshape(damping, (-1, 1)) * ratio)
    modal = fft.irfft(fft.rfft(forces) * response * (natural < site.rate / 2), len(time))
    motion = modal.T @ (shapes / np.abs(shapes).max(1, keepdims=True))
    disturbed = motion / motion.std() + _disturbances(time, shapes.shape[1], site, random)
    return GRAVITY + TYPICAL_MOTION * disturbed


def _traffic(time: Array, site: Site, random: np.random.Generator) -> Array:
    """The size of the force at each time."""
    power = np.full(len(time), BACKGROUND**2)
    passage = np.hanning(round(CROSSING * site.rate)) ** 2
    for start in random.integers(
        len(time), size=random.poisson(site.vehicles_a_minute * site.seconds / 60)
    ):
        during = power[start : start + len(passage)]
        during += random.lognormal(0, 0.5) ** 2 * passage[: len(during)]
    return np.sqrt(power)


def _disturbances(time: Array, sensors: int, site: Site, random: np.random.Generator) -> Array:
    offsets, slopes, bends, loudness = random.standard_normal((4, sensors))
    share = time[:, None] / site.seconds
    drift = site.drift * (slopes * share + bends * np.sin(4 * share))
    tone = site.tone * loudness * np.sin(2 * np.pi * site.tone_hz * time[:, None])
    return 5 * offsets + drift + tone + site.noise * random.standard_normal((len(time), sensors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    option = parser.add_argument
    option("bridge", type=Path)
    option("--out", type=Path, required=True, help="a folder, whose name the records take")
    option("--count", type=int, default=1, help="records (1)")
    option("--minutes", type=float, default=5, help="of each (5)")
    option("--damage", nargs="+", default=[], metavar="ZONE=FACTOR", help="such as 8=0.72")
    arguments = parser.parse_args()

    bridge = cv.Bridge.from_file(arguments.bridge)
    z = [1.0] * bridge.n_zones
    for zone, factor in (pair.split("=") for pair in arguments.damage):
        z[int(zone) - 1] = float(factor)
    frequencies, shapes = (part.numpy() for part in bridge.with_spare_modes(2).modes(z))
    gains = np.random.default_rng(0).normal(1, GAIN_ERROR, len(bridge.sensors))
    rate = 100 * np.ceil(frequencies[bridge.n_modes - 1] / 35)
    site = Site(seconds=60 * arguments.minutes, rate=rate)

    arguments.out.mkdir(parents=True, exist_ok=True)
    for number in range(1, arguments.count + 1):
        path = arguments.out / f"{arguments.out.resolve().name}_{number}.csv"
        seed = int.from_bytes(path.name.encode())
        samples = simulate_record(AS_BUILT * frequencies, gains * shapes, site=site, seed=seed)
        times = pd.Index(np.arange(len(samples)) / rate, name="time_s")
        table = pd.DataFrame(samples, times, [sensor.label for sensor in bridge.sensors])
        table.to_csv(path, float_format="%.4f")
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
