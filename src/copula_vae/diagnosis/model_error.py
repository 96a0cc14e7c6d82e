"""Diagnosing with no baseline: the model's error is inferred together with the damage."""

import math
from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.diagnosis.gains import gain_errors
from copula_vae.observation.noise import Observation
from copula_vae.unknowns.priors import NormalPrior, Prior, SparsePrior
from copula_vae.unknowns.unknown import Unknown

GAIN_SD = 0.04
FINER = 0.008  # what errors finer than any unknown add to each frequency and reading, as a share
STANDS_OUT = 2.5  # sds of the drawings' error, past which a value counts as a change
FREQUENCY_SD = 0.08  # common to all modes, where no unknown scales the whole

AS_DAMAGE = (
    "No baseline was given, so any difference between the model and the healthy bridge will read "
    "as damage. Give a survey of the healthy state with --baseline."
)
ASSUMED = (
    "No baseline was given, so the model's error was inferred too, and a zone is named only if it "
    "stands out from the rest. This assumes that the bridge was built as its file says, to about "
    "3% in each zone, 15% in the modulus, 30% in a spring and 4% in a sensor's gain. A zone that "
    "was built weak reads as damaged, and a loss that all zones share is not seen. Give a survey "
    "of the healthy state with --baseline to remove both limits."
)


def without_baseline(bridge: Bridge) -> Bridge:
    """The bridge with its priors and its noise widened by how far the drawings may be off."""
    if not any(unknown.as_built for unknown in bridge.unknowns):
        return bridge
    noise = replace(
        bridge.noise,
        frequency=tuple(math.hypot(level, FINER) for level in bridge.noise.frequency),
        shape=tuple(math.hypot(level, FINER) for level in bridge.noise.shape),
    )
    return replace(bridge, noise=noise, unknowns=tuple(map(_against_drawings, bridge.unknowns)))


def drawing_errors(bridge: Bridge, observation: Observation, gain_sd: float = GAIN_SD) -> Array:
    """The errors that no unknown stands for, as `Likelihood.allowing` takes them."""
    errors = gain_errors(bridge, observation, gain_sd)
    if any(unknown.kind == "modulus" for unknown in bridge.unknowns):
        return errors
    common = np.zeros((len(errors), 1, *errors.shape[2:]))
    measured = ~observation.frequencies.isnan()
    common[:, 0, :, 0] = FREQUENCY_SD * measured / observation.frequency_noise
    return np.concatenate([errors, common], 1)


def spread_of(prior: Prior) -> float:
    """Its sd, or for half a normal that of the whole."""
    return prior.scale if isinstance(prior, NormalPrior) else prior.sd


def _against_drawings(unknown: Unknown) -> Unknown:
    error, prior, centre = unknown.as_built, unknown.prior, unknown.effect.unchanged
    if error is None or not isinstance(prior, SparsePrior):
        return unknown
    sd = math.hypot(spread_of(error), spread_of(prior.usual))
    lower = max(error.lower, centre - 6 * sd)
    usual = NormalPrior(centre, sd, lower, min(error.upper, centre + 6 * sd))
    low, high = unknown.unchanged
    # A factor is as far off at 1/2 as at 2.
    unchanged = min(low, centre * math.exp(-STANDS_OUT * sd)), max(high, centre + STANDS_OUT * sd)
    return replace(unknown, prior=replace(prior, usual=usual), unchanged=unchanged)
