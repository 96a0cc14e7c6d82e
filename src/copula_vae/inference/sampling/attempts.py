"""The ways to sample a posterior, in the order in which they are tried.

Each attempt takes the draws found so far, picks the cases that it may improve, and returns new
draws for those.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copula_vae.inference.sampling.annealing import Start, anneal
from copula_vae.inference.sampling.chains import run_chains
from copula_vae.inference.sampling.importance import Proposal, importance_sample
from copula_vae.inference.sampling.settings import Settings
from copula_vae.inference.sampling.target import Draws, Target, resample

Found = dict[int, Draws]  # by case


class Batch(NamedTuple):
    """Cases that are sampled together, each to an effective sample size of `ess`."""

    target: Target
    cases: Sequence[int]
    ess: float
    proposal: Proposal | None  # the network's
    proposable: Sequence[int]  # the cases for which the network may propose
    settings: Settings
    rng: np.random.Generator


Attempt = Callable[[Batch, Found], Found]


def importance_sampling(batch: Batch, found: Found) -> Found:
    return _importance_sample(batch, batch.proposable, 1)


def importance_sampling_with_larger_budget(batch: Batch, found: Found) -> Found:
    """For the rare case that a good network misses, whose posterior is too thin for chains too."""
    retries = batch.settings.retries
    left = [case for case in batch.proposable if case not in found or not found[case].reliable]
    is_rare = len(left) <= max(1, retries.rare_share * len(batch.cases))
    if not is_rare or len(batch.target.prior) > retries.few_unknowns:
        return {}
    again = _importance_sample(batch, left, retries.budget_factor)
    return {case: draws for case, draws in again.items() if draws.reliable}


def smc(batch: Batch, found: Found) -> Found:
    """Chains for the cases left, from a smaller importance sample or else from annealing."""
    target, settings, rng, count = batch.target, batch.settings, batch.rng, _particles(batch)
    starts = {c: _warm_start(found[c], count, rng) for c in sorted(found) if not found[c].reliable}
    starts |= anneal(target, [c for c in batch.cases if c not in found], count, settings, rng)
    return run_chains(target, starts, batch.ess, settings, rng)


def smc_restart(batch: Batch, found: Found) -> Found:
    """An independent run where SMC fits so poorly that it may have missed the best peak."""
    retries = batch.settings.retries
    suspect = {
        case: draws
        for case, draws in sorted(found.items())
        if draws.method == "smc" and batch.target.misfit(case, draws) > retries.suspect_misfit
    }
    return _rerun(batch, suspect, retries.restart_growth * _particles(batch))


def smc_with_larger_population(batch: Batch, found: Found) -> Found:
    """For peaks that exchange no particles, whose weights only more particles can improve."""
    retries, count = batch.settings.retries, _particles(batch)
    better: Found = {}
    for case, draws in found.items():
        if draws.reliable or draws.fits_nowhere:
            continue
        growth = min(2 * batch.ess / draws.ess, retries.max_growth)
        wanted = math.ceil(min(count * growth, retries.max_values / len(batch.target.prior)))
        better |= _rerun(batch, {case: draws}, max(wanted, retries.min_growth * count))
    return better


ATTEMPTS = (
    importance_sampling,
    importance_sampling_with_larger_budget,
    smc,
    smc_restart,
    smc_with_larger_population,
)


def _importance_sample(batch: Batch, cases: Sequence[int], budget_factor: float) -> Found:
    if batch.proposal is None:
        return {}
    target, settings = batch.target, batch.settings
    return importance_sample(batch.proposal, target, cases, batch.ess, settings, budget_factor)


def _particles(batch: Batch) -> int:
    settings = batch.settings.smc
    fewest = max(settings.min_particles, settings.particles_per_unknown * len(batch.target.prior))
    return max(math.ceil(batch.ess / settings.ess_per_particle), fewest)


def _warm_start(draws: Draws, count: int, rng: np.random.Generator) -> Start:
    z = draws.z[resample(draws.weights, count, rng)]
    return Start(z, count / draws.ess, draws.log_evidence)


def _rerun(batch: Batch, found: Found, count: int) -> Found:
    """The better of each case's draws and those of a new SMC run with `count` particles."""
    target, settings, rng = batch.target, batch.settings, batch.rng
    starts = anneal(target, list(found), count, settings, rng)
    preferred = {c: s for c, s in starts.items() if _is_preferred(batch, s.log_evidence, found[c])}
    best = found | run_chains(target, preferred, batch.ess, settings, rng)
    for case, draws in best.items():
        hopeless = target.misfit(case, draws) > settings.retries.hopeless_misfit
        best[case] = replace(draws, fits_nowhere=starts[case].finished and hopeless)
    return best


def _is_preferred(batch: Batch, log_evidence: float, old: Draws) -> bool:
    """Whether a new sample has clearly more evidence, or about as much if the old one failed."""
    gap = batch.settings.retries.log_evidence_gap
    return log_evidence - old.log_evidence > (gap if old.reliable else -gap)
