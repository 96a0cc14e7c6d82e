"""Long proposals for SMC, from many cheap Metropolis steps on a linearised likelihood.

Modes are nearly linear in compliance c = 1/z, so the log likelihood is nearly -(cᵀHc/2 + gᵀc).
The steps are reversible under prior × that quadratic. The caller accepts or refuses their end
point by the exact physics, so the quadratic sets the speed and never the answer (Liu's surrogate
transition method).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from numba import njit

from copula_vae.inference.target import Array
from copula_vae.physics.bridge import PriorSettings
from copula_vae.posterior.priors import make_prior

CELLS = 4096


class PriorTable(NamedTuple):
    """The prior of one compliance."""

    quantiles: Array  # at equal steps of probability
    log_density: Array  # on equal cells from `low` to `high`
    low: float
    high: float
    precision: float


@cache
def prior_table(settings: PriorSettings) -> PriorTable:
    prior = make_prior(settings)
    low, high = 1 / prior.upper, 1 / prior.lower
    edges = torch.linspace(low, high, CELLS + 1, dtype=torch.float64)
    mass = -prior.cdf(1 / edges).diff()
    quantiles = 1 / prior.quantiles.numpy()
    return PriorTable(quantiles, mass.log().numpy(), low, high, float(1 / quantiles.var()))


def wander(
    c: Array, hessian: Array, gradient: Array, prior: PriorTable, steps: int, seed: int
) -> Array:
    """Move each row of c, (particles, zones), by `steps` Metropolis steps."""
    precision = hessian + prior.precision * np.eye(len(hessian))
    values, vectors = np.linalg.eigh(precision)
    axes = np.ascontiguousarray((vectors / np.sqrt(values)).T)
    moved = c.copy()
    _wander(moved, c @ hessian + gradient, hessian, precision, axes, *prior[:4], steps, seed)
    return moved


@njit(cache=True, nogil=True, error_model="numpy")
def _wander(
    c: Array,
    slope: Array,  # Hc + g, kept up to date
    hessian: Array,
    precision: Array,
    axes: Array,  # the principal axes of the Gaussian approximation, each one sd long
    quantiles: Array,
    log_density: Array,
    low: float,
    high: float,
    steps: int,
    seed: int,
) -> None:
    np.random.seed(seed)
    random = np.random.random
    n = c.shape[1]
    change, push = np.empty(n), np.empty(n)
    reach = 4 / np.sqrt(np.diag(precision))
    whole = min(0.2, 1.5 / n)  # the share of steps that move every zone, at O(n²)
    cells_per_unit = len(log_density) / (high - low)

    def log_prior(value: float) -> float:
        return log_density[int((value - low) * cells_per_unit)] if low <= value < high else -np.inf

    def accepted(gain: float) -> bool:
        return gain > 0 or (gain > -20 and random() < np.exp(gain))

    for p in range(len(c)):
        for _ in range(steps):
            # One random number gives the zone and, in its remainder, the kind of step.
            kind = random() * n
            i = int(kind)
            kind -= i
            if kind < whole:
                length = 7 * (random() - 0.5)
                mirror = kind < whole / 8  # frequencies alone cannot tell a span from its mirror
                gain = 0.0
                for k in range(n):
                    change[k] = c[p, n - 1 - k] - c[p, k] if mirror else length * axes[i, k]
                    gain += log_prior(c[p, k] + change[k]) - log_prior(c[p, k])
                if gain > -np.inf:
                    for k in range(n):
                        total = 0.0
                        for j in range(n):
                            total += hessian[k, j] * change[j]
                        push[k] = total
                        gain -= change[k] * (slope[p, k] + total / 2)
                    if accepted(gain):
                        for k in range(n):
                            c[p, k] += change[k]
                            slope[p, k] += push[k]
                continue

            kind = (kind - whole) / (1 - whole)
            j = i  # the partner: a neighbour, the mirror image, or any zone
            if kind > 0.45:
                pick = random() * 5
                j = (i - 1, i + 1, n - 1 - i)[int(pick)] if pick < 3 else int((pick - 3) / 2 * n)
                if j == i or not 0 <= j < n:
                    continue
            gain = d_j = 0.0
            if kind > 0.9:  # swap, which the prior does not notice
                d_i = c[p, j] - c[p, i]
                d_j = -d_i
            else:
                if kind < 0.25 or kind > 0.65:  # redraw from the prior, which cancels
                    place = random() * (len(quantiles) - 1)
                    cell = int(place)
                    rise = quantiles[cell + 1] - quantiles[cell]
                    d_i = quantiles[cell] + (place - cell) * rise - c[p, i]
                else:
                    u = 2 * random() - 1
                    d_i = u * abs(u) * reach[i] * (1 if j == i else 2)
                    gain = log_prior(c[p, i] + d_i) - log_prior(c[p, i])
                if j != i:  # the partner makes up for the change as well as it can
                    d_j = -d_i * precision[i, j] / precision[j, j]
                    gain += log_prior(c[p, j] + d_j) - log_prior(c[p, j])
            gain -= d_i * (slope[p, i] + hessian[i, i] * d_i / 2 + hessian[i, j] * d_j)
            gain -= d_j * (slope[p, j] + hessian[j, j] * d_j / 2)
            if accepted(gain):
                c[p, i] += d_i
                c[p, j] += d_j
                for k in range(n):
                    slope[p, k] += hessian[i, k] * d_i + hessian[j, k] * d_j
