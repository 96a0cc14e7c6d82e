"""The likelihood of one survey, with the model's error as a term whose size is inferred.

In sds of the noise, the survey's misses from the unchanged bridge are

    r = Σ tₖeₖ + N(0, I + B + a²C)

for causes with effects eₖ. B is the scatter of all that has not changed. C is the discrepancy
(Kennedy and O'Hagan, 2001): it has unit trace, and looks like the effects of causes in general. Its
size a follows that of the effects, unless something has changed that is on no list.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask, single
from copula_vae.inference.averaging.discrepancy import DISCREPANCY
from copula_vae.inference.averaging.survey import Survey
from copula_vae.physics.causes.further import LARGEST_UNEXPLAINED, UNEXPLAINED

SLIGHT, ENDLESS, STEEP = 1e-6, 1e30, 8.0  # these keep within single precision


class Roots(NamedTuple):
    """The sizes a that are summed over. Each is the root of one tree of the search."""

    size: Array  # (roots,), like all whose shape is not given
    variances: Array  # (roots, values): of the misses, where they are whitened
    log_det: Array  # of their covariance
    is_unexplained: Mask
    # With `chances`, their prior: the range of a that each stands for, as (a / share)².
    edges: Array  # (roots, 2)
    chances: Array

    def prior(self, root: Indices, squares: Array) -> Array:
        """The chance of each `root` (n,), given the effects' sums of `squares` (n, any)."""
        low, high = single(self.edges[root]).T[..., None] / single(squares + SLIGHT)
        shares = np.exp(-(low.clip(max=STEEP) ** 2)) - np.exp(-(high.clip(max=STEEP) ** 2))
        return np.asarray(single(self.chances[root, None]) * shares)


class Whitened:
    """A `survey` in the coordinates in which I + B is the identity and C is diagonal.

    Its causes are those of the survey that it has `kept`, in single precision.
    """

    def __init__(self, survey: Survey, more: Array | float = 0.0, is_exact: bool = False) -> None:
        """`more` (values, values) is added to B. For a model that `is_exact`, a is 0."""
        from scipy.linalg import eigh

        covariance = survey.covariance + more
        spectrum, self.axes = eigh(survey.discrepancy, covariance, check_finite=False)
        self.survey, self.misses = survey, survey.misses @ self.axes
        self.spectrum = spectrum.clip(min=0) * (not is_exact)
        white = ((survey.across @ self.axes) * self.axes).sum(0).clip(min=0) / survey.free
        self._white, self._log_det = white * (not is_exact), np.linalg.slogdet(covariance)[1]
        self._effects, self._is_exact = survey.effects @ single(self.axes), is_exact
        self.serve(float(np.linalg.norm(self.misses)))

    def serve(self, length: float) -> None:
        """Choose the roots and the causes that could matter for misses of this `length`."""
        survey, squares = self.survey, self._effects**2
        self.roots = _roots(survey, self.spectrum, self._white, 0 if self._is_exact else length)
        self.roots = self.roots._replace(log_det=self.roots.log_det + self._log_det)
        # A cause far larger than all that was seen could only be cancelled by another.
        self.kept = kept = np.flatnonzero(squares.sum(1) < (2 * length + 10) ** 2)
        self.effects, self.unknown = self._effects[kept], survey.unknown[kept]
        self.precision = single(1 / self.roots.variances)
        self.lengths = self.precision @ squares[kept].T  # (roots, causes): squared
        each = survey.is_cell, survey.sd**2, survey.log_odds, survey.squares
        self.mean, self.variance, self.log_odds, self.squares = (single(p[kept]) for p in each)

    def select(self, causes: Indices) -> "Whitened":
        """With only these of its causes."""
        found = copy(self)
        for name in ("kept", "effects", "unknown", "mean", "variance", "log_odds", "squares"):
            setattr(found, name, getattr(self, name)[causes])
        found.lengths = self.lengths[:, causes]
        return found


def _roots(survey: Survey, spectrum: Array, white: Array, length: float) -> Roots:
    """The sizes that could matter for misses of this `length`. C has this `spectrum`."""
    ratio, least = DISCREPANCY.ratio, DISCREPANCY.least_unexplained
    tops = ratio ** np.arange(2 + np.log(max(length, ratio)) / np.log(ratio))
    tops = tops[tops > length / 100]
    span = np.log(LARGEST_UNEXPLAINED / least) / np.log(ratio)
    free = least * ratio ** np.arange(span)
    free = free[(free > min(length, free[-1]) / 10) & (free <= max(2 * length, least))]

    # A change on no list looks either like other causes, or like more noise.
    sizes = np.r_[0, tops[1:] / np.sqrt(ratio), free, free]
    is_unexplained = np.arange(len(sizes)) >= len(tops)
    share = 1.0 * (np.arange(len(sizes)) >= len(tops) + len(free))
    variances = 1 + sizes[:, None] ** 2 * (np.outer(1 - share, spectrum) + np.outer(share, white))
    unseen = 1 + sizes**2 * (share + (1 - share) * DISCREPANCY.mix[1]) / survey.free
    log_det = np.log(variances).sum(1) + survey.left_out * np.log(unseen)
    edges = (np.c_[np.r_[0, tops[:-1]], tops] / DISCREPANCY.share) ** 2
    edges[-1, 1] = edges[-1, 1] if length else ENDLESS
    return Roots(
        sizes,
        variances,
        log_det,
        is_unexplained,
        np.r_[edges, [[0, ENDLESS]] * 2 * len(free)],
        np.where(is_unexplained, UNEXPLAINED / span / 2, 1 - UNEXPLAINED),
    )
