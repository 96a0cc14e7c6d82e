"""The level at which some surveys stand, and whether two levels differ."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.residuals import Residuals
from copula_vae.inference.monitoring import noise, shifts
from copula_vae.inference.monitoring.changes import THRESHOLD
from copula_vae.inference.monitoring.shifts import Channels


class Level(NamedTuple):
    """The mean residuals of some surveys: of their frequencies, and then of any shapes."""

    means: list[Array]  # each (sets, d), NaN where none was measured
    covariances: list[Array]  # each (sets, d, d)

    @property
    def is_stiffer(self) -> bool:
        return bool(np.nansum(self.means[0]) > 0)

    def minus(self, other: "Level") -> "Level":
        """The difference, in the kinds of channel that both have."""
        means = zip(self.means, other.means, strict=False)
        covariances = zip(self.covariances, other.covariances, strict=False)
        return Level([a - b for a, b in means], [a + b for a, b in covariances])


class Levels:
    """Levels from the baseline, or else from the model. Rows are those of the diagnosis."""

    def __init__(self, prepared: Prepared) -> None:
        self.prepared = prepared

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.prepared)

    @cached_property
    def _series(self) -> list[Channels]:
        residuals = self.residuals
        first, *others = residuals.series
        if residuals.baseline is None:  # its own median would move as the series grows
            model = np.full(first.values.shape[-1], np.nan)
            model[: residuals.bridge.n_modes] = residuals.healthy.frequencies.log()
            first = first._replace(values=(residuals.frequencies.measured - model)[:, None])
        return [first, *others]

    @cached_property
    def _ranks(self) -> Indices:
        return self.residuals.order.argsort()

    @cached_property
    def _own_errors(self) -> list[list[noise.Component]]:
        return [
            [part._replace(weights=part.weights * ~_is_shared(part)) for part in each.errors]
            for each in self._series
        ]

    @cached_property
    def zero(self) -> Level:
        """The baseline's level. It carries the errors that all surveys share, and others omit."""
        means = [np.zeros(each.values.shape[1:]) for each in self._series]
        shared = [sum(map(_shared_covariance, each.errors), np.zeros(())) for each in self._series]
        return Level(means, shared)

    def of(self, rows: Sequence[int] | Indices) -> Level:
        """These rows' mean without outliers. Correlated errors are taken not to average out."""
        at, means, covariances = self._ranks[list(rows)], [], []
        for channels, own in zip(self._series, self._own_errors, strict=True):
            values = channels.values[at]
            errors = [part._replace(weights=part.weights[at]) for part in own]
            white = noise.survey_covariance([part for part in errors if not part.memory]).mean(0)
            misses = np.abs(values - noise.median(values))
            is_wild = (misses > noise.OUTLYING * np.sqrt(white.diagonal(0, -2, -1))) & (len(at) > 2)
            mean, counts = noise.bin_means(np.where(is_wild, np.nan, values), np.zeros(1, int))
            root = np.sqrt(counts[0].clip(min=1))
            lasting = (
                (part.weights**2).sum(1).mean() * part.covariance for part in errors if part.memory
            )
            means.append(mean[0])
            covariances.append(white / root[..., None] / root[..., None, :] + sum(lasting))
        return Level(means, covariances)

    def is_comparable(self, level: Level) -> bool:
        pairs = zip(level.means, self.zero.means, strict=False)
        return all(theirs.shape == ours.shape for theirs, ours in pairs)

    def differ(self, one: Level, other: Level) -> float:
        """The log Bayes factor for a shift between two levels, against none."""
        scores = _scores(one.minus(other))
        return float(shifts.evidence(self._series[: len(scores)], scores)[0])

    def alike(self, rows: Sequence[int] | Indices) -> list[int]:
        """The first of these rows, and those after it until one stands apart."""
        run = list(rows[:1])
        for row in rows[1:]:
            if self.differ(self.of([row]), self.of(run)) > THRESHOLD:
                break
            run.append(row)
        return run

    def without(self, level: Level, sensor: int) -> Level:
        """The level with one sensor's readings unknown."""
        means = [mean.copy() for mean in level.means]
        for readings in means[1:]:
            readings.reshape(self.residuals.bridge.n_modes, -1)[:, sensor] = np.nan
        return level._replace(means=means)


def share_of(shift: Level, whole: Level) -> tuple[float, float]:
    """The multiple of the `whole` shift that fits this `shift` best, and its sd."""
    apart = shift.minus(whole)
    known = [
        np.where(np.isnan(a), np.nan, b) for a, b in zip(apart.means, whole.means, strict=False)
    ]
    pulls = [score.gradient[0] for score in _scores(apart._replace(means=known))]
    size, miss = (
        sum(float(np.nansum(pull * mean)) for pull, mean in zip(pulls, means, strict=True))
        for means in (known, apart.means)
    )
    size = max(size, 1e-12)
    return 1 + miss / size, size**-0.5


def _is_shared(error: noise.Component) -> Mask:
    """Which of its weights (any,) are of an error that every survey shares in full."""
    is_constant = (error.weights == error.weights[0]).all(0) & (len(error.weights) > 2)
    return np.asarray(is_constant & np.isinf(error.memory))


def _shared_covariance(error: noise.Component) -> Array:
    return np.asarray((error.weights[0, _is_shared(error)] ** 2).sum() * error.covariance)


def _scores(shift: Level) -> list[shifts.Score]:
    return [
        shifts.score_of(mean[None], covariance[None] + 1e-12 * np.eye(mean.shape[-1]))
        for mean, covariance in zip(*shift, strict=True)
    ]
