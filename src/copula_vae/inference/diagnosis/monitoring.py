"""Following a series of surveys: the control chart, and its lasting changes with their causes."""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.frequencies import Frequencies
from copula_vae.inference.diagnosis.levels import Levels
from copula_vae.inference.diagnosis.monitored import Monitoring
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.steps import explain_changes
from copula_vae.inference.monitoring import chart, noise, weather
from copula_vae.inference.monitoring.changes import THRESHOLD
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.inference.monitoring.thresholds import is_grave
from copula_vae.physics.bridge import Bridge

BEYOND_DOUBT = 2 * THRESHOLD  # a log Bayes factor


def p_frequencies_differ(prepared: Prepared, monitoring: Monitoring | None) -> Array:
    """The probability (n,) of a change, from all the frequencies and no model of the structure.

    It needs a long baseline, which shows how they scatter together, and is otherwise 0. During a
    lasting change that is beyond doubt, a survey shares it unless its frequencies say otherwise.
    """
    frequencies, n = prepared.frequencies, len(prepared.labels)
    is_learned = prepared.baseline and prepared.baseline.frequencies.weather
    if not is_learned or n != len(frequencies.order):  # or else they are pooled
        return np.zeros(n)
    residuals, covariance = _charted(frequencies)
    squares, free = chart.chi_square(residuals, covariance)
    alone = np.where(free > 0, chart.p_change(squares, free), 0)
    shifts, is_during = np.zeros_like(residuals), np.zeros(n, dtype=bool)
    rank = frequencies.order.argsort()
    for step in monitoring.steps if monitoring else ():
        later = rank >= (rank[step.row] + rank[step.end]) / 2
        shifts[later] = 0 if step.is_return else shifts[later] + np.nan_to_num(step.shifts)
        if step.is_return or (step.evidence > BEYOND_DOUBT and not step.is_fault):
            is_during[later] = not step.is_return
    return np.maximum(alone, is_during * chart.p_still_changed(residuals, shifts, covariance))


def monitor(
    prepared: Prepared, drawn: Bridge, ess: int, seed: int, levels: Levels | None = None
) -> Monitoring | None:
    """What the `prepared` surveys of the bridge `drawn` show together, if they are a series."""
    if len(prepared.labels) <= HANDFUL:
        return None
    residuals, frequencies = (levels or Levels(prepared)).residuals, prepared.frequencies
    baseline, thresholds = residuals.baseline, residuals.thresholds()
    search = residuals.search()
    changes = search.changes(thresholds.lasting)
    graves = is_grave(residuals.series, thresholds)[frequencies.order.argsort()]

    healthy = noise.median((baseline.own if baseline else frequencies).measured)
    squares, free = chart.chi_square(*_charted(frequencies))
    is_charted = (free > 0) & (baseline is not None)
    multiples = search.least_found(search.n // 2, thresholds.lasting)
    return Monitoring(
        names=frequencies.names,
        measured=np.exp(frequencies.measured),
        corrected=np.exp(frequencies.measured - frequencies.expected + healthy),
        healthy=np.exp(healthy),
        damping=frequencies.damping,
        distance=np.where(is_charted, np.sqrt(squares / chart.limit(free.clip(min=1))), np.nan),
        is_grave=graves,
        steps=explain_changes(residuals, changes, drawn, ess, seed),
        least_loss=_losses(multiples[: drawn.n_zones], residuals.trials[: drawn.n_zones].numpy()),
    )


def _charted(frequencies: Frequencies) -> tuple[Array, Array]:
    """The residuals (n, d), and their covariance in a sound bridge."""
    residuals = frequencies.measured - frequencies.expected
    return residuals, frequencies.covariance + weather.wander(*residuals.shape).covariance


def _losses(multiples: Array, trials: Array) -> Array:
    """The losses whose effects are these multiples of the trials'. Effects follow 1 / factor."""
    return np.asarray(1 - 1 / (1 + multiples * np.abs(1 / (1 + trials) - 1)))
