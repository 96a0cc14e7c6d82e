"""MCMC from SMC's particles, keeping every step as waste-free SMC does (Dau and Chopin, 2022)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.sampling.annealing import Start
from copula_vae.inference.sampling.mixing import chain_ess
from copula_vae.inference.sampling.population import initialise, keep_cases, mirror, move
from copula_vae.inference.sampling.prior_table import PriorTable
from copula_vae.inference.sampling.settings import DEFAULTS, Settings
from copula_vae.inference.sampling.target import Draws, Target

DISTINCT, MOST_MOVES = 0.97, 8  # in `rejuvenate`: the share of draws, and a bound on its time


@dataclass
class _Trace:
    """One case's chains. A step is (particles, unknowns + 2): c, the log likelihood and χ²."""

    start: Start
    next_check: int  # the number of steps at which the ESS is next estimated
    ess: float = 1.0
    steps: list[Array] = field(default_factory=list)


def run_chains(
    target: Target,
    starts: Mapping[int, Start],
    ess: float,
    settings: Settings,
    rng: np.random.Generator,
) -> dict[int, Draws]:
    """Run each case's chains to an effective sample size of `ess`, or mark them not `reliable`."""
    if not starts:
        return {}
    z, smc = np.stack([start.z for start in starts.values()]), settings.smc
    population = initialise(target, np.array(list(starts)), z)
    first = math.ceil(smc.min_draws_per_ess * ess / z.shape[1])
    last = min(smc.max_steps, math.ceil(smc.max_draws_per_ess * ess / z.shape[1]))
    traces, found = {case: _Trace(start, first) for case, start in starts.items()}, {}
    for step in range(last + 1):
        record = np.dstack(population.particles[:3])
        for case, points in zip(population.cases.tolist(), record, strict=True):
            trace = traces[case]
            trace.steps.append(points)
            is_due = len(trace.steps) > trace.next_check or step == last
            if is_due and (_should_stop(trace, ess, settings) or step == last):
                found[case] = _draws(traces.pop(case), ess, target, population.table)
        if not traces:
            break
        keep_cases(population, np.array([case in traces for case in population.cases]))
        if step % smc.mirror_every == 0:
            mirror(population, target, rng)
        move(population, target, np.ones(len(traces)), settings.moves, rng)
    return found


def rejuvenate(target: Target, case: int, z: Array, rng: np.random.Generator) -> Array:
    """Resampled draws z (draws, unknowns), moved until few repeat (Gilks and Berzuini, 2001)."""
    population = None
    for _ in range(MOST_MOVES):
        if len(np.unique(z @ rng.random(z.shape[1]))) >= DISTINCT * len(z):
            break
        inside = z.clip(target.prior.lower.numpy(), target.prior.upper.numpy())
        population = population or initialise(target, np.array([case]), inside[None])
        move(population, target, np.ones(1), DEFAULTS.moves, rng)
        z = population.table.convert(population.particles.c[0])
    return z


def _should_stop(trace: _Trace, goal: float, settings: Settings) -> bool:
    """Update the trace's ESS, and say whether the `goal` is reached or out of reach."""
    taken = len(trace.steps) - 1
    trace.ess, is_stationary = chain_ess(np.stack(trace.steps)[..., :-1], trace.start.excess)
    if not is_stationary:  # as when a better peak was found late: the early steps are burn-in
        trace.ess, trace.steps = 1.0, trace.steps[min(taken // 2 + 1, taken - 1) :]
        return False
    needed = settings.margin * taken * goal / trace.ess
    trace.next_check = math.ceil(min(needed, 2 * taken))
    out_of_reach = taken > settings.smc.trial_steps and needed > 2 * settings.smc.max_steps
    return trace.ess >= goal or out_of_reach


def _draws(trace: _Trace, goal: float, target: Target, table: PriorTable) -> Draws:
    points = np.concatenate(trace.steps[1:])
    z, (log_likelihood, chi_square) = table.convert(points[:, :-2]), points[:, -2:].T
    ess = min(trace.ess, len(z)) if trace.start.finished else 1.0
    return Draws(
        z,
        np.full(len(z), 1 / len(z)),
        target.log_prior(z) + log_likelihood,
        chi_square.copy(),
        trace.start.log_evidence,
        ess,
        "smc",
        reliable=ess >= goal,
    )
