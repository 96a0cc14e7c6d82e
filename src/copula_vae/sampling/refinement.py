"""From the network's answer to the exact posterior, by the cheapest way that can be trusted."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.posterior.encoder import Encoder
from copula_vae.sampling import importance
from copula_vae.sampling.batches import in_batches
from copula_vae.sampling.target import Draws, Target

VALUES_PER_CHUNK = 2**18  # values drawn at once; they stay in cache
FEW_UNKNOWNS, RARE = 10, 1 / 8


def refine(
    encoder: Encoder | None, target: Target, ess: float, rng: np.random.Generator
) -> Iterator[Draws]:
    """Each case's exact posterior, in order: by importance sampling or, where that fails, by SMC.

    With no encoder, all is SMC.
    """
    usable = [False] * len(target) if encoder is None else within_training(encoder, target)

    def refine_batch(target: Target, cases: range, rng: np.random.Generator) -> list[Draws]:
        def patiently(case: int) -> Draws | None:
            if encoder is None or not usable[case]:
                return None
            draws = importance.importance_sample(encoder, target, [case], ess, rng, patient=True)
            return draws[case] if case in draws and draws[case].ess >= ess else None

        # Outside its training a network may miss a whole peak, which no weight would reveal.
        proposed, found = [case for case in cases if usable[case]], {}
        if encoder is not None:
            found = importance.importance_sample(encoder, target, proposed, ess, rng)
        rest = [case for case in cases if case not in found or found[case].ess < ess]
        # A rare case that a good network misses is hard for SMC too, and with few unknowns a
        # draw is cheap.
        if len(target.prior) <= FEW_UNKNOWNS and len(rest) <= RARE * len(cases):
            rescued = {case: draws for case in rest if (draws := patiently(case))}
            found, rest = found | rescued, [case for case in rest if case not in rescued]
        if rest:
            from copula_vae.sampling import smc  # its kernel takes a moment to load

            found |= smc.sample(target, rest, ess, rng, found, patiently)
        return [found[case] for case in cases]

    return in_batches(refine_batch, target, _batch_size(target, ess), rng)


def network_alone(
    encoder: Encoder, target: Target, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Draws]]:
    """Each case's `count` draws from the network, and as many weighted ones that check them.

    The check's `ess` says how near the network is to the exact posterior. It is not `reliable` for
    a case outside the network's training.
    """
    work = partial(_check_network, encoder, within_training(encoder, target), count)
    return in_batches(work, target, _batch_size(target, count), rng)


def _check_network(
    encoder: Encoder,
    usable: list[bool],
    count: int,
    target: Target,
    cases: range,
    rng: np.random.Generator,
) -> list[tuple[Array, Draws]]:
    q = importance.posterior_of(encoder, target, cases)
    z, _ = q.fast_transport(torch.from_numpy(rng.standard_normal((count, *q.marginals.shape))))
    weighed = importance.weigh(target, cases, *importance.propose(q, count, rng))
    checks = (importance.pool([importance.Weighed(*row)]) for row in zip(*weighed, strict=True))
    return [
        (own.numpy(), replace(check, method="network", reliable=usable[case]))
        for case, own, check in zip(cases, z.unbind(1), checks, strict=True)
    ]


def within_training(encoder: Encoder, target: Target) -> list[bool]:
    """Whether each case is of a kind that the network has seen: its priors, and its gaps."""
    if encoder.prior.priors != target.prior.priors:
        return [False] * len(target)
    frequencies, shapes, *_ = target.observation
    gaps = frequencies.isnan().any(-1) | shapes.isnan().flatten(1).any(-1)
    return (~gaps | encoder.settings.gaps).tolist()


def _batch_size(target: Target, draws: float) -> int:
    return int(VALUES_PER_CHUNK / (draws * len(target.prior)))
