"""Tempered SMC from the prior to the posterior (Del Moral, Doucet and Jasra, 2006).

Each stage raises the likelihood's exponent, reweights, resamples and moves the particles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.sampling.mixing import autocorrelation
from copula_vae.inference.sampling.population import initialise, keep_cases, keep_particles, move
from copula_vae.inference.sampling.settings import Settings
from copula_vae.inference.sampling.target import Target, effective_size, normalise, resample

RESAMPLING_VARIANCE = 1 / 3  # what one resampling adds, as a share of independent draws' variance
LEAST_INCREMENT, BISECTIONS = 1e-14, 9  # these find an increment to within 7%
LEAST_LOG_WEIGHT = -300  # the weight's square does not underflow, which would be slow


class Start(NamedTuple):
    """Equally weighted states of the posterior, from which chains start."""

    z: Array  # (particles, unknowns)
    excess: float  # a mean over them has 1 + excess times the variance of independent draws'
    log_evidence: float
    finished: bool = True  # whether the exponent reached 1 within the limit on moves


def anneal(
    target: Target, cases: Sequence[int], count: int, settings: Settings, rng: np.random.Generator
) -> dict[int, Start]:
    """`count` particles for each case. Each case has its own stages, and all move together."""
    if not cases:
        return {}
    uniform = torch.from_numpy(rng.random((len(cases), count, len(target.prior))))
    population = initialise(target, np.array(cases), target.prior.icdf(uniform).numpy())
    # By case. `remaining` is 1 - the exponent. `rho` is the largest autocorrelation of any column
    # since the stage's `origin`, and `rho_fit` is the log likelihood's.
    remaining = np.ones(len(target))
    log_evidence, excess, rho, rho_fit, moves = np.zeros((5, len(target)))
    origin, starts, smc = population.scores.copy(), {}, settings.smc
    for turn in range(smc.max_annealing_moves + 1):
        active, log_likelihood = population.cases, population.particles.log_likelihood
        ready = (rho <= smc.stage_autocorrelation) | (moves >= smc.stage_moves)
        rows, ancestors = np.flatnonzero(ready[active]), {}
        increments = _next_increment(log_likelihood[rows], remaining[active[rows]], smc.ess_share)
        for row, case, increment in zip(rows.tolist(), active[rows], increments, strict=True):
            weights, log_mean = normalise(increment * log_likelihood[row])
            ancestors[row] = resample(weights, count, rng)
            remaining[case], moves[case] = remaining[case] - increment, 0
            log_evidence[case] += log_mean
            excess[case] = _excess_after(excess[case], weights, rho[case], rho_fit[case])
        keep_particles(population, ancestors)

        going = (remaining[active] > 0) & (turn < smc.max_annealing_moves)
        for case, c in zip(active[~going].tolist(), population.particles.c[~going], strict=True):
            z, finished = population.table.convert(c), not remaining[case]
            starts[case] = Start(z, float(excess[case]), float(log_evidence[case]), finished)
        if not going.any():
            break

        origin[rows] = population.scores[rows]
        origin, active = origin[going], active[going]
        keep_cases(population, going)
        move(population, target, 1 - remaining[active], settings.moves, rng)
        rho[active] = autocorrelation(origin, population.scores)
        rho_fit[active] = autocorrelation(origin[..., -1:], population.scores[..., -1:])
        moves[active] += 1
    return starts


def _excess_after(excess: float, weights: Array, rho: float, rho_fit: float) -> float:
    """The excess variance after a stage's moves, and then these weights.

    Moves with autocorrelation ρ keep ρ² of it. Weights add their own variance, and multiply the
    excess to the extent that the copies of one particle still get the same weight.
    """
    variance = len(weights) / effective_size(weights) - 1
    return excess * rho**2 * (1 + variance * rho_fit**2) + variance + RESAMPLING_VARIANCE


def _next_increment(log_likelihood: Array, remaining: Array, ess_share: float) -> Array:
    """The largest increment of each exponent that keeps this share of the ESS, by bisection.

    This is adaptive tempering (Jasra et al., 2011).
    """
    below_best = log_likelihood - log_likelihood.max(1, keepdims=True)

    def keeps_enough(increment: Array) -> Array:
        weights = np.exp(np.maximum(increment[:, None] * below_best, LEAST_LOG_WEIGHT))
        return weights.sum(1) ** 2 >= ess_share * weights.shape[1] * (weights**2).sum(1)

    low, high = np.minimum(remaining, LEAST_INCREMENT), remaining
    for _ in range(BISECTIONS if len(remaining) else 0):
        middle = np.sqrt(low * high)
        enough = keeps_enough(middle)
        low, high = np.where(enough, middle, low), np.where(enough, high, middle)
    return np.where(keeps_enough(remaining), remaining, low)
