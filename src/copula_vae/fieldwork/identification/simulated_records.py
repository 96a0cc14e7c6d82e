"""Simulated accelerations of a bridge under traffic, for examples, tests and benchmarks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from copula_vae.arrays import Array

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
