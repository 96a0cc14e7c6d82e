"""Importance sampling of the exact posterior, with the network's answer as the proposal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.posterior.copula import GaussianCopula
from copula_vae.posterior.encoder import Encoder
from copula_vae.sampling.target import Draws, Target, effective_size, normalise

# A tenth of the draws are spread wider, so that the proposal's tails cover the target's.
WIDE_SHARE, WIDE_SCALE = 0.1, 1.5
MAX_TAIL_SHAPE = 0.7  # past this, weighted means converge too slowly (Vehtari et al., PSIS)
# Past this many draws per unit of ESS, SMC is the cheaper way. With few unknowns a draw costs
# little beside a move, so more are allowed, up to this many values.
MAX_DRAWS_PER_ESS, MAX_VALUES_PER_ESS = 6, 120
PATIENCE = 6  # times as many, where SMC has failed
TAIL_GROWTH = 3  # of a sample whose tail looks too heavy
HEAD_START = 30  # the least ESS that SMC may start from,
HEAD_START_DRAWS = 3000  # and the most draws that it is worth
FIRST_DRAWS_PER_ESS = 1.4  # enough for most cases, with a good network
FEWEST_DRAWS = 600  # at once
MARGIN = 1.1  # on the number of draws that seems needed


class Weighed(NamedTuple):
    """Draws from a proposal, and what the exact posterior makes of them."""

    z: Array  # (..., draws, unknowns)
    log_proposal: Array  # (..., draws), like the next two
    log_density: Array
    chi_square: Array


def importance_sample(
    encoder: Encoder,
    target: Target,
    cases: Sequence[int],
    ess: float,
    rng: np.random.Generator,
    patient: bool = False,
) -> dict[int, Draws]:
    """Draws worth `ess` for each case that the network proposes well.

    Where that would cost too much, it settles for fewer, which are a head start for SMC. A case
    is left out if even those would, or if the weights' tail is too heavy to trust. If `patient`, it
    spends far more, for cases on which SMC has failed.
    """
    usual = max(MAX_DRAWS_PER_ESS, MAX_VALUES_PER_ESS / len(target.prior))
    top_price = usual * (PATIENCE if patient else 1)
    rounds: dict[int, list[Weighed]] = {case: [] for case in cases}
    lacking, found = dict.fromkeys(cases, FIRST_DRAWS_PER_ESS * ess), {}
    while lacking:
        active, count = list(lacking), max(np.median(list(lacking.values())), FEWEST_DRAWS)
        q = posterior_of(encoder, target, active)
        batch = weigh(target, active, *propose(q, math.ceil(count), rng))
        for case, *row in zip(active, *batch, strict=True):
            rounds[case].append(Weighed(*row))
            draws = pool(rounds[case])
            lacking[case] = _draws_lacking(draws, ess, top_price)
            if lacking[case]:
                continue
            del lacking[case]
            if draws.ess >= HEAD_START and tail_shape(draws.weights) <= MAX_TAIL_SHAPE:
                found[case] = draws
            elif draws.ess >= ess and TAIL_GROWTH * len(draws.z) <= top_price * ess:
                # The tail's shape is a rough estimate from few draws, so more may clear it.
                lacking[case] = (TAIL_GROWTH - 1) * len(draws.z)
    return found


def _draws_lacking(draws: Draws, ess: float, top_price: float) -> float:
    """How many more draws are worth making, at no more than `top_price` for a unit of ESS."""
    price = len(draws.z) / draws.ess
    if price <= top_price:
        goal = ess
    else:
        goal = HEAD_START if price * HEAD_START <= HEAD_START_DRAWS else 0
    return MARGIN * price * goal - len(draws.z) if draws.ess < goal else 0


@torch.no_grad()
def posterior_of(encoder: Encoder, target: Target, cases: Sequence[int]) -> GaussianCopula:
    """The network's answer for these cases."""
    return encoder(target.observation.select(list(cases)))


def propose(q: GaussianCopula, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws (cases, count, unknowns) from q (cases,), widened, and their log density."""
    cases, n = q.marginals.shape
    noise = rng.standard_normal((count, cases, n))
    wide = round(count * WIDE_SHARE)
    noise[:wide] *= WIDE_SCALE
    radius = np.einsum("ijk,ijk->ij", noise, noise)
    log_noise = np.logaddexp(
        math.log1p(-WIDE_SHARE) - radius / 2,
        math.log(WIDE_SHARE) - n * math.log(WIDE_SCALE) - radius / (2 * WIDE_SCALE**2),
    )
    z, log_det = q.fast_transport(torch.from_numpy(noise))
    log_q = log_noise - n / 2 * math.log(2 * math.pi) - log_det.numpy()
    return z.transpose(0, 1).contiguous().numpy(), log_q.T


def weigh(target: Target, cases: Sequence[int], z: Array, log_proposal: Array) -> Weighed:
    """Evaluate draws z (cases, draws, unknowns)."""
    fit = target.fit_each(np.array(cases), z)
    return Weighed(z, log_proposal, target.log_prior(z) + fit.log_likelihood, fit.chi_square)


def pool(rounds: Sequence[Weighed]) -> Draws:
    """One weighted sample, from several rounds of one case's draws."""
    z, log_proposal, log_density, chi_square = map(np.concatenate, zip(*rounds, strict=True))
    weights, log_evidence = normalise(log_density - log_proposal)
    ess = effective_size(weights)
    return Draws(z, weights, log_density, chi_square, log_evidence, ess, "importance")


def tail_shape(weights: Array) -> float:
    """The shape k of a generalised Pareto fitted to the largest weights (Zhang and Stephens, 2009).

    The weights have 1/k finite moments.
    """
    n = math.ceil(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    largest = np.sort(np.partition(weights, -n - 1)[-n - 1 :])
    excess = largest[1:] - largest[0]
    quartile = excess[n // 4]
    if quartile <= 0:  # ties: either the weights are all alike, or nearly all are zero
        return 0.0 if largest[0] > 0 else math.inf
    size = 30 + int(math.sqrt(n))
    rates = 1 / excess[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(1)
    belief, _ = normalise(n * (np.log(-rates / shapes) - shapes - 1))
    return float(np.log1p(-(belief @ rates) * excess).mean())
