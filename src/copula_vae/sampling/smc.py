"""Tempered sequential Monte Carlo, for several measurements at once.

A small swarm anneals from the prior to the posterior, and its particles then run on as chains.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from copula_vae.sampling.annealing import Start, anneal
from copula_vae.sampling.chains import run_chains
from copula_vae.sampling.target import Draws, Target, resample

ESS_PER_PARTICLE = 4
FEWEST_PARTICLES, PARTICLES_PER_UNKNOWN = 128, 4  # the regression needs several for each unknown

# A mean χ² this many sd too high may be that of a false peak, so a second swarm searches again.
SUSPECT_MISFIT, SEARCH_PARTICLES = 2.0, 2
CLEARLY_BETTER = 5.0  # a gap in log evidence that means a different peak, not sampling error
# Where peaks exchange no particles, only a larger swarm weighs them better. It grows by a factor
# between these two, and beyond the least only up to this many values in all.
LEAST_GROWTH, MOST_GROWTH, RETRY_VALUES = 3, 32, 200_000
HOPELESS_MISFIT = 20.0  # sd, past which the peaks explain too little to be worth weighing


def smc(target: Target, case: int, ess: float, rng: np.random.Generator) -> Draws:
    """Draws worth `ess` of one case, by sampling alone."""
    return sample(target, [case], ess, rng, {})[case]


def sample(
    target: Target,
    cases: Sequence[int],
    ess: float,
    rng: np.random.Generator,
    head_starts: Mapping[int, Draws],
    another_way: Callable[[int], Draws | None] = lambda case: None,
) -> dict[int, Draws]:
    """Each case's draws, from its head start (a smaller sample) or else from the prior.

    Where chains fall short, `another_way` is tried before a larger swarm.
    """
    fewest = max(FEWEST_PARTICLES, PARTICLES_PER_UNKNOWN * len(target.prior))
    count = max(math.ceil(ess / ESS_PER_PARTICLE), fewest)
    starts = {c: _resampled(head_starts[c], count, rng) for c in cases if c in head_starts}
    starts |= anneal(target, [case for case in cases if case not in starts], count, rng)
    found = run_chains(target, starts, ess, rng)

    suspect = [case for case in cases if target.misfit(case, found[case]) > SUSPECT_MISFIT]
    found |= _search_again(
        target, {c: found[c] for c in suspect}, SEARCH_PARTICLES * count, ess, rng
    )
    for case, draws in found.items():
        if not draws.reliable and not draws.fits_nowhere:
            if (other := another_way(case)) and _has_promise(other.log_evidence, draws):
                found[case] = other
                continue
            wanted = min(
                count * min(2 * ess / draws.ess, MOST_GROWTH), RETRY_VALUES / len(target.prior)
            )
            more = max(math.ceil(wanted), LEAST_GROWTH * count)
            found[case] = _search_again(target, {case: draws}, more, ess, rng)[case]
    return found


def _search_again(
    target: Target, found: dict[int, Draws], count: int, ess: float, rng: np.random.Generator
) -> dict[int, Draws]:
    """The better of each case's draws and those of a new swarm of `count` particles."""
    starts = anneal(target, list(found), count, rng)
    if promising := {
        c: start for c, start in starts.items() if _has_promise(start.log_evidence, found[c])
    }:
        found = found | run_chains(target, promising, ess, rng)
    return {
        case: replace(
            draws,
            fits_nowhere=starts[case].arrived and target.misfit(case, draws) > HOPELESS_MISFIT,
        )
        for case, draws in found.items()
    }


def _resampled(draws: Draws, count: int, rng: np.random.Generator) -> Start:
    z = draws.z[resample(draws.weights, count, rng)]
    return Start(z, count / draws.ess, draws.log_evidence)


def _has_promise(log_evidence: float, draws: Draws) -> bool:
    """Whether a new sample has a better peak than `draws`, or as good a one if they failed."""
    gain = log_evidence - draws.log_evidence
    return gain > (CLEARLY_BETTER if draws.reliable else -CLEARLY_BETTER)
