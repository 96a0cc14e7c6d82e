"""Robust regression of log frequencies on conditions, with terms chosen by held-out error.

Whole stretches of time are held out (Burman, Chow and Nolan, 1994), since a survey's neighbours
share its errors and would vouch for any term.
"""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.monitoring.noise import MAD_TO_SD, STRETCHES, even_edges, median

HUBER = 1.345  # sds beyond which a residual's weight falls (Huber, 1964)
REWEIGHTINGS = 6
RIDGE = 1e-4  # of a term's sum of squares; it holds a term that only the held-out stretch has
MOST_TERMS, SURVEYS_PER_TERM = 8, 15
LEAST_GAIN = 0.01  # the share of the held-out loss that a further term must remove


class Regression(NamedTuple):
    chosen: list[int]  # columns of the candidates
    coefficients: Array  # (1 + chosen, d): the constant first
    held_out: Array  # (n, d): each survey's residual from a fit without its stretch


def regress(candidates: Array, values: Array, start: list[list[int]]) -> Regression:
    """Fit values (n, d) on centred candidates (n, any), chosen by forward selection.

    One of each list in `start` is always used: its first, unless another is surely better.
    """
    chosen, n = [alternatives[0] for alternatives in start], len(values)
    for k in reversed(range(len(start))):
        trials = [[*chosen[:k], column, *chosen[k + 1 :]] for column in start[k]]
        chosen = _best(candidates, values, chosen, trials, least_gain=0)
    while len(chosen) < min(MOST_TERMS, n // SURVEYS_PER_TERM, candidates.shape[1]):
        trials = [[*chosen, c] for c in range(candidates.shape[1]) if c not in chosen]
        longer = _best(candidates, values, chosen, trials, LEAST_GAIN + 2 / n)
        if longer == chosen:
            break
        chosen = longer
    design = with_constant(candidates[:, chosen])
    return Regression(chosen, *_fit(design, values, _huber_weights(design, values)[0]))


def plain_fit(design: Array, values: Array, others: Array) -> tuple[Array, Array, Array]:
    """Ordinary least squares, for values (n, d) that are too few to hold out or to reweight.

    It gives their residuals; and at `others` (m, terms), its values (m, d) and their variances over
    that of one survey.
    """
    known = ~np.isnan(values)
    coefficients = np.where(known.any(0), _fit(design, values, known * 1.0)[0], np.nan)
    covariances = np.linalg.pinv((known.T[:, None] * design.T) @ design)
    leverages = np.einsum("mi,dij,mj->md", others, covariances, others)
    return values - design @ coefficients, others @ coefficients, leverages


def _best(
    candidates: Array, values: Array, chosen: list[int], trials: list[list[int]], least_gain: float
) -> list[int]:
    """The best of `trials` if it removes this share of the held-out loss, or else `chosen`."""
    weights, scale = _huber_weights(with_constant(candidates[:, chosen]), values)

    def loss(columns: list[int]) -> Array:
        _, held_out = _fit(with_constant(candidates[:, columns]), values, weights)
        return np.add.reduceat(_loss(held_out / scale), even_edges(len(values), STRETCHES))

    now = loss(chosen)
    gains = now - np.array([loss(trial) for trial in trials])
    # The one-standard-error rule (Breiman and others, 1984), across the stretches.
    sure = gains.sum(1) - gains.std(1) * np.sqrt(len(now))
    return trials[int(sure.argmax())] if sure.max() > least_gain * now.sum() else chosen


def with_constant(terms: Array) -> Array:
    return np.c_[np.ones(len(terms)), terms]


def _loss(residuals: Array) -> Array:
    """Student's t with 4 degrees of freedom, for each survey: no outlier can choose a term."""
    return np.asarray(np.nansum(np.log1p(residuals**2 / 4), axis=1))


def _huber_weights(design: Array, values: Array) -> tuple[Array, Array]:
    """Each value's weight (n, d), which is 0 in a gap, and each channel's scatter (d,)."""
    weights = (~np.isnan(values)).astype(float)
    for _ in range(REWEIGHTINGS):
        misses = np.abs(values - design @ _fit(design, values, weights)[0])
        scale = np.fmax(MAD_TO_SD * median(misses), 1e-6)
        weights = np.nan_to_num(1 / np.maximum(misses / (HUBER * scale), 1))
    return weights, scale


def _fit(design: Array, values: Array, weights: Array) -> tuple[Array, Array]:
    """Weighted least squares: the coefficients (terms, d), and the held-out residuals (n, d)."""
    stretches = np.split(np.arange(len(values)), even_edges(len(values), STRETCHES)[1:])
    parts = [slice(rows[0], rows[-1] + 1) for rows in stretches]
    weighted, filled = weights.T[:, None] * design.T, np.nan_to_num(values).T[..., None]
    grams = np.array([weighted[..., part] @ design[part] for part in parts])
    moments = np.array([weighted[..., part] @ filled[:, part] for part in parts])
    gram, moment = grams.sum(0), moments.sum(0)
    ridge = np.diag(np.r_[0, np.full(design.shape[1] - 1, RIDGE)]) * gram
    gram = gram + ridge + 1e-12 * np.eye(design.shape[1])
    without = np.linalg.solve(gram - grams, moment - moments)[..., 0]
    predicted = np.vstack([design[part] @ own.T for part, own in zip(parts, without, strict=True)])
    # A channel that only one stretch has cannot be predicted from the others.
    alone = np.repeat((gram - grams)[..., 0, 0] < 1, list(map(len, stretches)), axis=0)
    coefficients = np.linalg.solve(gram, moment)[..., 0].T
    return coefficients, values - np.where(alone, design @ coefficients, predicted)
