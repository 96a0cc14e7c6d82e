"""The exact posterior of each test scenario, which sets the limit on any network.

The paper's loss leaves a network too wide to propose well. SMC on a whole test set would take as
long as the training, and its noisy evidence would bias the log density at the truth. So under
priors with one peak, `refine` is given an adaptive proposal in place of the network's: a Student's
t that is fitted to each posterior (Oh and Berger, 1992).
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.sampling import attempts
from copula_vae.inference.sampling.importance import (
    Round,
    evaluate,
    importance_sample,
    pool,
    proposal_of,
)
from copula_vae.inference.sampling.refinement import refine
from copula_vae.inference.sampling.settings import DEFAULTS
from copula_vae.inference.sampling.target import Draws, Target
from copula_vae.vae.encoder import Encoder

MOST_UNKNOWNS = 7  # a t fits nearly every posterior of five zones, and under half of those of ten
FREEDOM = 10  # of the t distribution, whose tails must be heavier than the posterior's
FIT_ROUNDS, FIT_DRAWS = 3, 300
CLIPPED = 20  # the largest weights are made equal, so that no fit rests on fewer draws
FITS = 4  # a case that falls short is fitted further, and drawn anew
PILOT_CASES = 32  # enough to judge the network by
GOOD_NETWORK = 0.25  # an ESS per draw at which the network itself is the cheaper proposal
MOST_MISFIT = 3.0  # in sd of χ²; past it, the t may be on a false peak
MOST_UNCOVERED = 0.15  # the share of the posterior that the network may propose better


def exact_posteriors(
    encoder: Encoder, target: Target, ess: float, rng: np.random.Generator
) -> Iterator[Draws]:
    """Draws with an effective sample size of `ess` for each case, in order."""
    if not _needs_adapting(encoder, target, rng):
        return refine(encoder, target, ess, rng)
    adaptive = partial(_adaptive_importance_sampling, encoder)
    return refine(None, target, ess, rng, attempts=(adaptive, *attempts.ATTEMPTS))


def _needs_adapting(encoder: Encoder, target: Target, rng: np.random.Generator) -> bool:
    """Whether the priors are few and have one peak each, and the network proposes poorly."""
    priors = target.prior.priors
    if len(priors) > MOST_UNKNOWNS or any(len(prior.components) > 1 for prior in priors):
        return False
    cases = range(min(len(target), PILOT_CASES))
    pilots = proposal_of(encoder, target, DEFAULTS.importance, rng)(list(cases), FIT_DRAWS)
    return bool(np.median([pool([pilot]).ess for pilot in pilots]) < GOOD_NETWORK * FIT_DRAWS)


class _Student(NamedTuple):
    """A multivariate t distribution for each case."""

    centre: Array  # (cases, 1, unknowns)
    root: Array  # (cases, unknowns, unknowns): the Cholesky factor of its scale

    @staticmethod
    def fitted(rounds: list[Round]) -> "_Student":
        z, log_proposal, log_density, _ = map(np.stack, zip(*rounds, strict=True))
        logs = log_density - log_proposal
        ceiling = np.partition(logs, -CLIPPED)[:, [-CLIPPED]].clip(min=-1e300)
        weights = np.exp(np.minimum(logs - ceiling, 0))[:, None] + 1e-300
        weights /= weights.sum(-1, keepdims=True)
        centre = weights @ z
        offsets = z - centre
        covariance = (weights * offsets.mT) @ offsets + 1e-12 * np.eye(offsets.shape[-1])
        return _Student(centre, np.linalg.cholesky(covariance))

    def select(self, rows: list[int]) -> "_Student":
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


def _adaptive_importance_sampling(
    encoder: Encoder, batch: attempts.Batch, _: attempts.Found
) -> attempts.Found:
    """Importance samples of the cases for which a fitted t is a good proposal."""
    target, cases, settings, rng = batch.target, list(batch.cases), batch.settings, batch.rng
    pilots = proposal_of(encoder, target, settings.importance, rng)(cases, FIT_DRAWS)
    student, found = _Student.fitted(pilots), {}

    def proposal(some: list[int], count: int) -> list[Round]:
        """A draw beyond the prior's bounds is solved on them, and has no weight."""
        own = student.select([cases.index(case) for case in some])
        z = own.sample(count, rng)
        inside = z.clip(target.prior.lower.numpy(), target.prior.upper.numpy())
        return evaluate(
            target, some, inside, np.where((inside == z).all(-1), own.log_prob(z), np.inf)
        )

    for _fit in range(FITS):
        for _round in range(FIT_ROUNDS):
            student = _Student.fitted(proposal(cases, FIT_DRAWS))
        # Only draws from the final proposal count, so the fitting leaves no bias in them.
        for case, draws in importance_sample(proposal, target, cases, batch.ess, settings).items():
            row = cases.index(case)
            covers = _covers(draws, pilots[row], student.select([row]))
            if draws.reliable and covers and target.misfit(case, draws) <= MOST_MISFIT:
                found[case] = draws
        left = [row for row, case in enumerate(cases) if case not in found]
        if not left:
            break
        cases, pilots = [cases[row] for row in left], [pilots[row] for row in left]
        student = student.select(left)
    return found


def _covers(draws: Draws, pilot: Round, student: _Student) -> bool:
    """Whether the network's wider draws found no mass that the t misses."""
    either = np.logaddexp(
        pilot.log_proposal + math.log(len(pilot.z)),
        student.log_prob(pilot.z[None])[0] + math.log(len(draws.z)),
    )
    uncovered = np.logaddexp.reduce(pilot.log_density - either) - draws.log_evidence
    return uncovered <= math.log(MOST_UNCOVERED)
