"""Channels that are out of phase with the rest: a clock that lags, or a velocity.

On a lightly damped bridge, two points that move together are in phase or against it, so the square
of their cross spectrum's phase factor is 1 at every line. A lag τ turns that by 4πfτ, and a
velocity beside an acceleration makes it -1. Either shrinks the channel's reading in a real shape.
The lag is found by generalised cross-correlation (Knapp and Carter, 1976) on those squares.
"""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.fieldwork.identification.bands import TOP, Band
from copula_vae.fieldwork.identification.settings import PHASES
from copula_vae.physics.observation.real_shapes import Complex

VELOCITY = "is 90° out of phase with the others, as a velocity is among accelerations"
ADRIFT = "is out of phase with the others, as if its clock were off"
STEPS_IN_A_CYCLE = 32  # of the highest line, among the lags that are tried


class PhaseFault(NamedTuple):
    cause: str  # in words that follow the channel's name
    lag: float | None = None  # s, if it can be corrected


def out_of_phase(bands: list[Band], used: Indices) -> dict[int, PhaseFault]:
    """The fault of each channel that disagrees with the largest group that is in phase."""
    if len(used) < 2:
        return {}
    lines, cross, coherent = _joined(bands, used)
    power = np.einsum("fii->fi", cross).real

    def factors(channel: int) -> Complex:
        """(lines, channels): squared phase factors, whose size grows with the coherence."""
        squared = cross[:, channel] ** 2 / (power[:, [channel]] * power + 1e-300)
        squared[:, channel] = 0
        weights = np.maximum(np.abs(squared) - coherent[:, None], 0) ** 2
        return weights * np.exp(1j * np.angle(squared))

    rows = map(factors, range(len(used)))
    agree = np.array([row.sum(0).real > PHASES.in_phase * np.abs(row).sum(0) for row in rows])
    np.fill_diagonal(agree, True)
    pitch = lines @ power / power.sum(0)  # of two equal groups, the lower holds the velocities
    reference = agree[max(range(len(used)), key=lambda i: (agree[i].sum(), pitch[i]))]
    faults = {
        int(used[i]): _fault(lines, factors(i)[:, reference])
        for i in np.flatnonzero(~reference).tolist()
    }
    return {channel: fault for channel, fault in faults.items() if fault}


def _joined(bands: list[Band], used: Indices) -> tuple[Array, Complex, Array]:
    """The lines, their cross spectra and their least coherence, from the lowest band with each.

    With n averages, noise exceeds a coherence c with the chance (1 - c)^(n - 1) (Carter, 1987).
    """
    lines, cross, coherent = [], [], []
    tops = [np.inf, *(TOP * band.rate for band in bands[1:]), 0.0]
    for band, high, low in zip(bands, tops, tops[1:], strict=False):
        own = (band.lines >= max(low, band.low)) & (band.lines < min(high, band.high))
        lines.append(band.lines[own])
        cross.append(band.cross[np.ix_(own, used, used)])
        chance = 1 - PHASES.by_chance ** (1 / max(band.averages - 1, 0.1))
        coherent.append(np.full(own.sum(), max(PHASES.coherent, chance)))
    return np.concatenate(lines), np.concatenate(cross), np.concatenate(coherent)


def _fault(lines: Array, factors: Complex) -> PhaseFault | None:
    """From one channel's `factors` (lines, references)."""
    if (weight := np.abs(factors).sum()) < PHASES.least_weight:
        return None
    summed = factors.sum(1) / weight
    if (unshifted := summed.sum().real) < -PHASES.quadrature:
        return PhaseFault(VELOCITY)
    if unshifted > 1 - PHASES.least_gain:
        return None
    lag, fit = _best_lag(lines[summed != 0], summed[summed != 0])
    if fit > max(PHASES.least_fit, unshifted + PHASES.least_gain):
        cause = f"{'lags' if lag > 0 else 'leads'} the others by about {abs(lag) * 1e3:.0f} ms"
        return PhaseFault(cause, lag if abs(lag) <= PHASES.longest_corrected else None)
    return PhaseFault(ADRIFT) if unshifted < PHASES.adrift else None


def _best_lag(lines: Array, factors: Complex) -> tuple[float, float]:
    """The lag in s and its fit, at most 1. Of the peaks that fit about alike, the shortest."""

    def fits(lags: Array) -> Array:
        total = np.zeros(len(lags))
        for hertz, factor in zip(lines, factors, strict=True):
            total += (factor * np.exp(4j * np.pi * hertz * lags)).real
        return total

    step = 1 / (STEPS_IN_A_CYCLE * lines.max())
    lags = np.arange(-PHASES.longest, PHASES.longest, step)
    coarse = fits(lags)
    good = lags[coarse > coarse.max() - PHASES.alike]
    near = good[np.abs(good).argmin()] + step * np.linspace(-4, 4, 81)
    fine = fits(near)
    return float(near[fine.argmax()]), float(fine.max())
