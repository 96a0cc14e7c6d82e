"""The entry points: draws from the exact posterior, or from the network with a check on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.posterior.copula_mixture import CopulaMixture
from copula_vae.posterior.encoder import Encoder
from copula_vae.sampling import importance
from copula_vae.sampling.attempts import ATTEMPTS, Attempt, Batch
from copula_vae.sampling.batches import in_batches
from copula_vae.sampling.mixture_draws import MixtureDraws, draw_mixture
from copula_vae.sampling.settings import DEFAULTS, Settings
from copula_vae.sampling.target import Draws, Target, resample

VALUES_PER_CHUNK = 2**18  # values drawn at once; they stay in cache
# A mixture is usually so near exact that every fourth draw shows it. Under this ESS, more are made.
CHECKED_EVERY, CLEAR_ESS, MORE_CHECKS = 4, 15, 1000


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
    usable, settings = within_training(encoder, target), DEFAULTS.importance

    def sample(target: Target, cases: range, rng: np.random.Generator) -> list[tuple[Array, Draws]]:
        q = importance.posterior_of(encoder, target, cases)
        if isinstance(q, CopulaMixture):
            z, rounds = _checked_mixture(encoder, target, cases, draw_mixture(q, count, rng), rng)
        else:
            z, _ = importance.network_draws(q, count, rng)
            rounds = importance.network_proposal(encoder, target, settings, rng, cases, count)
        checks = {case: importance.pool([each]) for case, each in zip(cases, rounds, strict=True)}
        missed = importance.misses_peak(target, checks, settings).tolist()
        return [
            (own, replace(checks[case], method="network", reliable=usable[case], misses_peak=miss))
            for case, own, miss in zip(cases, z, missed, strict=True)
        ]

    return in_batches(sample, target, _batch_size(target, count), rng)


def _checked_mixture(
    encoder: Encoder, target: Target, cases: range, drawn: MixtureDraws, rng: np.random.Generator
) -> tuple[Array, list[importance.Round]]:
    """The states, and a few of them through the physics.

    Where those leave doubt, many new ones are weighed, and the states are resampled from them.
    """
    some = (np.ascontiguousarray(part[:, ::CHECKED_EVERY]) for part in drawn)
    z, rounds = drawn.z, importance.evaluate(target, cases, *some)
    for row, case in enumerate(cases):
        if importance.pool([rounds[row]]).ess < CLEAR_ESS:
            (rounds[row],) = importance.network_proposal(
                encoder, target, DEFAULTS.importance, rng, [case], MORE_CHECKS
            )
            weighed = importance.pool([rounds[row]])
            z[row] = weighed.z[resample(weighed.weights, z.shape[1], rng)]
    return z, rounds


def within_training(encoder: Encoder, target: Target) -> list[bool]:
    """Whether the network was trained for each case's priors and missing values."""
    if encoder.prior.priors != target.prior.priors:
        return [False] * len(target)
    frequencies, shapes, *_ = target.observation
    gaps = frequencies.isnan().any(-1) | shapes.isnan().flatten(1).any(-1)
    return (~gaps | encoder.settings.gaps).tolist()


def _batch_size(target: Target, draws: float) -> int:
    return int(VALUES_PER_CHUNK / (draws * len(target.prior)))
