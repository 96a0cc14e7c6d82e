"""How frequencies follow the temperature, for a baseline too short to teach a weather model."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.repeats import noise_in_use
from copula_vae.inference.monitoring.weather import MIN_SPAN, can_bend

BENDS = np.arange(-3, 3.25, 0.5)  # °C; a thermometer seldom reads what the asphalt feels


@dataclass(frozen=True)
class Trend:
    """A least-squares fit of one log frequency: a constant, a line, or a line that bends."""

    sloped: bool
    bend: float | None  # °C
    coefficients: Array
    covariance: Array  # of the coefficients, per unit variance of a survey
    scatter: float  # the sd of the residuals
    degrees_of_freedom: int

    def predict(self, temperatures: Array) -> tuple[Array, Array]:
        """The healthy log frequency, and its variance per unit variance of a survey."""
        design = _design(temperatures, self.sloped, self.bend)
        return design @ self.coefficients, ((design @ self.covariance) * design).sum(-1)


def healthy_frequencies(
    stated: Tensor,
    baseline: Tensor,
    baseline_temperatures: Array,
    temperatures: Array,
    notes: list[str],
) -> tuple[Tensor, Tensor, Tensor]:
    """The `baseline`'s frequencies at each of `temperatures`, one survey's noise, and their
    variance over that; all (n, modes). `stated` (modes,) is the noise that the baseline states.
    """
    logs = baseline.log().numpy().T
    constants = [fit_constant(values) for values in logs]
    trends = [fit_trend(values, baseline_temperatures) for values in logs]
    known = ~np.isnan(temperatures)
    healthy = np.full((len(temperatures), len(logs)), np.nan)
    share, noise = np.zeros_like(healthy), np.zeros_like(healthy)
    warm = [trend or constant for trend, constant in zip(trends, constants, strict=True)]
    for rows, fits in ((known, warm), (~known, constants)):
        if rows.any():
            noise[rows] = _frequency_noise(stated, fits, notes)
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

    return torch.from_numpy(healthy).exp(), torch.from_numpy(noise), torch.from_numpy(share)


def _frequency_noise(stated: Tensor, fits: list[Trend | None], notes: list[str]) -> Array:
    rows = [(fit.scatter, fit.degrees_of_freedom) if fit else (0, 0) for fit in fits]
    scatter, free = torch.tensor(rows, dtype=torch.float64).T
    noise, note = noise_in_use(stated, scatter, free, "the baseline's frequencies")
    notes += [text for text in note if text not in notes]
    return noise.numpy()


def fit_constant(values: Array) -> Trend | None:
    values = values[~np.isnan(values)]
    return _fit(values, np.zeros_like(values), False, None) if len(values) else None


def fit_trend(values: Array, temperatures: Array) -> Trend | None:
    """The richest trend that these surveys can support, or None if not even a line."""
    known = ~np.isnan(values + temperatures)
    values, temperatures = values[known], temperatures[known]
    if len(values) < 3 or np.ptp(temperatures) < MIN_SPAN:
        return None
    bent = [
        _fit(values, temperatures, True, float(bend))
        for bend in BENDS
        if can_bend(temperatures, bend)
    ]
    return min(bent or [_fit(values, temperatures, True, None)], key=lambda trend: trend.scatter)


def _design(temperatures: Array, sloped: bool, bend: float | None) -> Array:
    columns = [np.ones_like(temperatures), *([temperatures] if sloped else [])]
    if bend is not None:
        columns.append(np.minimum(temperatures - bend, 0))
    return np.stack(columns, axis=-1)


def _fit(values: Array, temperatures: Array, sloped: bool, bend: float | None) -> Trend:
    design = _design(temperatures, sloped, bend)
    covariance = np.linalg.pinv(design.T @ design).astype(float)
    coefficients = covariance @ design.T @ values
    free = len(values) - design.shape[1]
    scatter = np.sqrt(((values - design @ coefficients) ** 2).sum() / max(free, 1))
    return Trend(sloped, bend, coefficients, covariance, float(scatter), free)
