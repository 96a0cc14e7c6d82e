"""The entry points: draws from the exact posterior, or from the network with a check on them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.sampling import importance
from copula_vae.inference.sampling.attempts import ATTEMPTS, Attempt, Batch
from copula_vae.inference.sampling.batches import in_batches
from copula_vae.inference.sampling.mixture_draws import draw_mixture
from copula_vae.inference.sampling.settings import DEFAULTS, Settings
from copula_vae.inference.sampling.tally import tally
from copula_vae.inference.sampling.target import Draws, Target, resample
from copula_vae.vae.encoder import Encoder

VALUES_PER_CHUNK = 2**18  # values drawn at once; they stay in cache
LARGEST_BATCH = 32
MIXTURE_VALUES = 2**20  # its draws are so quick that smaller batches would wait for Python's lock
# A mixture is usually so near exact that every fourth draw shows it. More are made if those have
# a smaller ESS than this, or shift a probability by more.
CHECKED_EVERY, CLEAR_ESS, CLEAR_SHIFT, MORE_CHECKS = 4, 15, 0.2, 1000
MOST_SHIFT = 0.35  # for another family; chance alone gives half this at an ESS of 10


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
        proposal = encoder and importance.proposal_of(
            encoder, target, cases, settings.importance, rng
        )
        batch = Batch(target, cases, ess, proposal, proposable, settings, rng)
        found: dict[int, Draws] = {}
        for attempt in attempts:
            found |= attempt(batch, found)
        return [found[case] for case in cases]

    return in_batches(sample, target, _batch_size(encoder, target, ess, MORE_CHECKS), rng)


def network_alone(
    encoder: Encoder, target: Target, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Draws]]:
    """Each case's `count` draws from the network, and an importance sample that checks them.

    The check's `ess` says how near the network is to the exact posterior. It is not `reliable` for
    a case outside the network's training.
    """
    usable, settings = within_training(encoder, target), DEFAULTS.importance

    def sample(target: Target, cases: range, rng: np.random.Generator) -> list[tuple[Array, Draws]]:
        proposal = importance.proposal_of(encoder, target, cases, settings, rng)
        if isinstance(proposal, importance.MixtureProposal):
            z, checks = _checked_mixture(proposal, target, cases, count, rng)
            missed = np.zeros(len(cases), bool)
        else:
            q = importance.posterior_of(encoder, target, cases)
            z, _ = importance.network_draws(q, count, rng)
            checks = _pooled(cases, proposal(list(cases), count))
            missed = _shifts(target, z, checks.values()) > MOST_SHIFT
        missed |= importance.misses_peak(target, checks, settings)
        return [
            (own, replace(checks[case], method="network", reliable=usable[case], misses_peak=miss))
            for case, own, miss in zip(cases, z, missed.tolist(), strict=True)
        ]

    return in_batches(sample, target, _batch_size(encoder, target, count), rng)


def _checked_mixture(
    proposal: importance.MixtureProposal,
    target: Target,
    cases: range,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, dict[int, Draws]]:
    """The states, and a few of them through the physics.

    Where those leave doubt, many new ones are weighed, and the states are resampled from them.
    """
    drawn = draw_mixture(proposal.q, count, rng)
    some = (np.ascontiguousarray(part[:, ::CHECKED_EVERY]) for part in drawn)
    checks = _pooled(cases, importance.evaluate(target, cases, *some))
    is_shifted = _shifts(target, drawn.z, checks.values()) > CLEAR_SHIFT
    if doubtful := [c for i, c in enumerate(cases) if is_shifted[i] or checks[c].ess < CLEAR_ESS]:
        checks |= _pooled(doubtful, proposal(doubtful, MORE_CHECKS))
    for case in doubtful:
        drawn.z[cases.index(case)] = checks[case].z[resample(checks[case].weights, count, rng)]
    return drawn.z, checks


def _shifts(target: Target, z: Array, checks: Iterable[Draws]) -> Array:
    """The most by which each case's draws and its check differ, in any chance of a change."""
    limits = np.array([unknown.unchanged * 2 for unknown in target.bridge.unknowns]).T
    even = np.full(z.shape[1], 1 / z.shape[1])
    differences = [
        tally(own, even, limits).p_outside - tally(check.z, check.weights, limits).p_outside
        for own, check in zip(z, checks, strict=True)
    ]
    return np.abs(differences).max(1)


def _pooled(cases: Sequence[int], rounds: list[importance.Round]) -> dict[int, Draws]:
    return {case: importance.pool([each]) for case, each in zip(cases, rounds, strict=True)}


def within_training(encoder: Encoder, target: Target) -> list[bool]:
    """Whether the network was trained for each case's priors and missing values."""
    if encoder.prior.priors != target.prior.priors:
        return [False] * len(target)
    frequencies, shapes, *_ = target.observation
    gaps = frequencies.isnan().any(-1) | shapes.isnan().flatten(1).any(-1)
    return (~gaps | encoder.settings.gaps).tolist()


def _batch_size(encoder: Encoder | None, target: Target, draws: float, fewest: int = 0) -> int:
    """A mixture makes at least the `fewest` draws for its harder cases."""
    if encoder and encoder.settings.posterior == "copula_mixture":
        return int(MIXTURE_VALUES / (max(draws, fewest) * len(target.prior)))
    return min(int(VALUES_PER_CHUNK / (draws * len(target.prior))), LARGEST_BATCH)
