"""Long proposals for SMC, from many cheap Metropolis steps on a linearised likelihood.

Modes are nearly linear in compliance c = 1/z, so the log likelihood is nearly -(cᵀHc/2 + gᵀc).
The steps are reversible under prior × that quadratic. The caller accepts or refuses their end
point by the exact physics, so the quadratic sets the speed and never the answer (Liu's surrogate
transition method).
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from numba import njit

from copula_vae.arrays import Array
from copula_vae.solvers.kernel.cache import compiled
from copula_vae.unknowns.joint import JointPrior
from copula_vae.unknowns.unknown import Unknown

CELLS = 16384


class PriorTable(NamedTuple):
    """The prior of one compliance."""

    quantiles: Array  # at equal steps of probability
    log_density: Array  # on equal cells from `low` to `high`, and -inf in one more at each end
    low: Array
    high: Array
    precision: Array


class Geometry(NamedTuple):
    """The quadratic, and the steps that suit it."""

    hessian: Array  # (zones, zones)
    axes: Array  # (zones, zones): each row a principal axis, one sd long
    reach: Array  # (zones,): the longest step of one zone
    response: Array  # [i, j]: the change of zone j that best makes up for a unit one of zone i


def flip(values: Array, unknowns: Sequence[Unknown]) -> Array:
    """States to the coordinates in which modes are nearly linear, or back."""
    reciprocal = [unknown.effect.reciprocal for unknown in unknowns]
    return np.reciprocal(values, where=reciprocal, out=values.copy())


@cache
def prior_table(unknowns: tuple[Unknown, ...]) -> PriorTable:
    bounds = np.array([[u.prior.lower, u.prior.upper] for u in unknowns]).T
    low, high = np.sort(flip(bounds, unknowns), 0)
    edges = torch.from_numpy(flip(np.linspace(low, high, CELLS + 1), unknowns))
    prior = JointPrior([unknown.prior for unknown in unknowns])
    mass = prior.cdf(edges).diff(dim=0).abs().T
    quantiles = flip(np.stack([u.prior.quantiles.numpy() for u in unknowns], 1), unknowns).T.copy()
    log_density = np.pad(mass.log().numpy(), [(0, 0), (1, 1)], constant_values=-np.inf).copy()
    return PriorTable(quantiles, log_density, low, high, 1 / quantiles.var(1))


def wander(
    c: Array,
    hessian: Array,
    gradient: Array,
    prior: PriorTable,
    image: Array,
    steps: int,
    seed: int,
) -> Array:
    """Move each row of c, (particles, zones), by `steps` Metropolis steps."""
    precision = hessian + prior.precision * np.eye(len(hessian))
    values, vectors = np.linalg.eigh(precision)
    geometry = Geometry(
        hessian,
        np.ascontiguousarray((vectors / np.sqrt(values)).T),
        4 / np.sqrt(precision.diagonal()),
        -precision / precision.diagonal(),
    )
    moved, scratch = c.copy(), np.empty((2, len(hessian)))
    _wander(
        moved,
        c @ hessian + gradient,
        *geometry,
        *prior[:4],
        image,
        steps,
        np.uint64(seed),
        *scratch,
    )
    return moved


@njit(inline="always")
def _uniforms(counter: np.uint64) -> tuple[float, float]:
    """Two uniform numbers by SplitMix64, which is several times faster than Numba's generator."""
    x = counter * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return np.int64(x >> np.uint64(32)) / 2.0**32, np.int64(x & np.uint64(2**32 - 1)) / 2.0**32


@partial(compiled, fastmath={"contract", "reassoc"})
def _wander(
    c: Array,
    slope: Array,  # Hc + g, kept up to date
    hessian: Array,
    axes: Array,
    reach: Array,
    response: Array,
    quantiles: Array,
    log_density: Array,
    low: Array,
    high: Array,
    image: Array,
    steps: int,
    counter: np.uint64,
    change: Array,  # scratch, like `push`
    push: Array,
) -> None:
    n = c.shape[1]
    whole = min(0.2, 1 / n)  # the share of steps that move every zone, at O(n²)

    def prior(k: int, value: float) -> float:
        place = (value - low[k]) * CELLS / (high[k] - low[k]) + 1
        return log_density[k, int(min(max(place, 0.0), CELLS + 1.0))]

    for _ in range(steps):
        # All particles take the same kind of step, which keeps the branches predictable.
        kind, pick = _uniforms(counter)
        counter += np.uint64(1)
        share = (kind - whole) / (1 - whole)
        swap = share > 0.88
        mirror = kind < whole / 6  # frequencies alone cannot tell a span from its mirror image
        for p in range(len(c)):
            u, luck = _uniforms(counter)
            counter += np.uint64(1)
            i = int(u * n)
            u = u * n - i
            if (mirror or swap) and u < 0.5:  # if all flipped together, none would be shuffled
                continue
            gain = 0.0
            if kind < whole:
                for k in range(n):
                    change[k] = c[p, image[k]] - c[p, k] if mirror else 7 * (u - 0.5) * axes[i, k]
                    gain += prior(k, c[p, k] + change[k]) - prior(k, c[p, k])
                if gain > -np.inf:
                    for k in range(n):
                        total = 0.0
                        for j in range(n):
                            total += hessian[k, j] * change[j]
                        push[k] = total
                        gain -= change[k] * (slope[p, k] + total / 2)
                    if luck < np.exp(gain):
                        for k in range(n):
                            c[p, k] += change[k]
                            slope[p, k] += push[k]
                continue

            j = i
            if share > 0.45:  # with a partner: the mirror image, the next zone, or any other
                hop = 1 if pick < 0.4 else n - 1 if pick < 0.6 else int((pick - 0.6) * 2.5 * n)
                j = image[i] if pick < 0.2 else (i + hop) % n
                if j == i:
                    continue
            d_j = 0.0
            if swap:
                d_i = c[p, j] - c[p, i]
                d_j = -d_i
                gain = prior(i, c[p, j]) + prior(j, c[p, i]) - prior(i, c[p, i]) - prior(j, c[p, j])
            else:
                if share < 0.25 or share > 0.65:  # redraw from the prior, which cancels
                    place = u * (quantiles.shape[1] - 1)
                    left = quantiles[i, int(place)]
                    d_i = (
                        left
                        + (place - int(place)) * (quantiles[i, int(place) + 1] - left)
                        - c[p, i]
                    )
                else:
                    d_i = (2 * u - 1) * abs(2 * u - 1) * reach[i] * (1 if j == i else 2)
                    gain = prior(i, c[p, i] + d_i) - prior(i, c[p, i])
                if j != i:
                    d_j = d_i * response[i, j]
                    gain += prior(j, c[p, j] + d_j) - prior(j, c[p, j])
            gain -= d_i * (slope[p, i] + hessian[i, i] * d_i / 2 + hessian[i, j] * d_j)
            gain -= d_j * (slope[p, j] + hessian[j, j] * d_j / 2)
            # 1 + x ≤ eˣ ≤ 1/(1 - x + x²/2) for x < 0 settles most steps without the exponential.
            if luck < 1 + gain or (luck * (1 - gain + gain**2 / 2) < 1 and luck < np.exp(gain)):
                c[p, i] += d_i
                c[p, j] += d_j
                for k in range(n):
                    slope[p, k] += hessian[i, k] * d_i + hessian[j, k] * d_j
