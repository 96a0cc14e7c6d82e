"""Whether a pole has a peak of its own in the spectrum. Stable poles can be fitted to noise."""

import numpy as np
from scipy import ndimage

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.poles import Subspace
from copula_vae.physics.observation.real_shapes import Complex

REACH = 7  # half-widths of the peak, on each side
SHAPE_ERROR = 0.01  # 1 - MAC that the filter allows for, so as not to cancel the mode itself
OVERLAP = 1.5  # Welch's averages and neighbouring lines count this much less than they seem to
MULTIPLICITY = 8  # added to the channels, to correct for taking the best of many lines and valleys
FEW_AVERAGES = 6  # with fewer, a valley may lie far under the noise's own level by chance
FLOOR_LINES = 40  # on each side, which show that level


def prominence(subspace: Subspace, frequency: float, damping: float, shape: Complex) -> float:
    """The peak's height over the valleys beside it, as a multiple of what noise could reach.

    The spectrum is that of the minimum-variance filter for this shape (Capon, 1969).
    """
    band, used = subspace.band, subspace.used
    half_width = max(1, round(abs(damping) * frequency / band.lines[1]))
    line = round(frequency / band.lines[1])
    first = max(0, line - REACH * half_width)
    near = slice(first, line + REACH * half_width + 1)
    cross = band.cross[near, used[:, None], used] / np.outer(subspace.rms, subspace.rms)
    weights = _filter(cross, shape / np.linalg.norm(shape))
    smooth = ndimage.uniform_filter1d((cross @ weights @ weights.conj()).real, 2 * half_width + 1)

    start = max(0, line - first - half_width)
    top = start + smooth[start : line - first + half_width + 1].argmax()
    valley = max(_valley(smooth[top:]), _valley(smooth[top::-1]))
    if band.averages < FEW_AVERAGES:
        wide = band.cross[max(0, line - FLOOR_LINES) : line + FLOOR_LINES, used[:, None], used]
        weights = weights / subspace.rms
        valley = max(valley, float(np.median((wide @ weights @ weights.conj()).real)))
    # The largest eigenvalue of a covariance of pure noise (Marchenko and Pastur, 1967).
    samples = band.averages * (2 * half_width + 1) / OVERLAP
    by_chance = (1 + np.sqrt((len(used) + MULTIPLICITY) / samples)) ** 2
    return float(smooth[top] / valley / by_chance)


def _filter(cross: Complex, shape: Complex) -> Complex:
    around = cross.mean(0)
    loading = SHAPE_ERROR * (shape.conj() @ around @ shape).real
    return np.asarray(np.linalg.solve(around + loading * np.eye(len(shape)), shape), complex)


def _valley(away: Array) -> float:
    """The lowest point on the way from a peak, at `away[0]`, to a higher one."""
    return float(away[np.maximum.accumulate(away) <= away[0]].min())
