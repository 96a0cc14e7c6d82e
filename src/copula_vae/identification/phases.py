"""Channels that are out of phase with the rest: a clock that lags, or a velocity.

In a lightly damped mode all points move in phase or against it. A lag τ turns a channel by 2πfτ in
the mode at f, and a velocity is a quarter of a turn from an acceleration in every mode. Either
shrinks its reading in the real shape. Phases give a lag only up to half a period, so a long one
leaves the readings' signs open. A short lag is corrected, and any other fault becomes a gap.
"""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.identification.settings import PHASES
from copula_vae.observation.real_shapes import Complex

VELOCITY = "is 90° out of phase with the others, as a velocity is among accelerations"
ADRIFT = "is out of phase with the others in most modes, as if its clock were off"


class PhaseFault(NamedTuple):
    cause: str  # in words that follow the channel's name
    lag: float = np.nan  # s: NaN if it is left out, and 0 if it is only in doubt


def out_of_phase(frequencies: Array, shapes: Complex, pitch: Array) -> dict[int, PhaseFault]:
    """Each such channel's fault, by its index.

    Args:
        frequencies: (modes,), Hz.
        shapes: (modes, channels), each channel in units of its own rms.
        pitch: (channels,), each one's mean frequency, which is lower for a velocity.
    """
    apart = np.abs(np.log(frequencies[:, None] / frequencies)) + np.eye(len(frequencies))
    isolated = (apart > PHASES.close).all(1)  # close modes mix, with any phase
    frequencies, shapes = frequencies[isolated], shapes[isolated]
    if not len(frequencies):
        return {}
    clear = np.abs(shapes) > PHASES.clear * np.abs(shapes).max(1, keepdims=True)
    doubled = np.where(clear, shapes, 0) ** 2  # its phase is the same for either sign
    reference = _in_phase(doubled, clear, pitch)
    axes = doubled[:, reference].sum(1)
    angles = np.degrees(np.angle(doubled * axes[:, None].conj())) / 2
    faults = {}
    for channel in np.flatnonzero(~reference).tolist():
        seen = clear[:, channel] & (axes != 0)
        if seen.any() and (fault := _cause(frequencies[seen], angles[seen, channel])):
            faults[channel] = fault
    return faults


def _in_phase(doubled: Complex, clear: Mask, pitch: Array) -> Mask:
    """The largest set of channels that agree with one of them; of equals, the accelerations."""
    both = clear[:, :, None] & clear[:, None]
    angles = np.degrees(np.angle(doubled[:, :, None] * doubled[:, None].conj())) / 2
    agree = np.asarray((np.abs(angles) * both < PHASES.notable).all(0) & both.any(0))
    return agree[max(range(len(agree)), key=lambda i: (agree[i].sum(), pitch[i]))]


def _cause(frequencies: Array, angles: Array) -> PhaseFault | None:
    """What explains a channel's angles, from -90° to 90°, in most of its modes."""
    sizes = np.abs(angles)
    if (sizes > 90 - PHASES.quadrature).all():
        return PhaseFault(VELOCITY)
    if len(angles) < 2 or sizes.max() < PHASES.notable:
        return None
    lag, fits = _best_lag(frequencies, angles)
    turn = 360 * abs(lag) * frequencies[fits].max(initial=0)
    if fits.sum() >= max(min(3, len(fits)), PHASES.fitting * len(fits)):
        cause = f"{'lags' if lag > 0 else 'leads'} the others by about {abs(lag) * 1e3:.2g} ms"
        if turn <= PHASES.turn_for_each * fits.sum():
            return PhaseFault(cause, lag) if turn > PHASES.notable else None
        if fits.all() and len(fits) > 2:
            return PhaseFault(f"{cause} or more")
    if 2 * (sizes > 2 * PHASES.notable).sum() < max(len(sizes), 3):
        return None
    lost = (np.sin(np.radians(sizes)) ** 2).mean()
    return PhaseFault(ADRIFT, np.nan if lost > PHASES.most_lost else 0.0)


def _best_lag(frequencies: Array, angles: Array) -> tuple[float, Mask]:
    """The shortest of the lags that fit the most modes, and which modes those are."""
    lags = np.linspace(-1, 1, 2001) / (4 * frequencies.min())  # s
    misses = np.abs((angles + 360 * lags[:, None] * frequencies + 90) % 180 - 90)
    misses /= PHASES.error + PHASES.error_share * np.abs(angles)
    shortest = np.lexsort([np.abs(lags), -(misses < 1).sum(1)])[0]
    fits = misses[shortest] < 1
    near = np.abs(lags - lags[shortest]) < 1 / (4 * frequencies.max())
    return float(lags[near][(misses[near][:, fits] ** 2).sum(1).argmin()]), fits
