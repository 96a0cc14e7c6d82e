"""The entry points: draws from the exact posterior, or from the network with a check on them."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from copula_vae.arrays import Array
from copula_vae.inference.sampling import importance
from copula_vae.inference.sampling.attempts import ATTEMPTS, Attempt, Batch
from copula_vae.inference.sampling.settings import DEFAULTS, Settings
from copula_vae.inference.sampling.smc import rejuvenate
from copula_vae.inference.sampling.target import Draws, Target
from copula_vae.parallel import map_in_order
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.vae.encoder import Encoder

T = TypeVar("T")

VALUES_PER_CHUNK = 2**18  # values drawn at once; they stay in cache
LARGEST_BATCH = 32
FEWEST_BATCHES = 8  # where there are cases enough, so that several cores have work
MOST_SHIFT = 0.35  # of a probability, by the check; chance alone gives half this at an ESS of 10


def refine(
    encoder: Encoder | None,
    target: Target,
    ess: float,
    rng: np.random.Generator,
    settings: Settings = DEFAULTS,
    attempts: Sequence[Attempt] = ATTEMPTS,
    samples: int = 0,
) -> Iterator[Draws]:
    """Draws from each case's exact posterior, in order. With no encoder, all come from SMC.

    Those that are `reliable` come with so many distinct `samples`.
    """
    # Outside its training a network may miss a whole peak, which no weight would reveal.
    usable = encoder and within_training(encoder, target.bridge, target.observation)

    def sample(target: Target, cases: range, rng: np.random.Generator) -> list[Draws]:
        proposable = [case for case in cases if usable and usable[case]]
        proposal = encoder and importance.proposal_of(encoder, target, settings.importance, rng)
        batch = Batch(target, cases, ess, proposal, proposable, settings, rng)
        found: dict[int, Draws] = {}
        for attempt in attempts:
            found |= attempt(batch, found)
        for case, draws in found.items():
            if samples and draws.reliable:
                found[case] = replace(draws, samples=rejuvenate(target, case, draws, samples, rng))
        return [found[case] for case in cases]

    return _in_batches(sample, target, ess, rng)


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
        rounds = importance.proposal_of(encoder, target, DEFAULTS.importance, rng)([*cases], count)
        return list(map(checked, cases, z, (importance.pool([each]) for each in rounds)))

    return _in_batches(sample, target, count, rng)


def within_training(encoder: Encoder, bridge: Bridge, observation: Observation) -> list[bool]:
    """Whether the network was trained for this bridge's priors, and each case's missing values."""
    frequencies, shapes, *_ = observation
    if encoder.prior.priors != bridge.joint_prior.priors:
        return [False] * len(frequencies)
    gaps = frequencies.isnan().any(-1) | shapes.isnan().flatten(1).any(-1)
    return (~gaps | encoder.settings.gaps).tolist()


def _in_batches(
    work: Callable[[Target, range, np.random.Generator], list[T]],
    target: Target,
    draws: float,
    rng: np.random.Generator,
) -> Iterator[T]:
    """Each case's result, in order, from `work` on batches of cases with so many `draws` each.

    Threads share the batches, and no result depends on their number. `target.solves` counts a
    batch's solves when its results are handed over.
    """
    cases, in_cache = range(len(target)), int(VALUES_PER_CHUNK / (draws * len(target.prior)))
    size = max(1, min(in_cache, LARGEST_BATCH, math.ceil(len(cases) / FEWEST_BATCHES)))
    batches = [cases[start : start + size] for start in cases[::size]]
    generators = rng.spawn(len(batches))

    def run(batch: int) -> tuple[list[T], int]:
        own = copy.copy(target)
        own.solves = 0
        return work(own, batches[batch], generators[batch]), own.solves

    if min(torch.get_num_threads(), len(batches)) > 1:
        # So many states make the solver set up its kernel, which each thread would otherwise do.
        target.decoder(target.prior.mean.expand(64, -1))
    with threadpool_limits(1, "blas"):  # SMC's matrices are too small to share among threads
        for results, solves in map_in_order(run, len(batches)):
            target.solves += solves
            yield from results
