"""From the network's answer to the exact posterior, by the cheapest way that can be trusted."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.posterior.encoder import Encoder
from copula_vae.sampling.importance import importance_sample, pool, propose, weigh
from copula_vae.sampling.target import Draws, Target

FIRST_DRAWS_PER_ESS = 2
VALUES_PER_CHUNK = 2**18  # factors drawn at once; they stay in cache


def refine(
    encoder: Encoder | None, target: Target, ess: float, rng: np.random.Generator
) -> Iterator[Draws]:
    """Each case's exact posterior: by importance sampling or, where that fails, by SMC."""
    from copula_vae.sampling.smc import smc

    if encoder is None or encoder.prior.priors != target.prior.priors:
        cases = range(len(target.observation.frequencies))
        yield from (smc(target, case, ess, rng) for case in cases)
        return

    def more(case: int, count: int) -> tuple[Array, Array]:
        return next(_proposals(encoder, target, range(case, case + 1), count, rng))

    usable = within_training(encoder, target)
    firsts = _proposals(encoder, target, range(len(usable)), round(FIRST_DRAWS_PER_ESS * ess), rng)
    for case, first in enumerate(firsts):
        draws = None
        # Outside its training a network may miss a whole peak, which no weight would reveal.
        if usable[case]:
            draws = importance_sample(target, case, first, partial(more, case), ess)
        if draws is None or draws.ess < ess:
            draws = smc(target, case, ess, rng, start=draws)
        yield draws


def network_alone(
    encoder: Encoder, target: Target, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Draws]]:
    """Each case's draws from the network, and one batch of weighted draws for the fit check."""
    usable = within_training(encoder, target)
    for case, first in enumerate(_proposals(encoder, target, range(len(usable)), count, rng)):
        with torch.no_grad():
            q = encoder(target.observation.select(case))
        z, _ = q.fast_transport(torch.from_numpy(rng.standard_normal(first[0].shape)))
        checked = pool([weigh(target, case, *first)])
        yield z.numpy(), replace(checked, method="network", reliable=usable[case])


def within_training(encoder: Encoder, target: Target) -> list[bool]:
    """Whether each case is of a kind that the network has seen: whole, unless it knows gaps."""
    frequencies, shapes, *_ = target.observation
    gaps = frequencies.isnan().any(-1) | shapes.isnan().flatten(1).any(-1)
    return (~gaps | encoder.settings.gaps).tolist()


def _proposals(
    encoder: Encoder, target: Target, cases: range, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    size = max(1, VALUES_PER_CHUNK // (count * encoder.n_unknowns))
    for start in cases[::size]:
        with torch.no_grad():
            q = encoder(target.observation.select(slice(start, min(start + size, cases.stop))))
        yield from zip(*propose(q, count, rng), strict=True)
