"""How far a bridge may differ from its drawings, which only a baseline cancels."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.gains import gain_errors
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation, SensorGroups, noise_peaks
from copula_vae.physics.observation.tracking import sideways_shares
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.deck import Deck
from copula_vae.physics.unknowns.effects import Fixity
from copula_vae.physics.unknowns.kinds import MODULUS, SPRING, ZONE
from copula_vae.physics.unknowns.priors import NormalPrior, Prior, SparsePrior, UniformPrior
from copula_vae.physics.unknowns.unknown import Unknown


@dataclass(frozen=True)
class ModelError:
    """Standard deviations, as shares, of the drawings' errors that no unknown stands for."""

    gain: float = 0.04  # of a sensor's calibration
    frequency: float = 0.012  # of each mode on its own
    reading: float = 0.008
    on_deck: float = 0.025  # in place of those two: a grillage follows a real deck less closely
    # Added to both, in a mode that only twists and sways: a box distorts, and a spine cannot.
    distortion: float = 0.12
    trusted_change: float = 12.0  # sds; such modes' noise grows in step with a larger change
    shear: float = 0.08  # of the highest frequency; a lower one falls in proportion
    common: float = 0.08  # of all frequencies, where no unknown scales the whole
    # Plates, haunches and diaphragms that a beam's file leaves out make some zones far stiffer.
    p_stiffened: float = 0.05
    most_stiffened: float = 2.0
    p_restrained: float = 0.4  # of a bearing; the others are all but free
    stands_out: float = 2.5  # sds of the drawings' error, past which a value counts as a change


MODEL_ERROR = ModelError()


def spread_of(prior: Prior | None) -> float:
    """Its sd, or for half a normal that of the whole."""
    return prior.scale if isinstance(prior, NormalPrior) else prior.sd if prior else 0.0


AS_DAMAGE = (
    "No baseline was given, so any difference between the model and the healthy bridge will read "
    "as damage. Give a survey of the healthy state with --baseline."
)
ASSUMED = (
    "No baseline was given, so the model's error was inferred too, and a zone is named only if it "
    "stands out from the rest. This assumes that the bridge was built as its file says, to about "
    f"{spread_of(ZONE.as_built):.0%} in each zone, {spread_of(MODULUS.as_built):.0%} in the "
    f"modulus, {spread_of(SPRING.as_built):.0%} in a spring and {MODEL_ERROR.gain:.0%} in a "
    "sensor's gain. A zone that is weaker than drawn may have been built so, and a loss that all "
    "zones share is not seen. Give a survey of the healthy state with --baseline to remove both "
    "limits."
)


def without_baseline(bridge: Bridge) -> Bridge:
    """The bridge with its priors and its noise widened by how far the drawings may be off."""
    if not any(unknown.as_built for unknown in bridge.unknowns):
        return bridge
    errors = MODEL_ERROR.frequency, MODEL_ERROR.reading
    if isinstance(bridge.structure, Deck):
        errors = MODEL_ERROR.on_deck, MODEL_ERROR.on_deck
    distortion = MODEL_ERROR.distortion * sideways_shares(bridge).numpy()
    frequency, shape = (
        tuple(np.hypot(np.hypot(levels, error), distortion).tolist())
        for levels, error in zip((bridge.noise.frequency, bridge.noise.shape), errors, strict=True)
    )
    is_beam = type(bridge.structure) is Beam
    return replace(
        bridge,
        noise=replace(bridge.noise, frequency=frequency, shape=shape),
        unknowns=tuple(_against_drawings(unknown, is_beam) for unknown in bridge.unknowns),
    )


def with_distortion(bridge: Bridge, observation: Observation) -> Observation:
    """With more noise in a spine's twisting and swaying modes, in a survey that has changed much.

    The model follows those only roughly. A slight change keeps its weight, so none is hidden.
    """
    if not (shares := sideways_shares(bridge)).any():
        return observation
    frequencies, shapes = bridge.healthy_modes()
    shifts = (observation.frequencies / frequencies).log() / observation.frequency_noise
    bends = SensorGroups(bridge).overlay(observation.shapes, shapes) - shapes
    bends = bends / (noise_peaks(bridge, shapes) * observation.shape_noise[..., None])
    misses = torch.cat([shifts[..., None], bends], -1)
    sizes = (misses**2 - 1).nansum((1, 2))[:, None].clamp(min=0).sqrt()  # beyond the noise
    factors = (sizes / MODEL_ERROR.trusted_change).clamp(min=1) ** shares
    return Observation(*observation[:2], *(factors * noise for noise in observation[2:]))


def drawing_errors(
    bridge: Bridge, observation: Observation, shear: float = MODEL_ERROR.shear
) -> Array:
    """The errors that no unknown stands for, as `Likelihood.marginalise_errors` takes them."""
    errors = gain_errors(bridge, observation, MODEL_ERROR.gain)
    model = bridge.healthy_modes().frequencies
    # Shear takes a share of a mode's energy that grows with its wavenumber squared, as f does.
    shares = [shear * model / model[-1]]
    if not any(unknown.kind == "modulus" for unknown in bridge.unknowns):
        shares.append(torch.full_like(model, MODEL_ERROR.common))
    by_frequency = np.zeros((len(errors), len(shares), *errors.shape[2:]))
    weights = ~observation.frequencies.isnan() / observation.frequency_noise
    by_frequency[..., 0] = torch.stack(shares) * weights[:, None]
    return np.concatenate([errors, by_frequency], 1)


def _against_drawings(unknown: Unknown, is_beam: bool) -> Unknown:
    error, prior, centre = unknown.as_built, unknown.prior, unknown.effect.unchanged
    if error is None or not isinstance(prior, SparsePrior):
        return unknown
    sd = math.hypot(spread_of(error), spread_of(prior.usual))
    lower = max(error.lower, centre - 6 * sd)
    usual: Prior = NormalPrior(centre, sd, lower, min(error.upper, centre + 6 * sd))
    if unknown.kind == "zone" and is_beam:
        stiffened = UniformPrior(centre, MODEL_ERROR.most_stiffened)
        usual = SparsePrior(usual, stiffened, MODEL_ERROR.p_stiffened)
    elif isinstance(unknown.effect, Fixity):  # one wide peak would be taken to reach below free
        free = NormalPrior(centre, sd / 3, lower, centre + 2 * sd)
        usual = SparsePrior(free, usual, MODEL_ERROR.p_restrained)
    low, high = unknown.unchanged
    # A factor is as far off at 1/2 as at 2.
    far = MODEL_ERROR.stands_out * sd
    unchanged = min(low, centre * math.exp(-far)), max(high, centre + far)
    return replace(unknown, prior=replace(prior, usual=usual), unchanged=unchanged)
