"""A series of surveys as residuals from the healthy bridge, with the errors that they carry."""

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.frequencies import Frequencies
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.monitoring import noise, weather
from copula_vae.inference.monitoring.changes import Search
from copula_vae.inference.monitoring.conditions import TEMPERATURE, Conditions
from copula_vae.inference.monitoring.noise import Component, Scatter
from copula_vae.inference.monitoring.shifts import Channels
from copula_vae.inference.monitoring.thresholds import Thresholds, calibrate
from copula_vae.physics.causes.sizes import trial_changes
from copula_vae.physics.observation.close_modes import align_modes
from copula_vae.physics.observation.noise import SensorGroups, noise_peaks
from copula_vae.physics.solvers.solver import Modes

# The least shift that matters: of a log frequency, and of a reading as a share of its mode's peak.
SMALLEST_FREQUENCY, SMALLEST_SHAPE = 0.004, 0.01
TRIAL = 0.1  # the change whose effect stands for an unknown's, as a share of its prior's range
# Sds of errors that may be there unseen. Of a reading: its wander, and for each °C and °C of frost.
SHAPE_WANDER, SHAPE_PER_DEGREE, SHAPE_PER_FROST = 0.003, 0.0003, 0.003
PER_DEGREE = (0.001, 0.0003)  # of a log frequency with no weather model: shared, and its own


