"""Takes a swarm from the prior to the posterior, by raising the likelihood's exponent in stages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.sampling.mixing import correlation
from copula_vae.sampling.swarm import Swarm
from copula_vae.sampling.target import Target, effective_size, normalise, resample

KEPT_SHARE = 0.4  # each rise of the exponent keeps this share of the ESS
STAGE_CORRELATION = 0.7  # particles then move until they are no more like their start than this,
STAGE_MOVES = 4  # or this many times
MOST_MOVES = 250  # in all stages
RESAMPLING = 1 / 3  # the variance that one resampling adds, as a share of independent draws'
LEAST_RISE, BISECTIONS = 1e-14, 9
LEAST_LOG_WEIGHT = -300  # its square is still a normal number, which is far quicker


class Start(NamedTuple):
    """Equally weighted states of the posterior, from which chains start."""

    z: Array  # (particles, unknowns)
    excess: float  # a mean over them has 1 + excess times the variance of independent draws'
    log_evidence: float
    arrived: bool = True  # or else annealing ran out of moves


def anneal(
    target: Target, cases: Sequence[int], count: int, rng: np.random.Generator
) -> dict[int, Start]:
    """`count` particles for each case. Each case has its own stages, and all move together."""
    if not cases:
        return {}
    uniform = torch.from_numpy(rng.random((len(cases), count, len(target.prior))))
    swarm = Swarm(target, np.array(cases), target.prior.icdf(uniform).numpy(), rng)
    # By case. `room` is 1 - the exponent. `likeness` is the correlation with the stage's `origin`
    # of the slowest column, and `fit_likeness` that of the log likelihood.
    room = np.ones(len(target))
    log_evidence, excess, likeness, fit_likeness, moves = np.zeros((5, len(target)))
    origin, starts = swarm.scores.copy(), {}
    for turn in range(MOST_MOVES + 1):
        ready = (likeness <= STAGE_CORRELATION) | (moves >= STAGE_MOVES)
        rows = np.flatnonzero(ready[swarm.cases])
        rises = _next_rise(swarm.particles.log_likelihood[rows], room[swarm.cases[rows]])
        for row, case, rise in zip(rows.tolist(), swarm.cases[rows], rises, strict=True):
            weights, log_mean = normalise(rise * swarm.particles.log_likelihood[row])
            swarm.keep_particles(row, resample(weights, count, rng))
            room[case], moves[case] = room[case] - rise, 0
            log_evidence[case] += log_mean
            excess[case] = _excess_after(excess[case], weights, likeness[case], fit_likeness[case])
        going = (room[swarm.cases] > 0) & (turn < MOST_MOVES)
        done = np.flatnonzero(~going)
        for row, case in zip(done.tolist(), swarm.cases[done].tolist(), strict=True):
            z = swarm.table.convert(swarm.particles.c[row])
            starts[case] = Start(z, float(excess[case]), float(log_evidence[case]), not room[case])
        if not going.any():
            break
        origin[rows] = swarm.scores[rows]
        origin = origin[going]
        swarm.keep_cases(going)
        swarm.move(1 - room[swarm.cases])
        likeness[swarm.cases] = correlation(origin, swarm.scores)
        fit_likeness[swarm.cases] = correlation(origin[..., -1:], swarm.scores[..., -1:])
        moves[swarm.cases] += 1
    return starts


def _excess_after(excess: float, weights: Array, likeness: float, fit_likeness: float) -> float:
    """The excess variance after a stage's moves, and then these weights.

    Moves that leave a correlation ρ keep ρ² of it. Weights add their own variance, and multiply
    the excess as far as the copies of one particle still get the same weight.
    """
    variance = len(weights) / effective_size(weights) - 1
    return excess * likeness**2 * (1 + variance * fit_likeness**2) + variance + RESAMPLING


def _next_rise(log_likelihood: Array, room: Array) -> Array:
    """The largest rise in each case's exponent, up to its `room`, that keeps enough ESS."""
    below_best = log_likelihood - log_likelihood.max(1, keepdims=True)

    def keeps_enough(rise: Array) -> Array:
        weights = np.exp(np.maximum(rise[:, None] * below_best, LEAST_LOG_WEIGHT))
        return weights.sum(1) ** 2 >= KEPT_SHARE * weights.shape[1] * (weights**2).sum(1)

    low, high = np.minimum(room, LEAST_RISE), room
    for _ in range(BISECTIONS if len(room) else 0):
        middle = np.sqrt(low * high)
        enough = keeps_enough(middle)
        low, high = np.where(enough, middle, low), np.where(enough, high, middle)
    return np.where(keeps_enough(room), room, low)
