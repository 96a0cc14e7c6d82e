"""Importance sampling of the exact posterior, with the network's answer as the proposal."""

import math
from collections.abc import Callable

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.posterior.copula import GaussianCopula
from copula_vae.sampling.target import Draws, Target, effective_size, normalise

# A tenth of the draws are spread wider, so that the proposal's tails cover the target's.
WIDE_SHARE, WIDE_SCALE = 0.1, 1.5
MAX_TAIL_SHAPE = 0.7  # past this, weighted means converge too slowly (Vehtari et al., PSIS)
MAX_DRAWS_PER_ESS = 30  # past this, SMC is the cheaper way
HEAD_START, MIN_HEAD_START = 1 / 8, 30  # the ESS that SMC may start from: a share, and a floor


def propose(q: GaussianCopula, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws (cases, count, zones) from q (cases,), widened, and their log density."""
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


def weigh(target: Target, case: int, z: Array, log_q: Array) -> tuple[Array, ...]:
    """The columns that `pool` joins."""
    fit = target.fit(case, z)
    return z, log_q, target.log_prior(z) + fit.log_likelihood, fit.chi_square


def pool(batches: list[tuple[Array, ...]]) -> Draws:
    z, log_q, log_density, chi_square = map(np.concatenate, zip(*batches, strict=True))
    weights, log_evidence = normalise(log_density - log_q)
    ess = effective_size(weights)
    return Draws(z, weights, log_density, chi_square, log_evidence, ess, "importance")


def importance_sample(
    target: Target,
    case: int,
    first: tuple[Array, Array],
    more: Callable[[int], tuple[Array, Array]],
    ess: float,
) -> Draws | None:
    """Add draws to the `first` until they are worth `ess`. None if the proposal is too poor.

    Where that would cost too much, it settles for fewer, which are a head start for SMC.
    """
    budget, head_start = MAX_DRAWS_PER_ESS * ess, max(HEAD_START * ess, MIN_HEAD_START)
    batches = [weigh(target, case, *first)]
    while (draws := pool(batches)).ess < ess:
        price = len(draws.z) / draws.ess
        goal = ess if price * ess <= budget else head_start
        if draws.ess >= goal:
            return draws
        if price * goal > budget:
            return None
        batches.append(weigh(target, case, *more(math.ceil(1.15 * price * goal) - len(draws.z))))
    return draws if tail_shape(draws.weights) <= MAX_TAIL_SHAPE else None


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
