"""Tempered SMC for one case (Del Moral, Doucet and Jasra, 2006).

Its last particles run on as chains, and every step is kept, as in waste-free SMC (Dau and Chopin,
2022).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.sampling.mixing import autocorrelations, chain_ess, standardise
from copula_vae.inference.sampling.particles import Particles
from copula_vae.inference.sampling.target import Draws, Target, effective_size, normalise, resample

ESS_SHARE = 0.4  # kept by each rise of the exponent; more would take more stages
STAGE_AUTOCORRELATION, STAGE_MOVES = 0.7, 4  # a stage ends at whichever comes first
MAX_ANNEALING_MOVES = 250  # bounds the time spent on data that nothing explains
MAX_STEPS, MAX_DRAWS_PER_ESS = 48, 64  # of the chains: past either, more particles do better
TRIAL_STEPS = 10  # enough to tell that chains would need over twice MAX_STEPS
MIRROR_EVERY = 8  # steps; it costs a solve, and one move balances the two images
# A misfit of 2 is rare at the true peak. At 20, peaks explain too little for weights to matter.
SUSPECT_MISFIT, HOPELESS_MISFIT = 2.0, 20.0
LOG_EVIDENCE_GAP = 5.0  # a larger one means a different peak, not sampling error
MAX_GROWTH, MAX_VALUES = 32, 200_000  # of the particles, and of particles × unknowns
DISTINCT, MOST_MOVES = 0.97, 8  # in `rejuvenate`: the share of draws, and a bound on its time


class Start(NamedTuple):
    """Equally weighted states of the posterior, from which chains start."""

    particles: Particles
    excess: float  # a mean over them has 1 + excess times the variance of independent draws'
    log_evidence: float
    finished: bool = True  # whether the exponent reached 1 within the limit on moves


def sample(
    target: Target, case: int, ess: float, rng: np.random.Generator, few: Draws | None = None
) -> Draws:
    """Draws with an effective size of `ess`, starting from the prior or from a `few` draws."""
    n = len(target.prior)
    # The chains supply the rest of the ESS. Fewer particles may lose a peak in resampling.
    count = max(math.ceil(ess / 4), 128, 4 * n)
    if few is None:
        start = anneal(target, case, count, rng)
    else:
        start = Start(_resampled(target, case, few, count, rng), count / few.ess, few.log_evidence)
    draws = run_chains(start, ess)
    if target.misfit(case, draws) > SUSPECT_MISFIT:  # it may have missed the best peak
        draws = _better(draws, anneal(target, case, 2 * count, rng), ess)
    if not (draws.reliable or draws.fits_nowhere):  # its peaks exchange no particles
        growth = max(min(2 * ess / draws.ess, MAX_GROWTH, MAX_VALUES / n / count), 3)
        draws = _better(draws, anneal(target, case, math.ceil(growth * count), rng), ess)
    return draws


def _better(old: Draws, start: Start, ess: float) -> Draws:
    """New draws, if their evidence is clearly greater, or about the same as that of failed ones."""
    needed = LOG_EVIDENCE_GAP if old.reliable else -LOG_EVIDENCE_GAP
    best = run_chains(start, ess) if start.log_evidence - old.log_evidence > needed else old
    misfit = start.particles.target.misfit(start.particles.case, best)
    return replace(best, fits_nowhere=start.finished and misfit > HOPELESS_MISFIT)


def anneal(target: Target, case: int, count: int, rng: np.random.Generator) -> Start:
    """Each stage raises the likelihood's exponent, reweights, resamples and moves the particles."""
    z = target.prior.icdf(torch.from_numpy(rng.random((count, len(target.prior))))).numpy()
    particles = Particles(target, case, z, rng)
    remaining, log_evidence, excess, moves = 1.0, 0.0, 0.0, 0
    rho = np.zeros(1)  # the autocorrelations over the last stage; the log likelihood's comes last
    while True:
        increment = _next_increment(particles.points.log_likelihood, remaining)
        weights, log_mean = normalise(increment * particles.points.log_likelihood)
        particles.points = particles.points.select(resample(weights, count, rng))
        remaining, log_evidence = remaining - increment, log_evidence + log_mean
        # Moves keep ρ² of the excess. Weights multiply it as far as copies still weigh the same,
        # and add their own variance. Resampling adds a third of that of independent draws.
        variance = count / effective_size(weights) - 1
        excess = excess * rho.max() ** 2 * (1 + variance * rho[-1] ** 2) + variance + 1 / 3
        if not remaining or moves >= MAX_ANNEALING_MOVES:
            return Start(particles, float(excess), log_evidence, not remaining)
        origin = standardise(particles.record()[:, :-1])
        for _ in range(STAGE_MOVES):
            particles.move(1 - remaining)
            moves += 1
            rho = autocorrelations(origin, standardise(particles.record()[:, :-1]))
            if rho.max() <= STAGE_AUTOCORRELATION:
                break


