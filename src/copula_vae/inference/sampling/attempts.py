"""The ways to sample a posterior, in the order in which they are tried.

Each attempt takes the draws found so far, and returns new ones for the cases that it improves.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from copula_vae.inference.sampling import smc
from copula_vae.inference.sampling.importance import Proposal, importance_sample
from copula_vae.inference.sampling.settings import Settings
from copula_vae.inference.sampling.target import Draws, Target

LARGER_BUDGET = 6  # times importance sampling's first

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


def importance_sampling(batch: Batch, found: Found, budget_factor: float = 1) -> Found:
    if batch.proposal is None:
        return {}
    left = _unfinished(batch.proposable, found)
    return importance_sample(
        batch.proposal, batch.target, left, batch.ess, batch.settings, budget_factor
    )


def sequential_monte_carlo(batch: Batch, found: Found) -> Found:
    """It starts from an importance sample that fell short, or else from the prior."""
    return {
        case: smc.sample(batch.target, case, batch.ess, batch.rng, found.get(case))
        for case in _unfinished(batch.cases, found)
    }


def importance_sampling_with_larger_budget(batch: Batch, found: Found) -> Found:
    """For the rare posterior that is too thin for chains too."""
    again = importance_sampling(batch, found, LARGER_BUDGET)
    return {case: draws for case, draws in again.items() if draws.reliable}


ATTEMPTS = (importance_sampling, sequential_monte_carlo, importance_sampling_with_larger_budget)


def _unfinished(cases: Sequence[int], found: Found) -> list[int]:
    return [case for case in cases if case not in found or not found[case].reliable]
