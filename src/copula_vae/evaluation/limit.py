"""The exact posterior of each test scenario, which sets the limit on any network.

The paper's loss leaves a network too wide to propose well, and SMC on a whole test set would take
as long as the training. Under priors with one peak, a Student's t that is fitted to each posterior
is a far cheaper proposal. A case that it does not cover goes to SMC.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.posterior.encoder import Encoder
from copula_vae.sampling import importance, smc
from copula_vae.sampling.batches import LARGEST_BATCH, in_batches
from copula_vae.sampling.importance import Weighed
from copula_vae.sampling.refinement import refine
from copula_vae.sampling.target import Draws, Target

MOST_UNKNOWNS = 7  # a t fits nearly every posterior of five zones, and under half of those of ten
FREEDOM = 10  # of the t distribution, whose tails must be heavier than the posterior's
FIT_ROUNDS, FIT_DRAWS = 3, 300
CLIPPED = 20  # the largest weights are made equal, so that no fit rests on fewer draws
ATTEMPTS = 4  # a case that falls short is fitted further, and drawn anew
FINAL_ROUNDS, DRAWS_PER_ESS = 6, 1.5
GOOD_NETWORK = 0.25  # an ESS per draw at which the network itself is the cheaper proposal
MOST_MISFIT = 3.0  # in sd of χ²
MOST_UNCOVERED = 0.15  # the share of the posterior that the network may propose better


def exact_posteriors(
    encoder: Encoder, target: Target, ess: float, rng: np.random.Generator
) -> Iterator[Draws]:
    """Draws worth `ess` for each case, in order."""
    if not _is_worth_fitting(encoder, target, rng):
        return refine(encoder, target, ess, rng)

    def batch(target: Target, cases: range, rng: np.random.Generator) -> list[Draws]:
        found = _by_fitted_proposals(encoder, target, np.array(cases), ess, rng)
        if rest := [case for case in cases if case not in found]:
            found |= smc.sample(target, rest, ess, rng, head_starts={})
        return [found[case] for case in cases]

    return in_batches(batch, target, LARGEST_BATCH, rng)


def _is_worth_fitting(encoder: Encoder, target: Target, rng: np.random.Generator) -> bool:
    """Whether the priors are few and have one peak each, and the network proposes poorly."""
    priors = target.prior.priors
    if len(priors) > MOST_UNKNOWNS or any(len(prior.components) > 1 for prior in priors):
        return False
    pilot = _pilot(encoder, target, np.arange(min(len(target), LARGEST_BATCH)), rng)
    worth = np.median([importance.pool([row]).ess for row in _rows(pilot)])
    return bool(worth < GOOD_NETWORK * FIT_DRAWS)


def _pilot(encoder: Encoder, target: Target, cases: Indices, rng: np.random.Generator) -> Weighed:
    q = importance.posterior_of(encoder, target, cases.tolist())
    return importance.weigh(target, cases.tolist(), *importance.propose(q, FIT_DRAWS, rng))


class _Student(NamedTuple):
    """A multivariate t distribution for each case."""

    centre: Array  # (cases, 1, unknowns)
    root: Array  # (cases, unknowns, unknowns): the Cholesky factor of its scale

    @staticmethod
    def fitted(draws: Weighed) -> "_Student":
        logs = draws.log_density - draws.log_proposal
        ceiling = np.partition(logs, -CLIPPED)[:, [-CLIPPED]].clip(min=-1e300)
        weights = np.exp(np.minimum(logs - ceiling, 0))[:, None] + 1e-300
        weights /= weights.sum(-1, keepdims=True)
        centre = weights @ draws.z
        offsets = draws.z - centre
        covariance = (weights * offsets.mT) @ offsets + 1e-12 * np.eye(offsets.shape[-1])
        return _Student(centre, np.linalg.cholesky(covariance))

    def select(self, rows: Indices) -> "_Student":
        return _Student(self.centre[rows], self.root[rows])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        cases, _, n = self.centre.shape
        stretch = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (cases, count, 1)))
        return self.centre + stretch * rng.standard_normal((cases, count, n)) @ self.root.mT

    def log_prob(self, z: Array) -> Array:
        """The log density (cases, draws) of z (cases, draws, unknowns)."""
        n = z.shape[-1]
        white = (z - self.centre) @ np.linalg.inv(self.root).mT
        log_det = np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(-1, keepdims=True)
        constant = math.lgamma((FREEDOM + n) / 2) - math.lgamma(FREEDOM / 2)
        constant -= n / 2 * math.log(FREEDOM * math.pi)
        radius = np.einsum("cdu,cdu->cd", white, white)
        return constant - log_det - (FREEDOM + n) / 2 * np.log1p(radius / FREEDOM)


def _by_fitted_proposals(
    encoder: Encoder, target: Target, cases: Indices, ess: float, rng: np.random.Generator
) -> dict[int, Draws]:
    """Importance samples of the cases for which a fitted t is a good proposal."""
    pilot, found = _pilot(encoder, target, cases, rng), {}
    proposal = _Student.fitted(pilot)
    for _ in range(ATTEMPTS):
        for _ in range(FIT_ROUNDS):
            proposal = _Student.fitted(_weigh(target, cases, proposal, FIT_DRAWS, rng))
        # Only draws from the final proposal count, so the fitting leaves no bias in them.
        samples = _sample(target, cases, proposal, ess, rng)
        at_pilot = zip(_rows(pilot), proposal.log_prob(pilot.z), strict=True)
        for case, sample, wider in zip(cases.tolist(), samples, at_pilot, strict=True):
            explains = target.misfit(case, sample) <= MOST_MISFIT  # or it is on a false peak
            if sample.ess >= ess and explains and _covers(sample, *wider):
                found[case] = sample
        left = np.flatnonzero([case not in found for case in cases])
        if not len(left):
            break
        cases, proposal = cases[left], proposal.select(left)
        pilot = Weighed(*(part[left] for part in pilot))
    return found


def _sample(
    target: Target, cases: Indices, proposal: _Student, ess: float, rng: np.random.Generator
) -> list[Draws]:
    """Each case's weighted draws, added in rounds until they are worth `ess`."""
    rounds: list[list[Weighed]] = [[] for _ in cases]
    samples: dict[int, Draws] = {}
    active, count = np.arange(len(cases)), math.ceil(DRAWS_PER_ESS * ess)
    for _ in range(FINAL_ROUNDS):
        draws = _weigh(target, cases[active], proposal.select(active), count, rng)
        for index, row in zip(active.tolist(), _rows(draws), strict=True):
            rounds[index].append(row)
            samples[index] = importance.pool(rounds[index])
        active = active[[samples[index].ess < ess for index in active.tolist()]]
        if not len(active):
            break
    return list(samples.values())


def _weigh(
    target: Target, cases: Indices, proposal: _Student, count: int, rng: np.random.Generator
) -> Weighed:
    """Evaluate new draws. One beyond the prior's bounds weighs nothing, and is solved on them."""
    z = proposal.sample(count, rng)
    inside = z.clip(target.prior.lower.numpy(), target.prior.upper.numpy())
    draws = importance.weigh(target, cases.tolist(), inside, proposal.log_prob(z))
    draws.log_density[(inside != z).any(-1)] = -math.inf
    return draws


def _covers(sample: Draws, pilot: Weighed, log_fitted: Array) -> bool:
    """Whether the weights' tail is light, and the network's wider draws found no other peak."""
    either = np.logaddexp(
        pilot.log_proposal + math.log(len(pilot.z)), log_fitted + math.log(len(sample.z))
    )
    uncovered = np.logaddexp.reduce(pilot.log_density - either) - sample.log_evidence
    light = importance.tail_shape(sample.weights) <= importance.MAX_TAIL_SHAPE
    return light and uncovered <= math.log(MOST_UNCOVERED)


def _rows(draws: Weighed) -> list[Weighed]:
    return [Weighed(*row) for row in zip(*draws, strict=True)]
