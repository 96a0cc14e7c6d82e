"""Each sensor's gain, found from surveys of the healthy bridge. A reversed one's is negative."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.pairing import FREQUENCY_ERROR, MAC_ERROR, arrange, pair_modes
from copula_vae.inference.diagnosis.repeats import average_shapes
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import CloseModes
from copula_vae.physics.observation.likelihood import Likelihood, with_spares
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import Observation, SensorGroups, noise_peaks
from copula_vae.physics.solvers.solver import Modes

GAIN_PRIOR = 0.1  # holds the gain near 1 for a sensor that hardly moves
MISFIT = (
    0.02  # 1 - MAC at which a mode counts half, so that one that is unlike its model does little
)
MIN_GAIN = 0.2  # below this, a sensor is taken for dead
SURVEYS = 20  # enough to find the signs
# Costs like χ²: of reversing any sensors, and of leaving a mode out.
REVERSING, LEAVING_OUT = 4.0, 9.0


def find_signs(bridge: Bridge, baseline: Measurements) -> Array:
    """Each sensor's sign, (sensors,), before modes are paired.

    One span's reversed sensors can make a mode look like another. So signs are found twice, with
    the file's numbering and with the modes paired as they are, and the better fit stands.
    """
    if not bridge.sensors:
        return np.ones(0)
    rows = slice(0, None, -(-len(baseline) // SURVEYS))
    some = replace(
        baseline,
        labels=baseline.labels[rows],
        frequencies=baseline.frequencies[rows],
        shapes=baseline.shapes[rows],
        frequency_sd=None,
        shape_sd=None,
    )
    own = np.array(some.mode_numbers) - 1
    own = np.tile(np.where(own < bridge.n_modes, own, -1), (len(some), 1))
    numberings = pair_modes(bridge, some).observation, arrange(bridge, some, own)
    options = [_signs(bridge, observation) for observation in numberings]
    if np.array_equal(options[0], options[1]):
        return options[0]

    def cost(signs: Array) -> float:
        paired = pair_modes(bridge, replace(some, shapes=some.shapes * signs)).observation
        return _misfit(bridge, paired) + REVERSING * (signs < 0).any()

    return min(options, key=cost)


def fit_gains(groups: SensorGroups, shapes: Tensor, model: Tensor) -> Tensor:
    """Each sensor's gain (sensors,), fitted in turn with each mode's scale.

    `shapes` and `model` are (modes, sensors), and the model's have a peak of 1.
    """
    gains = model.new_ones(model.shape[-1])
    for _ in range(8):
        aligned = groups.overlay(shapes, gains * model)
        misfit = (aligned - gains * model).square().nansum(1) / aligned.square().nansum(1)
        trust = (1 / (1 + misfit / MISFIT)).nan_to_num(0.0)[:, None]
        trust = trust / trust.max().clamp(min=1e-9)
        weight = (trust * model**2 * ~aligned.isnan()).sum(0)
        gains = ((trust * aligned * model).nansum(0) + GAIN_PRIOR) / (weight + GAIN_PRIOR)
        gains = gains / (groups.total(gains.abs()) / groups.total(torch.ones_like(gains)))
    return gains


def gain_errors(bridge: Bridge, observation: Observation, sd: float) -> Array:
    """How a gain off by `sd` shifts the residuals, (cases, sensors, modes, 1 + sensors)."""
    groups = SensorGroups(bridge)
    unit, _ = groups.unit(observation.shapes)
    healthy = bridge.healthy_modes().shapes
    floored = groups.peak(healthy) / noise_peaks(bridge, healthy)
    readings = sd * floored * unit / (groups.peak(unit) * observation.shape_noise[..., None])
    # What only rescales a shape leaves no residual.
    across = torch.eye(unit.shape[-1]) - unit[..., None] * unit[..., None, :] * groups.together
    shifts = (readings[..., None] * across).transpose(1, 2)
    return torch.nn.functional.pad(shifts, (1, 0)).numpy()


def healthy_shapes(bridge: Bridge, observation: Observation) -> tuple[Tensor, Tensor]:
    """The mean of healthy surveys' shapes, and the model's to match, with a peak of 1."""
    groups, model = SensorGroups(bridge), bridge.healthy_modes().shapes
    frequencies = observation.frequencies.nanmedian(0).values
    joined = CloseModes(bridge)(frequencies)
    mean = Modes(frequencies, average_shapes(groups, observation.shapes, model, joined).mean)
    model = facing(bridge, mean, joined).shapes
    return mean.shapes, model / groups.peak(model)


def facing(bridge: Bridge, measured: Modes, joined: Tensor) -> Modes:
    """The healthy model's modes as the likelihood compares them with `measured` (modes, ...)."""
    observation = Observation.of(measured, bridge).select(None)
    wide, observation, joined = with_spares(bridge, observation, joined[None])
    # As the sampler will solve it, so that a reduced solver's own error cancels too.
    modes = wide.modes_at(wide.unchanged_state[None, None])
    turned = Likelihood(wide, observation, joined).turned(modes)
    return Modes(*(part[0, 0, : bridge.n_modes] for part in turned))


def _signs(bridge: Bridge, observation: Observation) -> Array:
    """The signs that best match all modes at once, whatever each mode's own sign."""
    groups, signs = SensorGroups(bridge), np.ones(len(bridge.sensors))
    mean, model = healthy_shapes(bridge, observation)
    products = (groups.unit(mean)[0] * groups.unit(model)[0]).numpy()
    # Only a sensor that moves enough can show that it is reversed.
    moves = ((model**2 * ~mean.isnan()).sum(0) > GAIN_PRIOR).numpy()
    for group in groups.indices:
        own = products[:, group]
        # Starting from all upright and from each mode's own pattern avoids a false optimum.
        trials = np.vstack([np.ones(len(group)), np.where(own < 0, -1.0, 1.0)])
        for _ in range(8):
            trials = np.where(np.sign(trials @ own.T) @ own < 0, -1.0, 1.0)
        trials *= np.where(trials @ moves[group] < 0, -1, 1)[:, None]  # most are upright
        trials[:, ~moves[group]] = 1
        mismatch = (1 - (trials @ own.T) ** 2).sum(1) / MAC_ERROR
        signs[group] = trials[(mismatch + REVERSING * (trials < 0).any(1)).argmin()]
    return signs


def _misfit(bridge: Bridge, paired: Observation) -> float:
    """How unlike the healthy model these surveys are, on average, apart from a common factor."""
    healthy, groups = bridge.healthy_modes(), SensorGroups(bridge)
    miss = (paired.frequencies / healthy.frequencies).log()
    by_frequency = ((miss - miss.nanmean(-1, keepdim=True)) / FREQUENCY_ERROR) ** 2
    by_shape = (1 - groups.mac(paired.shapes, healthy.shapes).nanmean(-1)) / MAC_ERROR
    absent = miss.isnan() & by_shape.isnan()
    return float(by_frequency.nansum() + by_shape.nansum() + LEAVING_OUT * absent.sum()) / len(miss)
