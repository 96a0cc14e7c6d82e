"""How a healthy bridge's frequencies follow the temperature."""

from dataclasses import dataclass

import numpy as np

from copula_vae.arrays import Array

MIN_SPAN = 2.0  # °C of spread that a slope needs
MIN_PER_SIDE = 5  # surveys on each side of a bend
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
        if all(
            (side > 0).sum() >= MIN_PER_SIDE and side.max() >= MIN_SPAN
            for side in (temperatures - bend, bend - temperatures)
        )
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
