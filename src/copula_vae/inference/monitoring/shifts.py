"""Generalised least squares for shifts in the level of a series, on bins of its surveys.

The cost depends on the number of bins, and so hardly grows with the length of the series.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.monitoring.noise import Component, bin_correlation, bin_means

FREE = 0.2  # the prior sd of a shift that has been accepted: wide enough to leave it to the data
# Prior sds of a shift, all equally likely: in each channel, and as a multiple of a cause's effect.
ANY_SIZES, CAUSE_SIZES = (0.005, 0.02, 0.08), (0.3, 1.0, 3.0, 9.0)


class Channels(NamedTuple):
    """Residuals of one kind, in independent sets of d channels each."""

    values: Array  # (n, sets, d), NaN where missing
    errors: list[Component]  # each with a covariance (sets, d, d)
    effects: Array  # (causes, sets, d): the shift that a small change in each cause gives
    smallest: float  # the least shift that matters, in any one channel


class Score(NamedTuple):
    """The log likelihood of some shifts x is `gradient`·x - x·`information`·x / 2."""

    gradient: Array  # (shifts, sets, d)
    information: Array  # (shifts, sets, d, d)


class Binned:
    """One kind of channels, averaged in the bins that start at `edges`."""

    def __init__(self, channels: Channels, clock: Array, edges: Indices) -> None:
        means, _ = bin_means(channels.values, edges)
        self.bins, self.sets, self.d = means.shape
        size = self.d * self.bins
        covariance = _covariance(channels, clock, edges).reshape(self.sets, size, size)
        self.values = means.transpose(1, 2, 0).reshape(self.sets, size, 1)
        known = ~np.isnan(self.values)
        both = known & known.swapaxes(1, 2)
        self.precision = _inverse(np.where(both, covariance, np.eye(size))) * both
        self.values = np.nan_to_num(self.values)

    def scores(self, profiles: Array, given: Array) -> Score:
        """The score of a shift along each of `profiles` (bins, shifts), with the `given` free."""
        pull, covariance = self._solve(given)
        precision = self.precision - pull @ covariance @ pull.swapaxes(1, 2)
        gradient = (precision @ self.values).reshape(self.sets, self.d, self.bins) @ profiles
        half = precision.reshape(-1, self.bins) @ profiles
        half = half.reshape(self.sets, self.d, self.bins, self.d, -1)
        return Score(gradient.transpose(2, 0, 1), np.einsum("satbk,tk->ksab", half, profiles))

    def estimate(self, profiles: Array, sums: Array) -> tuple[Array, Array]:
        """Weighted `sums` (k, shifts) of the shifts: (k, sets, d), and their covariances."""
        pull, covariance = self._solve(profiles)
        sizes = (covariance @ pull.swapaxes(1, 2) @ self.values).reshape(self.sets, self.d, -1)
        covariance = covariance.reshape(self.sets, self.d, -1, self.d, profiles.shape[1])
        return (
            np.einsum("sai,ki->ksa", sizes, sums),
            np.einsum("saibj,ki,kj->ksab", covariance, sums, sums),
        )

    def _solve(self, profiles: Array) -> tuple[Array, Array]:
        design = np.kron(np.eye(self.d), profiles)
        pull = self.precision @ design
        return pull, np.linalg.inv(design.T @ pull + np.eye(design.shape[1]) / FREE**2)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Matrices of this size are inverted in a third of the time if BLAS wakes no threads."""
    import scipy.linalg  # noqa: F401  only a BLAS that is loaded can be limited
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def _inverse(covariances: Array) -> Array:
    """Inverses by Cholesky's factors, a third of the work, unless rounding rules them out."""
    from scipy.linalg.lapack import dpotrf, dpotri

    inverses = np.empty_like(covariances)
    for covariance, inverse in zip(covariances, inverses, strict=True):
        root, failed = dpotrf(covariance.T, lower=True)
        if failed:
            return np.asarray(np.linalg.inv(covariances))
        half = dpotri(root, lower=True, overwrite_c=True)[0]
        np.add(half, half.T, out=inverse)
        np.fill_diagonal(inverse, half.diagonal())
    return inverses


def _covariance(channels: Channels, clock: Array, edges: Indices) -> Array:
    """The covariance of the bins' means, (sets, d, bins, d, bins)."""
    lasting = [part for part in channels.errors if part.memory]
    kernels = []
    for part in lasting:
        weights, _ = bin_means(part.weights, edges)
        kernels.append(weights @ weights.T * bin_correlation(clock, edges, part.memory))
    total = np.tensordot(np.array([part.covariance for part in lasting]), kernels, (0, 0))
    known = (~np.isnan(channels.values)).astype(float)
    counts, bins = np.add.reduceat(known, edges).clip(min=1), np.arange(len(edges))
    for part in (part for part in channels.errors if not part.memory):
        shares = known * np.linalg.norm(part.weights, axis=1)[:, None, None]
        pairs = np.add.reduceat(shares[..., None] * shares[..., None, :], edges)
        white = pairs / (counts[..., None] * counts[..., None, :]) * part.covariance
        total[..., bins, bins] += white.transpose(1, 2, 3, 0)
    return np.asarray(total.transpose(0, 1, 3, 2, 4))


def score_of(sizes: Array, covariances: Array) -> Score:
    """The score that an estimate (shifts, sets, d) stands for. NaN says nothing."""
    known = ~np.isnan(sizes)
    both = known[..., None] & known[..., None, :]
    information = np.linalg.inv(np.where(both, covariances, np.eye(sizes.shape[-1]))) * both
    return Score((information @ np.nan_to_num(sizes)[..., None])[..., 0], information)


def along_causes(series: Sequence[Channels], scores: Sequence[Score]) -> tuple[Array, Array]:
    """The gradient and the information (shifts, causes) for a multiple of each cause's effect."""
    gradient = information = np.zeros(())
    for channels, score in zip(series, scores, strict=True):
        effects, shifts = channels.effects, len(score.gradient)
        squares = effects[..., None] * effects[..., None, :]
        gradient = gradient + np.tensordot(score.gradient, effects, ((1, 2), (1, 2)))
        flat = score.information.reshape(shifts, -1)
        information = information + flat @ squares.reshape(len(effects), flat.shape[1]).T
    return gradient, information


def evidence(series: Sequence[Channels], scores: Sequence[Score]) -> Array:
    """The log Bayes factor (shifts,) for a shift against none.

    Half of the prior is on the known causes' effects, and half on any shift of one kind.
    """
    free = []
    for score in scores:
        values, vectors = np.linalg.eigh(score.information)
        along = np.einsum("ksab,ksa->ksb", vectors, score.gradient)
        free += [_log_ratio(along, values, size).sum((1, 2)) for size in ANY_SIZES]
    gradient, information = along_causes(series, scores)
    known = np.vstack([_log_ratio(gradient, information, size).T for size in CAUSE_SIZES])
    return _log_mean(np.array([_log_mean(np.array(each)) for each in (free, known) if len(each)]))


def _log_ratio(gradient: Array, information: Array, sd: float) -> Array:
    """The log Bayes factor for a shift in one coordinate, whose prior is normal with this `sd`."""
    spread = 1 + sd**2 * information.clip(min=0)
    return np.asarray(((sd * gradient) ** 2 / spread - np.log(spread)) / 2)


def _log_mean(logs: Array) -> Array:
    return np.asarray(np.logaddexp.reduce(logs, 0) - np.log(len(logs)))
