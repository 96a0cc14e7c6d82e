"""Which channels cannot be trusted. Each becomes a gap, since it would bend every shape."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.fieldwork.identification.bands import BOTTOM, TOP, Band
from copula_vae.formats.records.source import BadRecord
from copula_vae.physics.observation.real_shapes import Complex

CLIPPED = "is clipped"
VELOCITY = "is 90° out of phase with the others, as a velocity is among accelerations"
ADRIFT = "is out of phase with the others, as if its clock were off"
SILENT = "shares no motion with the others (it is dead, loose or on a support)"

DEAD = 0.1  # share of the best channel's samples, under which nothing is left to use
MOST_MISSING = 0.05  # share of the record; a shape's reading shrinks by as much
MOST_AT_LIMITS = 0.002  # share of the samples, beyond which the peaks are clipped
FEW = 20  # samples at the limits, which a coarse converter gives by chance
FEWEST_TO_COMPARE = 3  # of two channels that disagree, either may be the bad one
NOISIER = 4.0  # times the median channel's noise, in amplitude: beyond a gain's error
MOSTLY_NOISE = 0.3  # share of a channel's power, so that a mere unit is not noise
PEAK = 5.0  # times a spectrum's median, which noise does not reach once it is smoothed
SMOOTHING = 5  # lines that a coherence is taken over: about a mode's width
# Coherences beyond chance:
MOVING = 0.6  # the median channel's best, from which a bridge is moving
STILL = 0.1  # under which a channel is not moving with it
TOGETHER = 0.3  # from which two loggers ran at the same time
# Phases. A fit is the weighted mean of cos 2θ, where θ is the phase that is left at a line.
COHERENT = 0.5  # coherence under which a line's phase is mostly noise
BY_CHANCE = 0.01  # of the lines, that noise alone may make look coherent
LEAST_WEIGHT = 1.5  # that of six wholly coherent lines; chance gives under 0.5
IN_PHASE = 0.85  # sound channels fit as well even under a single point load
QUADRATURE = 0.7  # the negative fit from which a channel is 90° out
RANDOM_FIT = 0.25  # under which the phases are about random
LEAST_FIT = 0.8  # that a lag must reach,
LEAST_GAIN = 0.1  # and gain over none: as much as shrinks a reading by 3%
ALIKE = 0.03  # one mode alone fits lags half a period apart about this equally
LONGEST_LAG = 2.0  # s: a longer one spoils the coherence
LONGEST_CORRECTED = 0.06  # s: a longer one splits the poles
STEPS_IN_A_CYCLE = 32  # of the highest line, among the lags that are tried


class Tally(NamedTuple):
    """Each channel's counts of samples, (channels,)."""

    samples: Array
    present: Array
    spikes: Array
    at_limits: Array
    squares: Array  # summed, without offsets, drift or tones


class Fault(NamedTuple):
    cause: str  # in words that follow the channel's name
    lag: float | None = None  # s, if it can be corrected


def find_faults(
    tally: Tally, bands: list[Band], loggers: tuple[str, ...], spans: Indices
) -> dict[int, Fault]:
    """By channel. `spans` gives one number to the channels that should move together."""
    faults: dict[int, Fault] = {}

    def sound() -> Indices:
        bad = [i for i, fault in faults.items() if fault.lag is None]
        return np.setdiff1d(range(len(spans)), bad)

    def by_span(channels: Indices, fewest: int) -> list[Indices]:
        groups = (channels[spans[channels] == span] for span in np.unique(spans))
        return [group for group in groups if len(group) >= fewest]

    power = np.einsum("bii->i", bands[0].lagged[:, 0])
    for i, present in enumerate(tally.present):
        missing = (tally.present.max() - present) / tally.samples[i]
        if present <= DEAD * tally.present.max() or not power[i] > 0:
            faults[i] = Fault("is dead")
        elif tally.at_limits[i] > max(FEW, MOST_AT_LIMITS * present):
            faults[i] = Fault(CLIPPED)
        elif missing > MOST_MISSING:
            faults[i] = Fault(f"is dead for {missing:.0%} of the record")
    if len(live := sound()) >= FEWEST_TO_COMPARE:
        faults |= dict.fromkeys(live[_is_silent(bands, live, spans[live])], Fault(SILENT))
    for own in by_span(live, FEWEST_TO_COMPARE):
        noisy = own[_is_noisy(bands[0], own)]
        faults |= dict.fromkeys(noisy, Fault("is much noisier than the others"))
    faults |= _out_of_phase(bands, sound())
    for own in by_span(sound(), 2):
        apart = own[_is_out_of_step(bands, own, np.array(loggers)[own])]
        faults |= dict.fromkeys(apart, Fault("shares no motion with the other loggers"))
    return faults


def _is_noisy(band: Band, live: Indices) -> Mask:
    """A high floor alone may be a matter of units, so it must drown the channel's peaks too."""
    lines = (band.lines > BOTTOM * band.rate) & (band.lines < TOP * band.rate)
    spectra = band.cross[:, live, live].real
    floors = np.quantile(spectra[lines], 0.25, axis=0)
    return (floors > NOISIER**2 * np.median(floors)) & (floors > MOSTLY_NOISE * spectra.mean(0))


def _is_silent(bands: list[Band], live: Indices, spans: Indices) -> Mask:
    """A channel is due to move with the others only if one on its own span shows a mode."""
    has_peak = np.zeros(len(live), bool)
    for band in bands:
        spectra = ndimage.uniform_filter1d(band.cross[:, live, live].real, SMOOTHING, 0)
        inside = spectra[(band.lines >= band.low) & (band.lines <= band.high)]
        has_peak |= inside.max(0) > PEAK * np.median(inside, 0)
    is_due = np.bincount(spans, has_peak)[spans] > has_peak
    best = _best_coherence(bands, live, live)
    return is_due & (best < STILL) & (is_due.any() and np.median(best[is_due]) > MOVING)


