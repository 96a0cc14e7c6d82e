"""The entry points: draws from the exact posterior, or from the network with a check on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.sampling import importance
from copula_vae.inference.sampling.attempts import ATTEMPTS, Attempt, Batch
from copula_vae.inference.sampling.batches import in_batches
from copula_vae.inference.sampling.settings import DEFAULTS, Settings
from copula_vae.inference.sampling.target import Draws, Target
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.vae.encoder import Encoder

VALUES_PER_CHUNK = 2**18  # values drawn at once; they stay in cache
LARGEST_BATCH = 32
MOST_SHIFT = 0.35  # of a probability, by the check; chance alone gives half this at an ESS of 10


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
    usable = encoder and within_training(encoder, target.bridge, target.observation)

    def sample(target: Target, cases: range, rng: np.random.Generator) -> list[Draws]:
        proposable = [case for case in cases if usable and usable[case]]
        proposal = encoder and importance.proposal_of(encoder, target, settings.importance, rng)
        batch = Batch(target, cases, ess, proposal, proposable, settings, rng)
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
    usable = within_training(encoder, target.bridge, target.observation)
    least, most = np.array([unknown.unchanged for unknown in target.bridge.unknowns]).T

    def checked(case: int, z: Array, check: Draws) -> tuple[Array, Draws]:
        theirs, ours = ((own < least) | (own > most) for own in (z, check.z))
        is_shifted = bool(abs(theirs.mean(0) - check.weights @ ours).max() > MOST_SHIFT)
        return z, replace(check, method="network", reliable=usable[case], misses_peak=is_shifted)

    def sample(target: Target, cases: range, rng: np.random.Generator) -> list[tuple[Array, Draws]]:
        z, _ = importance.network_draws(importance.posterior_of(encoder, target, cases), count, rng)
        rounds = importance.network_proposal(
            encoder, target, DEFAULTS.importance, rng, cases, count
        )
        return list(map(checked, cases, z, (importance.pool([each]) for each in rounds)))

    return in_batches(sample, target, _batch_size(target, count), rng)


def within_training(encoder: Encoder, bridge: Bridge, observation: Observation) -> list[bool]:
    """Whether the network was trained for this bridge's priors, and each case's missing values."""
    frequencies, shapes, *_ = observation
    if encoder.prior.priors != bridge.joint_prior.priors:
        return [False] * len(frequencies)
    gaps = frequencies.isnan().any(-1) | shapes.isnan().flatten(1).any(-1)
    return (~gaps | encoder.settings.gaps).tolist()


def _batch_size(target: Target, draws: float) -> int:
    return min(int(VALUES_PER_CHUNK / (draws * len(target.prior))), LARGEST_BATCH)
