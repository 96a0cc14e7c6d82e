"""Whether the bridge changed while its baseline was measured."""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.residuals import SMALLEST_FREQUENCY, Residuals
from copula_vae.inference.monitoring import noise, shifts, weather
from copula_vae.inference.monitoring.changes import Search
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.inference.monitoring.shifts import Channels
from copula_vae.inference.monitoring.thresholds import GRAVE


def baseline_step(residuals: Residuals) -> int | None:
    """The baseline's first row after a step that is beyond doubt, if it has one.

    The slow scatter that was learned from it would hold the step, so the usual wander stands in.
    """
    healthy, model = residuals.baseline, residuals.model
    if healthy is None or len(healthy.order) <= HANDFUL:
        return None
    own, conditions = healthy.own, healthy.own.conditions
    values = own.measured - (own.expected if model else noise.median(own.measured))
    scatter = _scatter(values, conditions.clock, (own.noise**2).mean(0) * (model is None))
    errors = [*scatter.components(len(values)), weather.wander(*values.shape)]
    errors += residuals.unlearned(values, conditions, scatter.fast_memory)
    if model:
        depths = np.sqrt(weather.frost_depths(conditions).max(1))[:, None]
        errors.append(noise.Component(depths, model.frost, model.scatter.fast_memory))
    errors = [part._replace(covariance=part.covariance[None]) for part in errors]
    series = [Channels(values[:, None], errors, residuals.series[0].effects, SMALLEST_FREQUENCY)]
    if len(residuals.series) > 1:
        series.append(residuals.shapes_of_baseline())
    with shifts.on_one_thread():
        strength, span = Search(series, conditions.clock, False).likeliest([], may_drift=False)
    return int(healthy.order[span.start]) if strength > GRAVE else None


def _scatter(values: Array, clock: Array, least: Array) -> noise.Scatter:
    scatter = noise.fit_scatter(values, clock, is_stationary=False)
    lacking = (least - np.diag(scatter.white)).clip(min=weather.ROUNDING**2)
    return scatter._replace(white=scatter.white + np.diag(lacking))