def _is_out_of_step(bands: list[Band], used: Indices, loggers: NDArray[np.str_]) -> Mask:
    """Whether each channel's logger shares no motion with another."""
    if len(set(loggers)) < 2:
        return np.zeros(len(used), bool)
    is_apart = ~np.isin(loggers, loggers[_best_coherence(bands, used, loggers) > TOGETHER])
    if is_apart.all():
        raise BadRecord("they share no motion. Check that their clocks agree.")
    return is_apart


def _best_coherence(bands: list[Band], live: Indices, groups: NDArray[Any]) -> Array:
    """Each channel's highest coherence beyond chance with any of another group, at any line."""
    best = []
    for band in bands:
        cross = ndimage.uniform_filter1d(band.cross[:, live[:, None], live], SMOOTHING, 0)
        cross = cross[(band.lines >= band.low) & (band.lines <= band.high)]
        power = np.einsum("fii->fi", cross).real
        coherence = np.abs(cross) ** 2 / (power[:, :, None] * power[:, None])
        coherence *= groups[:, None] != groups
        chance = 2 * np.log(coherence[:, 0].size) / (band.averages * SMOOTHING)
        best.append(coherence.max((0, 1)) - chance)
    return np.max(best, 0)


def _out_of_phase(bands: list[Band], used: Indices) -> dict[int, Fault]:
    """The channels that disagree with the largest group in phase, of those that they move with.

    On a lightly damped bridge, two points that move together are in phase or against it, so the
    square of their cross spectrum's phase factor is 1 at every line. A lag τ turns that by 4πfτ,
    and a velocity beside an acceleration makes it -1. Either shrinks a reading in a real shape.
    """
    if len(used) < 2:
        return {}
    lines = np.concatenate([band.lines[band.owns(band.lines)] for band in bands])
    cross = np.concatenate(
        [band.cross[np.ix_(band.owns(band.lines), used, used)] for band in bands]
    )
    averages = np.concatenate(
        [np.full(band.owns(band.lines).sum(), band.averages) for band in bands]
    )
    # With n averages, noise exceeds a coherence c with the chance (1 - c)^(n - 1) (Carter, 1987).
    coherent = np.maximum(COHERENT, 1 - BY_CHANCE ** (1 / np.maximum(averages - 1, 0.1)))
    power = np.einsum("fii->fi", cross).real

    def factors(channel: int) -> Complex:
        """(lines, channels): squared phase factors, whose size grows with the coherence."""
        squared = cross[:, channel] ** 2 / (power[:, [channel]] * power + 1e-300)
        squared[:, channel] = 0
        weights = np.maximum(np.abs(squared) - coherent[:, None], 0) ** 2
        return weights * np.exp(1j * np.angle(squared))

    rows = map(factors, range(len(used)))
    fits, weights = np.stack([(row.sum(0).real, np.abs(row).sum(0)) for row in rows], 1)
    agree = (fits > IN_PHASE * weights) | np.eye(len(used), dtype=bool)
    pitch = lines @ power / power.sum(0)  # of two equal groups, the lower holds the velocities
    faults, left = {}, np.ones(len(used), bool)
    while left.any():  # spans that do not move together are judged in turn
        leader = max(np.flatnonzero(left), key=lambda i: (agree[i, left].sum(), pitch[i]))
        reference = agree[leader] & left
        moving = left & ~reference & (weights[:, reference].sum(1) >= LEAST_WEIGHT)
        for i in np.flatnonzero(moving).tolist():
            if fault := _phase_fault(lines, factors(i)[:, reference]):
                faults[used[i]] = fault
        left &= ~(reference | moving)
    return faults


def _phase_fault(lines: Array, factors: Complex) -> Fault | None:
    """From one channel's `factors` (lines, references)."""
    summed = factors.sum(1) / np.abs(factors).sum()
    if (unshifted := summed.sum().real) < -QUADRATURE:
        return Fault(VELOCITY)
    if unshifted > 1 - LEAST_GAIN:
        return None
    lag, fit = _best_lag(lines[summed != 0], summed[summed != 0])
    if fit > max(LEAST_FIT, unshifted + LEAST_GAIN):
        cause = f"{'lags' if lag > 0 else 'leads'} the others by about {abs(lag) * 1e3:.0f} ms"
        return Fault(cause, lag if abs(lag) <= LONGEST_CORRECTED else None)
    return Fault(ADRIFT) if unshifted < RANDOM_FIT else None


def _best_lag(lines: Array, factors: Complex) -> tuple[float, float]:
    """The lag in s and its fit, by generalised cross-correlation (Knapp and Carter, 1976)."""

    def fits(lags: Array) -> Array:
        total = np.zeros(len(lags))
        for hertz, factor in zip(lines, factors, strict=True):
            total += (factor * np.exp(4j * np.pi * hertz * lags)).real
        return total

    step = 1 / (STEPS_IN_A_CYCLE * lines.max())
    lags = np.arange(-LONGEST_LAG, LONGEST_LAG, step)
    coarse = fits(lags)
    good = lags[coarse > coarse.max() - ALIKE]  # of these, the shortest is taken
    near = good[np.abs(good).argmin()] + step * np.linspace(-4, 4, 81)
    fine = fits(near)
    return float(near[fine.argmax()]), float(fine.max())
