"""Draws of the unknowns: given sets of a few causes, or given that every zone has changed."""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask, single
from copula_vae.inference.averaging.discrepancy import DISCREPANCY
from copula_vae.inference.averaging.likelihood import Whitened
from copula_vae.inference.averaging.search import NONE
from copula_vae.inference.averaging.survey import WILD, Survey
from copula_vae.inference.sampling.target import normalise, resample

SPREADS = np.array([0.06, 0.12, 0.24])  # the sds of log factors, where every zone has changed


class Drawn(NamedTuple):
    """Equally weighted draws, and their means."""

    states: Array  # (draws, unknowns)
    has_moved: Mask  # (draws, unknowns): by more than its usual scatter
    shows: Mask  # (draws, unknowns): with an effect that stands out from the noise
    chi_square: Array  # (draws,)
    wild: Array  # (modes, 1 + sensors): the share of the draws that take each value as an outlier
    left: Array  # (modes, 1 + sensors): the mean of the misses that they leave, in sds
    modes: Array  # (modes, 1 + sensors): log Hz and shapes of one that fits well


def draw_causes(whitened: Whitened, sets: Indices, rng: np.random.Generator) -> Drawn:
    """One draw for each of the `sets` (draws, any): a root, then causes, then NONE."""
    survey, roots, table = whitened.survey, whitened.roots, whitened.survey.table
    root, counts = sets[:, 0], (sets[:, 1:] != NONE).sum(1)
    members, precision = sets[:, 1 : 1 + counts.max()], whitened.precision[root]
    t, left = np.zeros(members.shape), np.tile(single(whitened.misses), (len(sets), 1))
    for k in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == k)
        t[rows, :k], explained = _sizes(whitened, members[rows, :k], precision[rows], rng)
        left[rows] -= explained

    states = np.tile(table.usual, (len(sets), 1))
    beyond = _unexplained(survey, whitened.misses, left)
    states[:, -1] = np.where(roots.is_unexplained[root], roots.size[root], beyond)
    has_moved = states != table.usual
    draw, slot = np.nonzero(members != NONE)
    cause, size = whitened.kept[members[draw, slot]], t[draw, slot]
    unknown, is_cell = survey.unknown[cause], survey.is_cell[cause]
    values = 1 + abs(size)  # of a change in one frequency that no cause explains
    values[is_cell] = table.values(survey.cells.select(cause[is_cell]), size[is_cell])
    at = draw[unknown > WILD], unknown[unknown > WILD].astype(np.intp)
    states[at], has_moved[at] = values[unknown > WILD], True
    shows = np.zeros_like(has_moved)
    shows[at] = (size**2 * survey.squares[cause])[unknown > WILD] > DISCREPANCY.least_unexplained**2
    wild = np.zeros(survey.is_measured.shape)
    outliers = survey.value[cause[unknown <= WILD]]
    wild[survey.is_measured] = np.bincount(outliers, minlength=survey.is_measured.sum()) / len(sets)

    pull, typical = left * precision, np.bincount(root).argmax()
    means, scores = _scores(survey.scatter @ whitened.axes, pull, roots.variances[typical], rng)
    chi_square = np.einsum("dv,dv->d", left, pull)
    is_plain = (root == typical) & (counts <= np.median(counts[root == typical]))
    best = np.where(is_plain, chi_square, np.inf).argmin()
    own = best, slice(counts[best])
    modes = survey.modes(whitened.kept[members[own]], t[own], means[best] * survey.scatter_sd)
    misses = np.linalg.solve(whitened.axes.T, left.mean(0)) - means.mean(0) @ survey.scatter
    states = _scattered(survey, states, scores)
    return Drawn(states, has_moved, shows, chi_square, wild, survey.by_value(misses), modes)