class Residuals:
    """The `series` of frequencies and of any shapes, in time order, and each unknown's effect."""

    def __init__(self, prepared: Prepared) -> None:
        self.prepared, self.bridge = prepared, prepared.bridge
        self.order = prepared.frequencies.order
        self.frequencies = prepared.frequencies.select(self.order)
        self.clock, self.groups = self.frequencies.conditions.clock, SensorGroups(self.bridge)
        self.joined = prepared.cases.joined.double().mean(0) > 0.5
        self.baseline = prepared.baseline.frequencies if prepared.baseline else None
        self.model = self.baseline.weather if self.baseline else None

        self.trials = trial_changes(self.bridge, TRIAL)
        state = self.bridge.unchanged_state
        modes = self.bridge.modes_at(torch.cat([state[None], state + self.trials.diag()]))
        peaks = noise_peaks(self.bridge, modes.shapes[0])
        self.healthy = Modes(modes.frequencies[0], modes.shapes[0] / peaks)
        shifts = (modes.frequencies[1:] / modes.frequencies[0]).log().numpy()
        self._shifts = np.pad(shifts, ((0, 0), (0, len(self.frequencies.names) - shifts.shape[1])))
        self._bends = np.nan_to_num(self._misses(modes.shapes[1:]))

        self.series = [self._of_frequencies(self.frequencies)]
        misses = self._misses(prepared.observation.shapes[self.order])
        self._healthy_misses = self._baseline_misses()
        if not np.isnan(misses).all():
            self._scatter = self._shape_scatter(misses)
            self.series.append(self._of_shapes(misses, self.frequencies.conditions, self._scatter))

    def thresholds(self) -> Thresholds:
        """The evidence that alarms need, from a long baseline's own residuals."""
        if not (self.baseline and self.model):
            return Thresholds()
        own = self.baseline.own
        series = [self._of_frequencies(own)]
        if len(self.series) > 1:
            series.append(self._of_shapes(self._healthy_misses, own.conditions, self._scatter))
        return calibrate(series, own.conditions.clock)

    def search(self) -> Search:
        """The search for lasting changes, among the surveys whose place in time is known."""
        conditions = self.frequencies.conditions
        is_loose = np.isnat(self.prepared.timestamps[self.order]) & conditions.is_timed
        series = [
            each._replace(values=np.where(is_loose[:, None, None], np.nan, each.values))
            for each in self.series
        ]
        if self.baseline is None:
            return Search(series, self.clock, is_anchored=False)
        # Surveys that are older than their baseline do not start from it, or return to it.
        past = self.baseline.own.conditions
        predates = conditions.is_timed and past.is_timed and self.clock[0] < past.clock[0] - 1
        return Search(series, self.clock, is_anchored=not predates)

    def shapes_of_baseline(self) -> Channels:
        """The baseline's shapes, with white noise and none of the slower scatter they showed."""
        assert self.baseline is not None
        scatter = self._scatter._replace(fast=0 * self._scatter.fast, slow=0 * self._scatter.slow)
        return self._of_shapes(self._healthy_misses, self.baseline.own.conditions, scatter)

    def _of_frequencies(self, frequencies: Frequencies) -> Channels:
        values = frequencies.measured - frequencies.expected
        memory = self.model.scatter.slow_memory if self.model else 0.0
        errors = [*frequencies.errors, weather.wander(len(values), values.shape[1], memory)]
        # Surveys in frost, or with no temperature, have errors of their own already.
        variances = frequencies.covariance.trace(axis1=1, axis2=2)[:, None]
        usual = np.where(variances > 4 * np.median(variances), np.nan, values)
        own = noise.fit_scatter(usual, frequencies.conditions.clock, is_stationary=False)
        # A series may be rougher than its baseline, as in a season that the baseline never saw.
        if self.model:
            white, fast = (self.model.inflation * part for part in self.model.scatter[:2])
        else:
            white, fast = np.diag((frequencies.noise**2).mean(0)), 0 * own.fast
            errors += self.unlearned(values, frequencies.conditions, own.fast_memory)
        excess = noise.positive_part(own.white - white), noise.positive_part(own.fast - fast)
        errors += own._replace(white=excess[0], fast=excess[1]).components(len(values))
        errors = [part._replace(covariance=part.covariance[None]) for part in errors]
        return Channels(values[:, None], errors, self._shifts[:, None], SMALLEST_FREQUENCY)

    def unlearned(self, values: Array, conditions: Conditions, memory: float) -> list[Component]:
        """The effects of the weather, which a short baseline cannot show."""
        past = self.baseline.own.conditions if self.baseline else conditions
        slopes, warmth = noise.together(*PER_DEGREE, values.shape[1]), _warmth(conditions, past)
        is_unknown, warmth = np.isnan(warmth)[:, None], np.nan_to_num(warmth)[:, None]
        return [
            Component(warmth, slopes, np.inf),
            Component(is_unknown * warmth.std(), slopes, memory),
            weather.unseen_frost(weather.frost_depths(conditions).max(1), values, memory),
        ]

    def _of_shapes(self, misses: Array, conditions: Conditions, scatter: Scatter) -> Channels:
        n, each = len(misses), np.ones((misses.shape[1], 1, 1))
        past = self.baseline.own.conditions if self.baseline else conditions
        counts = (~np.isnan(self._healthy_misses)).sum(0).clip(min=1)[..., None]
        ones, frost = np.ones((n, 1)), weather.frost_depths(conditions).max(1)[:, None]
        warmth = np.nan_to_num(_warmth(conditions, past))[:, None]
        errors = [
            *scatter.components(n),
            Component(ones, scatter.white / counts + scatter.slow / noise.STRETCHES, np.inf),
            Component(ones, SHAPE_WANDER**2 * each, weather.WANDER_MEMORY),
            Component(warmth, SHAPE_PER_DEGREE**2 * each, np.inf),
            Component(frost, SHAPE_PER_FROST**2 * each, scatter.fast_memory),
        ]
        return Channels(misses, errors, self._bends, SMALLEST_SHAPE)

    def _shape_scatter(self, misses: Array) -> Scatter:
        """Each reading's scatter (modes × sensors, 1, 1), from a long baseline or the series."""
        clock, stated = self.clock, self.prepared.observation.shape_noise.median(0).values.numpy()
        if self.baseline and self.model:
            misses, clock = self._healthy_misses, self.baseline.own.conditions.clock
        fits = [noise.fit_scatter(one, clock, bool(self.model)) for one in misses.swapaxes(0, 1)]
        white, fast, slow, memory, slow_memory = map(np.array, zip(*fits, strict=True))
        # A reading is taken as no steadier than its mode's typical one, since few values can
        # look calm by chance.
        by_mode = white.reshape(len(stated), -1)
        typical = noise.median(np.where(by_mode > 0, by_mode, np.nan), 1)
        typical = np.nan_to_num(typical, nan=1.0) if self.model else np.fmax(typical, stated**2)
        white = np.maximum(by_mode, typical[:, None]).reshape(white.shape) + weather.ROUNDING**2
        memory = np.average(memory, weights=fast.ravel() + 1e-12)
        return Scatter(white, fast, slow, float(memory), float(slow_memory[0]))

    def _baseline_misses(self) -> Array:
        baseline = self.prepared.baseline
        if baseline is None:
            return np.zeros((1, *self._bends.shape[1:]))
        order = baseline.frequencies.order
        misses = self._misses(baseline.healthy.shapes[order] / baseline.gains)
        return np.asarray(misses - noise.bin_means(misses, np.zeros(1, int))[0])

    def _misses(self, shapes: Tensor) -> Array:
        """Shapes (n, modes, sensors) less the healthy ones, as (n, modes × sensors, 1)."""
        groups, healthy = self.groups, self.healthy.shapes
        found = groups.overlay(align_modes(groups, shapes, healthy, self.joined), healthy)
        # Noise shortens a shape's projection on the healthy one, so that part is taken out.
        along = groups.total((found * healthy).nan_to_num(0.0))
        along = along / groups.total(healthy**2 * ~found.isnan()).clamp(min=1e-100)
        return (found - along * healthy).flatten(1)[..., None].numpy()


def _warmth(conditions: Conditions, past: Conditions) -> Array:
    """Each survey's temperature (n,) above the usual one: of `past`, or else its own."""
    usual = (noise.median(each.get(TEMPERATURE)) for each in (past, conditions))
    return conditions.get(TEMPERATURE) - next((t for t in usual if not np.isnan(t)), 0.0)
