"""The evidence that an alarm needs: more than the baseline's own held-out residuals gave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.inference.monitoring import changes, noise, shifts
from copula_vae.inference.monitoring.shifts import Channels

GRAVE = 20.0  # the log Bayes factor at which one survey suffices: about 7 sds
MARGIN = 1.25  # over the baseline's strongest step, since a series may run for far longer
OUTLIER_EVIDENCE_FACTOR = 4.0  # on the evidence of the baseline's outliers: twice their size


class Thresholds(NamedTuple):
    """Log Bayes factors. The defaults are for a series that has no long baseline."""

    lasting: float = changes.THRESHOLD + 2  # since its errors are known less well
    wild: float = GRAVE  # up to which one frequency alone may be a wild reading


def calibrate(baseline: Sequence[Channels], clock: Array) -> Thresholds:
    """Thresholds above what the residuals of an unchanged bridge reached."""
    strongest, _ = changes.Search(baseline, clock, is_anchored=True).likeliest([])
    wild = np.sort(survey_evidence(baseline))[-2]  # the largest may be a typing error
    lasting = max(changes.THRESHOLD, MARGIN * strongest)
    return Thresholds(lasting, OUTLIER_EVIDENCE_FACTOR * float(wild) if wild > GRAVE / 2 else GRAVE)


def is_grave(series: Sequence[Channels], thresholds: Thresholds) -> Mask:
    """Which surveys (n,) show a change beyond doubt. The first of `series` is of frequencies."""
    frequencies, *others = series
    variances = noise.survey_covariance(frequencies.errors).diagonal(axis1=-2, axis2=-1)
    misses = np.nan_to_num(frequencies.values**2 / variances)
    rest = np.where(misses == misses.max(-1, keepdims=True), np.nan, frequencies.values)
    without_worst = survey_evidence([frequencies._replace(values=rest), *others])
    evidence = survey_evidence(series)
    return (evidence > thresholds.wild) | ((evidence > GRAVE) & (without_worst > GRAVE / 2))


def survey_evidence(series: Sequence[Channels]) -> Array:
    """The log Bayes factor (n,) for a change, from each survey by itself."""
    scores = [shifts.score_of(each.values, noise.survey_covariance(each.errors)) for each in series]
    return shifts.evidence(series, scores)
