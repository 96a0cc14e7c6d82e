"""How far particles have forgotten their start, and what their chains are worth."""

from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array

# Values count as this many mean absolute deviations at most. Else one particle with a rare large
# change would be the whole variance, and no number of moves could seem enough.
FARTHEST = 4.0
DRIFT = 5.0  # standard errors by which a swarm's mean must shift to be still on its way
TINY = 1e-100
LEAST_VARIANCE = 1e-9  # a principal axis with less is only rounding


class Worth(NamedTuple):
    ess: float
    is_settled: bool  # or else the early draws are not yet of the posterior


def standardise(values: Array) -> Array:
    """Values (..., particles, columns), with outliers drawn in, at a mean of 0 and an sd of 1."""
    ones = np.full((1, values.shape[-2]), 1 / values.shape[-2])
    offsets = values - ones @ values
    reach = FARTHEST * ones @ abs(offsets)
    offsets = np.minimum(np.maximum(offsets, -reach), reach)
    offsets -= ones @ offsets
    return (offsets + TINY) / np.sqrt(ones @ offsets**2 + TINY**2)  # a constant column becomes 1


def correlation(before: Array, after: Array) -> Array:
    """The largest (cases,) over the columns of standardised (cases, particles, columns)."""
    return np.einsum("cpk,cpk->ck", before, after).max(-1) / before.shape[1]


def worth(chains: Array, excess: float) -> Worth:
    """What chains (1 + steps, particles, columns) are worth, without their start.

    A mean over the start has 1 + `excess` times the variance that independent draws would give.
    The chains' own means scatter by what they have failed to explore, and inherit that excess as
    far as they follow their start. The worst column counts, or the worst principal axis.
    """
    _, count, width = chains.shape
    scores = torch.from_numpy(standardise(chains.reshape(-1, width)))
    variances, axes = torch.linalg.eigh(scores.T @ scores / len(scores))
    real = variances > LEAST_VARIANCE
    axes = axes[:, real] / variances[real].sqrt()
    watched = torch.cat([torch.eye(width, dtype=axes.dtype), axes], 1)
    scores = scores.reshape(chains.shape)
    start, means = (scores[0] @ watched).numpy(), (scores[1:].mean(0) @ watched).numpy()
    variance = (means**2).mean(0) + excess * (start * means).mean(0) ** 2
    shift = ((scores[-1] - scores[0]).mean(0) @ watched).numpy()
    drift = abs(shift).max() / np.sqrt((2 + excess) / count)
    return Worth(float(count / variance.max()), bool(drift < DRIFT))
