"""Self-normalised importance sampling, with the network as the proposal (Dax et al., 2023)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.sampling.mixture_draws import draw_mixture
from copula_vae.inference.sampling.settings import ImportanceSettings, Settings
from copula_vae.inference.sampling.target import Draws, Target, effective_size, normalise
from copula_vae.vae.copula import GaussianCopula, has_fast_transport, rsample_and_log_prob
from copula_vae.vae.copula_mixture import CopulaMixture
from copula_vae.vae.encoder import Encoder
from copula_vae.vae.seeds import stream

WIDER = 1.5  # times the network's own spread, in a defensive draw


class Round(NamedTuple):
    """One case's draws from the proposal, evaluated under the exact posterior."""

    z: Array  # (draws, unknowns)
    log_proposal: Array  # (draws,), like the next two
    log_density: Array
    chi_square: Array


Proposal = Callable[[list[int], int], list[Round]]  # makes so many draws for each of these cases


def importance_sample(
    proposal: Proposal,
    target: Target,
    cases: Sequence[int],
    ess: float,
    settings: Settings,
    budget_factor: float = 1,
) -> dict[int, Draws]:
    """Sample each case, in rounds, to an effective sample size of `ess`.

    A case that would exceed the budget gets a smaller sample, not `reliable`, as a warm start for
    SMC. It is omitted if even that costs too much, or if its weights' tail is too heavy.
    """
    own = settings.importance
    budget = budget_factor * max(own.max_draws_per_ess, own.max_values_per_ess / len(target.prior))
    rounds: dict[int, list[Round]] = {case: [] for case in cases}
    lacking, found = dict.fromkeys(cases, own.first_draws_per_ess * ess), {}
    while lacking:
        active = list(lacking)
        count = math.ceil(max(np.median(list(lacking.values())), own.min_draws))
        for case, new in zip(active, proposal(active, count), strict=True):
            rounds[case].append(new)
            draws = pool(rounds[case])
            lacking[case] = _draws_lacking(draws, ess, budget, settings)
            if lacking[case]:
                continue
            del lacking[case]
            if draws.ess >= own.warm_start_ess and pareto_k(draws.weights) <= own.max_pareto_k:
                found[case] = replace(draws, reliable=draws.ess >= ess)
            elif draws.ess >= ess and own.tail_growth * len(draws.z) <= budget * ess:
                lacking[case] = (own.tail_growth - 1) * len(draws.z)
    return found


def _draws_lacking(draws: Draws, ess: float, budget: float, settings: Settings) -> float:
    """How many more draws to make, with a `budget` in draws per unit of ESS."""
    cost, warm_start = len(draws.z) / draws.ess, settings.importance.warm_start_ess
    if cost <= budget:
        goal = ess
    else:
        goal = warm_start if cost * warm_start <= settings.importance.warm_start_draws else 0
    return settings.margin * cost * goal - len(draws.z) if draws.ess < goal else 0


@torch.no_grad()
def posterior_of(
    encoder: Encoder, target: Target, cases: Sequence[int]
) -> GaussianCopula | CopulaMixture:
    """The network's approximate posterior for these cases."""
    return encoder(target.observation.select(list(cases)))


def network_draws(
    q: GaussianCopula | CopulaMixture, count: int, rng: np.random.Generator, wide: float = 0.0
) -> tuple[Array, Array]:
    """Draws (cases, count, unknowns) from q, and their log density (cases, count).

    A `wide` share of them comes from a wider q, where q can be widened.
    """
    if isinstance(q, CopulaMixture):
        return draw_mixture(q, count, rng, wide)
    if not has_fast_transport(q):
        with torch.no_grad(), stream(int(rng.integers(2**62))):
            z, log_q = rsample_and_log_prob(q, (count,))
        return z.double().transpose(0, 1).contiguous().numpy(), log_q.double().T.numpy()
    noise = rng.standard_normal((count, *q.marginals.shape))
    noise[: round(count * wide)] *= WIDER
    n, radius = noise.shape[-1], np.einsum("...k,...k->...", noise, noise)
    log_wide = math.log(wide) - n * math.log(WIDER) - radius / (2 * WIDER**2) if wide else -np.inf
    log_noise = np.logaddexp(math.log1p(-wide) - radius / 2, log_wide) - n / 2 * math.log(math.tau)
    z, log_det = q.fast_transport(torch.from_numpy(noise))
    return z.transpose(0, 1).contiguous().numpy(), (log_noise - log_det.numpy()).T


def proposal_of(
    encoder: Encoder, target: Target, settings: ImportanceSettings, rng: np.random.Generator
) -> Proposal:
    """A defensive mixture of the network's posterior and a wider one (Hesterberg, 1995)."""

    def proposal(cases: list[int], count: int) -> list[Round]:
        q = posterior_of(encoder, target, cases)
        if isinstance(q, CopulaMixture) or has_fast_transport(q):
            return evaluate(target, cases, *network_draws(q, count, rng, settings.wide_share))
        return evaluate(target, cases, *_with_prior(q, target, settings.wide_share, rng, count))

    return proposal


@torch.no_grad()
def _with_prior(
    q: Any, target: Target, share: float, rng: np.random.Generator, count: int
) -> tuple[Array, Array]:
    """As `network_draws`, for a q that cannot be widened: a `share` comes from the prior."""
    z, log_q = map(torch.from_numpy, network_draws(q, count, rng))
    wide, prior = math.ceil(count * share), target.prior
    z[:, :wide] = prior.icdf(torch.from_numpy(rng.random(z[:, :wide].shape)))
    log_q[:, :wide] = q.log_prob(z[:, :wide].transpose(0, 1)).T
    inside = z.clamp(prior.lower, prior.upper)
    share = wide / count
    mixed = torch.logaddexp(math.log1p(-share) + log_q, math.log(share) + prior.log_prob(inside))
    # A draw beyond the bounds is solved on them, and has no weight.
    return inside.numpy(), mixed.masked_fill((inside != z).any(-1), torch.inf).numpy()


def evaluate(target: Target, cases: Sequence[int], z: Array, log_q: Array) -> list[Round]:
    """Solve draws z (cases, draws, unknowns), whose proposal's log density is `log_q`."""
    fit = target.fit_each(np.array(cases), z)
    return list(map(Round, z, log_q, target.log_prior(z) + fit.log_likelihood, fit.chi_square))


def pool(rounds: Sequence[Round]) -> Draws:
    """One weighted sample, from several rounds of one case's draws."""
    joined = map(np.concatenate, zip(*rounds, strict=True)) if len(rounds) > 1 else rounds[0]
    z, log_proposal, log_density, chi_square = joined
    weights, log_evidence = normalise(log_density - log_proposal)
    ess = effective_size(weights)
    return Draws(z, weights, log_density, chi_square, log_evidence, ess, "importance")


def pareto_k(weights: Array) -> float:
    """The shape k of a generalised Pareto fitted to the largest weights (Zhang and Stephens, 2009).

    The weights have 1/k finite moments, so k tests an importance sample (Vehtari et al., 2024).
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
    posterior, _ = normalise(n * (np.log(-rates / shapes) - shapes - 1))
    return float(np.log1p(-(posterior @ rates) * excess).mean())
