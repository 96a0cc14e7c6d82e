"""The entry points: draws from the exact posterior, or from the network with a check on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.posterior.encoder import Encoder
from copula_vae.sampling import importance
from copula_vae.sampling.attempts import ATTEMPTS, Attempt, Batch
from copula_vae.sampling.batches import in_batches
from copula_vae.sampling.settings import DEFAULTS, Settings
from copula_vae.sampling.target import Draws, Target

VALUES_PER_CHUNK = 2**18  # values drawn at once; they stay in cache


def refine(
    encoder: Encoder | None,
    target: Target,
    ess: float,
    rng: np.random.Generator,
    settings: Settings = DEFAULTS,
    attempts: Sequence[Attempt] = ATTEMPTS,
) -> Iterator[Draws]:
    """Draws from each case's exact posterior, in order. With no encoder, all come from SMC."""
    # Outside its training a network may miss a whole peak, which no weight would reveal.
    usable = [False] * len(target) if encoder is None else within_training(encoder, target)

    def sample(target: Target, cases: range, rng: np.random.Generator) -> list[Draws]:
        proposable = [case for case in cases if usable[case]]
        batch = Batch(target, cases, ess, encoder, proposable, settings, rng)
        found: dict[int, Draws] = {}
        for attempt in attempts:
            found |= attempt(batch, found)
        return [found[case] for case in cases]

    return in_batches(sample, target, _batch_size(target, ess), rng)


def network_alone(
    encoder: Encoder, target: Target, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Draws]]:
    """Each case's `count` draws from the network, and an importance sample that checks them.

    The check's `ess` says how near the network is to the exact posterior. It is not `reliable` for
    a case outside the network's training.
    """
    usable = within_training(encoder, target)

    def sample(target: Target, cases: range, rng: np.random.Generator) -> list[tuple[Array, Draws]]:
        q = importance.posterior_of(encoder, target, cases)
        z, _ = q.fast_transport(torch.from_numpy(rng.standard_normal((count, *q.marginals.shape))))
        rounds = importance.network_proposal(
            encoder, target, DEFAULTS.importance, rng, cases, count
        )
        return [
            (own.numpy(), replace(importance.pool([each]), method="network", reliable=usable[case]))
            for case, own, each in zip(cases, z.unbind(1), rounds, strict=True)
        ]

    return in_batches(sample, target, _batch_size(target, count), rng)


def within_training(encoder: Encoder, target: Target) -> list[bool]:
    """Whether the network was trained for each case's priors and missing values."""
    if encoder.prior.priors != target.prior.priors:
        return [False] * len(target)
    frequencies, shapes, *_ = target.observation
    gaps = frequencies.isnan().any(-1) | shapes.isnan().flatten(1).any(-1)
    return (~gaps | encoder.settings.gaps).tolist()


def _batch_size(target: Target, draws: float) -> int:
    return int(VALUES_PER_CHUNK / (draws * len(target.prior)))