def _next_increment(log_likelihood: Array, remaining: float) -> float:
    """The largest rise of the exponent that keeps enough of the ESS (Jasra et al., 2011)."""
    below_best = log_likelihood - log_likelihood.max()

    def keeps_enough(increment: float) -> bool:
        weights = np.exp(np.maximum(increment * below_best, -300))  # or its square would underflow
        return effective_size(weights) >= ESS_SHARE * len(weights)

    if keeps_enough(remaining):
        return remaining
    low, high = min(remaining, 1e-14), remaining
    while high > 1.07 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low


def run_chains(start: Start, goal: float) -> Draws:
    """Run chains to an effective sample size of `goal`, or else mark them not `reliable`."""
    particles, count = start.particles, len(start.particles.points.c)
    steps, ess = [particles.record()], 1.0
    next_check = math.ceil(1.5 * goal / count)  # fewer draws never suffice
    last = min(MAX_STEPS, math.ceil(MAX_DRAWS_PER_ESS * goal / count))
    for step in range(last):
        if step % MIRROR_EVERY == 0:
            particles.mirror()
        particles.move()
        steps.append(particles.record())
        taken = len(steps) - 1
        if taken < next_check and step < last - 1:
            continue
        ess, is_stationary = chain_ess(np.stack(steps)[..., :-1], start.excess)
        if not is_stationary:  # as when a better peak was found late: the early steps are burn-in
            ess, steps = 1.0, steps[min(taken // 2 + 1, taken - 1) :]
            continue
        needed = 1.1 * taken * goal / ess  # the margin saves most further checks
        next_check = math.ceil(min(needed, 2 * taken))
        is_out_of_reach = taken > TRIAL_STEPS and needed > 2 * MAX_STEPS
        if ess >= goal or is_out_of_reach:
            break
    points = np.concatenate(steps[1:])
    z, (log_likelihood, chi_square) = particles.table.convert(points[:, :-2]), points[:, -2:].T
    ess = min(ess, len(z)) if start.finished else 1.0
    return Draws(
        z,
        np.full(len(z), 1 / len(z)),
        particles.target.log_prior(z) + log_likelihood,
        chi_square.copy(),
        start.log_evidence,
        ess,
        "smc",
        reliable=ess >= goal,
    )


def rejuvenate(
    target: Target, case: int, draws: Draws, count: int, rng: np.random.Generator
) -> Array:
    """`count` equally weighted states, moved until few repeat (Gilks and Berzuini, 2001)."""
    particles = _resampled(target, case, draws, count, rng)
    for _ in range(MOST_MOVES):
        if len(np.unique(particles.points.c.sum(1))) >= DISTINCT * count:
            break
        particles.move()
    return particles.table.convert(particles.points.c)


def _resampled(
    target: Target, case: int, draws: Draws, count: int, rng: np.random.Generator
) -> Particles:
    rows, copies = np.unique(resample(draws.weights, count, rng), return_inverse=True)
    particles = Particles(target, case, draws.z[rows], rng)
    particles.points = particles.points.select(copies)
    return particles
