"""Autocorrelation and effective sample size (ESS) of the particles' chains."""

import numpy as np

from copula_vae.arrays import Array

# Values are clipped at this many mean absolute deviations. Otherwise one particle with a rare large
# change would be the whole variance, and no number of moves could seem enough.
CLIP = 4.0
MAX_DRIFT = 5.0  # standard errors: chains whose mean shifts by more are not yet stationary
TINY = 1e-100
LEAST_VARIANCE = 1e-9  # a principal axis with less is only rounding


def standardise(values: Array) -> Array:
    """Values (particles, columns), winsorised and scaled to a mean of 0 and an sd of 1."""
    ones = np.full(len(values), 1 / len(values))
    offsets = values - ones @ values
    reach = CLIP * ones @ abs(offsets)
    offsets = np.minimum(np.maximum(offsets, -reach), reach)
    offsets -= ones @ offsets
    return (offsets + TINY) / np.sqrt(ones @ offsets**2 + TINY**2)  # a constant column becomes 1


def autocorrelations(before: Array, after: Array) -> Array:
    """Of each column, between standardised values (particles, columns)."""
    return np.einsum("pk,pk->k", before, after) / len(before)


def chain_ess(chains: Array, excess: float) -> tuple[float, bool]:
    """The ESS of chains (1 + steps, particles, columns), and whether they are stationary.

    It comes from the variance between the chains' means, and is that of the worst column or
    principal axis. The start is not counted. A mean over the start has 1 + `excess` times the
    variance of independent draws', and the chains inherit that as far as they correlate with it.
    """
    _, count, width = chains.shape
    scores = standardise(chains.reshape(-1, width))
    variances, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    real = variances > LEAST_VARIANCE
    directions = np.hstack([np.eye(width), axes[:, real] / np.sqrt(variances[real])])
    scores = scores.reshape(chains.shape)
    start, means = scores[0] @ directions, scores[1:].mean(0) @ directions
    variance = (means**2).mean(0) + excess * (start * means).mean(0) ** 2
    shift = (scores[-1] - scores[0]).mean(0) @ directions
    drift = abs(shift).max() / np.sqrt((2 + excess) / count)
    return float(count / variance.max()), bool(drift < MAX_DRIFT)
