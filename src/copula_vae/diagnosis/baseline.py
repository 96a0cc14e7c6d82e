"""Cancelling model error, sensor gains and temperature against surveys of the healthy bridge."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.diagnosis.repeats import average_shapes, noise_in_use
from copula_vae.diagnosis.temperature import Trend, fit_constant, fit_trend
from copula_vae.observation.noise import Observation, SensorGroups
from copula_vae.solvers.solver import Modes

GAIN_PRIOR = 0.1  # holds the gain near 1 for a sensor that hardly moves
MIN_GAIN = 0.2  # below this, a sensor is taken for dead
RANGE_SLACK = 0.5  # °C


class Corrected(NamedTuple):
    observation: Observation  # as the model would have measured it, with the baseline's noise
    shared: tuple[Tensor, Tensor]  # (n, modes): the baseline's part of both noise variances
    messages: list[str]  # (n,)
    notes: list[str]


def correct(
    bridge: Bridge,
    modes: Modes,
    temperatures: Array,
    baseline: Modes,
    baseline_temperatures: Array,
) -> Corrected:
    """Carry each measurement's change from the `baseline` over to the healthy model.

    Frequencies are multiplied by model / baseline. Shapes lose each sensor's gain, and then get
    model - baseline added. What the baseline lacks cannot be corrected, and becomes a gap.
    """
    notes: list[str] = []
    frequencies, frequency_noise, frequency_share = _correct_frequencies(
        bridge, modes.frequencies, temperatures, baseline.frequencies, baseline_temperatures, notes
    )
    shapes, shape_noise, shape_share = _correct_shapes(bridge, modes.shapes, baseline.shapes, notes)
    shape_noise, shape_share = (part.expand_as(frequencies) for part in (shape_noise, shape_share))

    _, usable = SensorGroups(bridge).unit(modes.shapes)
    lost = (frequencies.isnan() & ~modes.frequencies.isnan()).sum() + (
        shapes.isnan() & usable
    ).sum()
    if lost:
        notes.append(
            f"{int(lost)} measured values have no counterpart in the baseline, and are left out, "
            "since their model error would read as damage."
        )
    observation = Observation(
        frequencies,
        shapes,
        frequency_noise * (1 + frequency_share).sqrt(),
        shape_noise * (1 + shape_share).sqrt(),
    )
    shared = frequency_noise**2 * frequency_share, shape_noise**2 * shape_share
    messages = _range_warnings(temperatures, baseline_temperatures)
    return Corrected(observation, shared, messages, notes)


def _correct_frequencies(
    bridge: Bridge,
    frequencies: Tensor,
    temperatures: Array,
    baseline: Tensor,
    baseline_temperatures: Array,
    notes: list[str],
) -> tuple[Tensor, Tensor, Tensor]:
    """Frequencies, one survey's noise, and the baseline's variance over that; all (n, modes)."""
    model, logs = bridge.healthy_modes().frequencies, baseline.log().numpy().T
    constants = [fit_constant(values) for values in logs]
    trends = [fit_trend(values, baseline_temperatures) for values in logs]
    known = ~np.isnan(temperatures)
    healthy = np.full(frequencies.shape, np.nan)
    share, noise = np.zeros_like(healthy), np.zeros_like(healthy)
    warm = [trend or constant for trend, constant in zip(trends, constants, strict=True)]
    for rows, fits in ((known, warm), (~known, constants)):
        if rows.any():
            noise[rows] = _frequency_noise(bridge, fits, notes)
            for m, fit in enumerate(fits):
                if fit:
                    healthy[rows, m], share[rows, m] = fit.predict(temperatures[rows])

    if known.any() and any(trends):
        bends = [trend.bend for trend in trends if trend and trend.bend is not None]
        form = "bends near freezing" if bends else "is a line, as it has too little frost to bend"
        notes.append(f"Frequencies are corrected for temperature. The baseline's trend {form}.")
    elif known.any() and any(constants):
        notes.append(
            "Frequencies are not corrected for temperature: that needs a baseline of at least "
            "3 surveys with temperature_c, spread over 2 °C or more."
        )
    if not known.all() and any(trends):
        notes.append(f"{(~known).sum()} measurements have no temperature_c to be corrected for.")

    ratios = np.array([np.exp(fit.coefficients[0]) if fit else np.nan for fit in constants])
    if far := [str(m + 1) for m in np.flatnonzero(abs(np.log(ratios / model.numpy())) > 0.2)]:
        notes.append(
            f"The baseline's frequency is over 20% from the model's in mode {', '.join(far)}. The "
            "difference is cancelled, but check the bridge file and the modes' numbers."
        )
    corrected = frequencies * model / torch.from_numpy(healthy).exp()
    return corrected, torch.from_numpy(noise), torch.from_numpy(share)


def _frequency_noise(bridge: Bridge, fits: list[Trend | None], notes: list[str]) -> Array:
    rows = [(fit.scatter, fit.degrees_of_freedom) if fit else (0, 0) for fit in fits]
    scatter, free = torch.tensor(rows, dtype=torch.float64).T
    stated = scatter.new_tensor(bridge.noise.frequency)
    noise, note = noise_in_use(stated, scatter, free, "the baseline's frequencies")
    notes += [text for text in note if text not in notes]
    return noise.numpy()


def _correct_shapes(
    bridge: Bridge, shapes: Tensor, baseline: Tensor, notes: list[str]
) -> tuple[Tensor, Tensor, Tensor]:
    """Shapes (n, modes, sensors), one survey's noise and the baseline's variance over that."""
    groups = SensorGroups(bridge)
    model = bridge.healthy_modes().shapes
    model = model / groups.peak(model)
    first = average_shapes(groups, baseline, model).mean
    gains = _gains(groups, first, model)
    for flagged, text in (
        (gains <= -MIN_GAIN, "reads with the opposite sign to the model, and is turned round"),
        (gains.abs() < MIN_GAIN, "hardly moves in the baseline, and is left out as dead"),
    ):
        notes += [f"Sensor {bridge.sensors[s].label} {text}." for s in flagged.nonzero()[:, 0]]
    gains = torch.where(gains.abs() < MIN_GAIN, torch.nan, gains)

    average = average_shapes(groups, baseline / gains, model)
    stated = model.new_tensor(bridge.noise.shape)
    noise, note = noise_in_use(stated, *average[2:], "the baseline's shapes")
    notes += note
    error = average.mean - model
    unlike = error.square().nansum(-1) > 0.2 * model.square().sum(-1)
    if far := [str(m + 1) for m in unlike.nonzero()[:, 0].tolist()]:
        notes.append(
            f"The baseline's shape is unlike the model's in mode {', '.join(far)}. Check the "
            "supports, the sensors' positions and the modes' numbers."
        )
    shapes = (shapes / gains).masked_fill(error.isnan(), torch.nan)
    return groups.overlay(shapes, average.mean.nan_to_num(0.0)) - error, noise, 1 / average.surveys


def _gains(groups: SensorGroups, shapes: Tensor, model: Tensor) -> Tensor:
    """Each sensor's gain, (sensors,), fitted in turn with each mode's scale."""
    gains = model.new_ones(model.shape[-1])
    for _ in range(8):
        aligned = groups.overlay(shapes, gains * model)
        weight = (model**2 * ~aligned.isnan()).sum(0)
        overlap = (aligned * model).nansum(0)
        # Only a sensor that moves enough can show that it is reversed.
        usual = torch.where((overlap < 0) & (weight > GAIN_PRIOR), -1.0, 1.0)
        gains = (overlap + GAIN_PRIOR * usual) / (weight + GAIN_PRIOR)
        gains = gains / (groups.total(gains.abs()) / groups.total(torch.ones_like(gains)))
    return gains


def _range_warnings(temperatures: Array, baseline: Array) -> list[str]:
    if np.isnan(baseline).all():
        return [""] * len(temperatures)
    low, high = np.nanmin(baseline), np.nanmax(baseline)
    return [
        f"The temperature, {value:.1f} °C, is outside the baseline's range of {low:.1f} to "
        f"{high:.1f} °C, so its effect may read as damage, or hide it."
        if value < low - RANGE_SLACK or value > high + RANGE_SLACK
        else ""
        for value in temperatures
    ]