class EveryZone:
    """The hypothesis that every zone has changed, each by a log-normal factor."""

    def __init__(self, survey: Survey, stiffer: float) -> None:
        """The factors' median is so many of their sds above 1."""
        from scipy.linalg import eigh

        self.survey, self._stiffer = survey, stiffer
        self._slopes = slopes = survey.slopes[: survey.table.bridge.n_zones]
        error = DISCREPANCY.share**2 * (slopes**2).sum() * survey.discrepancy
        spectrum, self._axes = eigh(
            slopes.T @ slopes + error, survey.covariance, check_finite=False
        )
        self._variances = 1 + np.outer(SPREADS**2, spectrum.clip(min=0))
        white = DISCREPANCY.share**2 * (slopes**2).sum() * DISCREPANCY.mix[1] / survey.free
        log_det = np.log(self._variances).sum(1) + survey.left_out * np.log1p(SPREADS**2 * white)
        self._log_det = log_det + np.linalg.slogdet(survey.covariance)[1]
        self._left = self._whitened(survey.misses[None])[0]
        self._chi_square = (self._left**2 / self._variances).sum(1)
        self._weights, self.log_evidence = normalise(-(self._chi_square + self._log_det) / 2)

    def log_evidences(self, misses: Array) -> Array:
        """The log evidence (surveys,) of other `misses` (surveys, values) of the same values."""
        fits = (self._whitened(misses) ** 2 / self._variances).sum(-1) + self._log_det
        return np.asarray(np.logaddexp.reduce(-fits / 2, 1) - np.log(len(SPREADS)))

    def _whitened(self, misses: Array) -> Array:
        """The misses about each spread's mean, whitened: (surveys, spreads, values)."""
        means = np.outer(self._stiffer * SPREADS, self._slopes.sum(0))
        return np.asarray((misses[:, None] - means) @ self._axes)

    def draw(self, count: int, rng: np.random.Generator) -> Drawn:
        survey, table, zones = self.survey, self.survey.table, len(self._slopes)
        which = resample(self._weights, count, rng)
        scores = np.empty((count, zones + len(survey.scatter)))
        for k in np.unique(which):
            slopes = np.vstack([SPREADS[k] * self._slopes, survey.scatter]) @ self._axes
            pull = np.tile(self._left[k] / self._variances[k], ((which == k).sum(), 1))
            scores[which == k] = _scores(slopes, pull, self._variances[k], rng)[1]
        logs = np.zeros((count, len(table.usual)))
        logs[:, :zones] = SPREADS[which, None] * (self._stiffer + scores[:, :zones])
        states = _scattered(survey, table.usual * np.exp(logs), scores[:, zones:])
        moves = scores[:, zones:].mean(0) * survey.scatter_sd + logs.mean(0)[: len(table.steps)]
        left = survey.by_value(survey.misses - moves @ survey.slopes)
        modes = survey.modes(np.zeros(0, int), np.zeros(0), moves)
        whole = survey.misses @ self._axes
        beyond = _unexplained(survey, whole, whole - logs[:, :zones] @ self._slopes @ self._axes)
        has_moved = abs(logs) > SPREADS[0]
        states[:, -1], has_moved[:, -1] = beyond, beyond > 0
        shows = np.zeros_like(has_moved)  # each zone counts by its size alone
        return Drawn(states, has_moved, shows, self._chi_square[which], 0 * left, left, modes)


def _unexplained(survey: Survey, misses: Array, left: Array) -> Array:
    """The size (draws,) of what each draw has `left` of the whitened `misses`, beyond the noise.

    It is 0 unless that is plain, and far more than the draw explains: it is then no error of the
    model in some cause, but a change of its own.
    """
    squares, free = np.einsum("dv,dv->d", left, left), survey.free
    plain = DISCREPANCY.least_unexplained * np.sqrt(2 * free)
    excess, explained = squares - free, misses @ misses - squares
    is_own = (excess > plain) & (explained < DISCREPANCY.least_explained * (explained + excess))
    return np.sqrt(np.where(is_own, excess, 0))


def _sizes(
    whitened: Whitened, members: Indices, precision: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each member's t (draws, k), from their normal posterior, and their effects' sum."""
    effects, prior = whitened.effects[members], 1 / whitened.variance[members]
    weighted, diagonal = effects * precision[:, None], np.arange(members.shape[1])
    joint = (weighted @ effects.mT).astype(float)
    # The slight ridge keeps it positive in spite of single precision.
    joint[:, diagonal, diagonal] = (1 + 1e-5) * joint[:, diagonal, diagonal] + prior
    pull = weighted @ single(whitened.misses) + prior * whitened.mean[members]
    noise = np.linalg.cholesky(joint) @ rng.standard_normal((*members.shape, 1))
    t = np.linalg.solve(joint, pull[..., None] + noise)
    return t[..., 0], (single(t.mT) @ effects)[:, 0]


def _scores(
    slopes: Array, pull: Array, variances: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Means and draws (draws, count) of standard normals with these `slopes` (count, values)."""
    root = np.linalg.cholesky((1 + 1e-6) * np.eye(len(slopes)) - slopes / variances @ slopes.T)
    means = pull @ slopes.T.astype(pull.dtype)
    return means, means + rng.standard_normal(means.shape, np.float32) @ single(root.T)


def _scattered(survey: Survey, states: Array, scores: Array) -> Array:
    """`states` plus the scatter of these normal `scores`. A factor's scatter is relative."""
    own = states[:, : scores.shape[1]]
    own += scores * survey.scatter_sd * np.where(survey.table.unchanged[: own.shape[1]], own, 1)
    return np.asarray(states.clip(*survey.table.bounds, out=states))
