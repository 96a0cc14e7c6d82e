"""The control chart: how far each survey is from the healthy bridge (Hotelling, 1947)."""

import numpy as np

from copula_vae.arrays import Array

SIZES = np.geomspace(1.5, 300, 24)  # of a change, in sds of the noise; all equally likely
PRIOR_ODDS = 0.25  # of a change, in one survey
LASTING_ODDS = 999  # the same, where the surveys around it show a lasting change
LIMIT_P = 0.9  # the probability of a change at the chart's limit


def chi_square(residuals: Array, covariance: Array) -> tuple[Array, Array]:
    """The squared Mahalanobis distance of residuals (n, d) with gaps, and how many each has."""
    known, filled = ~np.isnan(residuals), np.nan_to_num(residuals)
    covariance = np.where(known[:, None] & known[..., None], covariance, np.eye(known.shape[1]))
    whitened = np.linalg.solve(covariance, filled[..., None])[..., 0]
    return (filled * whitened).sum(1), known.sum(1).astype(float)


def p_change(squares: Array, free: Array, prior_odds: float = PRIOR_ODDS) -> Array:
    """The probability (n,) of a change of any direction and size, given χ² and its freedom."""
    log_ratios = squares[:, None] / 2 * (1 - SIZES**-2) - free[:, None] * np.log(SIZES)
    log_odds = np.logaddexp.reduce(log_ratios, 1) + np.log(prior_odds / len(SIZES))
    return np.asarray(np.exp(-np.logaddexp(0, -log_odds)))


def p_still_changed(residuals: Array, shifts: Array, covariance: Array) -> Array:
    """The probability (n,) that surveys during a lasting change by `shifts` (n, d) share it."""
    at_rest, _ = chi_square(residuals, covariance)
    shifted, _ = chi_square(residuals - shifts, covariance)
    return np.asarray(np.exp(-np.logaddexp(0, (shifted - at_rest) / 2 - np.log(LASTING_ODDS))))


def limit(free: Array) -> Array:
    """The χ² at which `p_change` reaches LIMIT_P, for each number of degrees of freedom."""
    counts, which = np.unique(free, return_inverse=True)
    low, high = np.zeros(len(counts)), 50 + 10 * counts
    for _ in range(30):
        middle = (low + high) / 2
        is_over = p_change(middle, counts) > LIMIT_P
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    return np.asarray(high[which])


def chi_square_quantile(free: Array, z: float) -> Array:
    """The χ² that is as rare as `z` sds of a normal (Wilson and Hilferty, 1931)."""
    variance = 2 / (9 * free.clip(min=1))
    return np.asarray(free.clip(min=1) * (1 - variance + z * np.sqrt(variance)) ** 3)
