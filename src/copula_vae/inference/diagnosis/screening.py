"""Finding miswired sensors, whose readings must be put right before modes can be compared.

Each wiring is weighed by the likelihood of a diagnosis, with any change of the bridge itself taken
as unexplained.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.averaging.likelihood import Whitened
from copula_vae.inference.averaging.survey import OUTLIERS, Survey
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.table import Table
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import SensorGroups

MOST_MISWIRINGS = 3  # in one measurement; each is undone before the next is looked for
# Reversal, and wrong units or ranges. What these leave is within the prior of a gain.
GAINS = (-1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)
LEAST_MOTION = 0.15  # of some mode's peak; with less, a gain would magnify the model's error


class Miswiring(NamedTuple):
    """A sensor that reads `gain` times what its `source` should."""

    sensor: int
    source: int
    gain: float = 1.0


class Wiring(NamedTuple):
    """How each sensor was found wired in each measurement, all (n, sensors)."""

    source: Indices  # the sensor whose signal it carried
    gain: Array
    p_faulty: Array

    @staticmethod
    def sound(n: int, sensors: int) -> "Wiring":
        return Wiring(
            np.tile(np.arange(sensors), (n, 1)), np.ones((n, sensors)), np.zeros((n, sensors))
        )

    def select(self, rows: Indices) -> "Wiring":
        return Wiring(self.source[rows], self.gain[rows], self.p_faulty[rows])

    def undone(self, measurements: Measurements) -> Measurements:
        """As sound sensors would have read."""
        shapes = np.empty_like(measurements.shapes)
        np.put_along_axis(shapes, self.source[:, None], measurements.shapes / self.gain[:, None], 2)
        return replace(measurements, shapes=shapes)

    def swaps(self, bridge: Bridge) -> dict[tuple[int, str], str]:
        """By row and by label, the sensor whose signal each one carried in place of its own."""
        labels = [sensor.label for sensor in bridge.sensors]
        moved = np.argwhere(self.source != np.arange(len(labels))).tolist()
        return {(row, labels[s]): labels[self.source[row, s]] for row, s in moved}

    def messages(self, bridge: Bridge, row: int) -> list[str]:
        found = []
        for s, (source, gain) in enumerate(zip(self.source[row], self.gain[row], strict=True)):
            name = bridge.sensors[s].label
            if source > s or (source < s and self.source[row, source] != s):
                other = bridge.sensors[source].label
                found.append(f"Sensors {name} and {other} seem swapped, and are changed back.")
            if gain != 1:
                how = "reversed" if gain == -1 else f"to read about {gain:g} times too much"
                found.append(f"Sensor {name} seems {how}, and is corrected.")
        return found


def screen(
    measurements: Measurements, observe: Callable[[Measurements], Cases], table: Table | None
) -> tuple[Cases, Wiring]:
    """The cases with their miswirings undone. `observe` pairs and corrects measurements."""
    cases, wiring = observe(measurements), Wiring.sound(*measurements.shapes[:, 0].shape)
    if table is None or not any(unknown.kind == "sensor" for unknown in table.unknowns):
        return cases, wiring
    weigh, rows = _Wirings(table, cases), np.arange(len(cases))
    for _ in range(MOST_MISWIRINGS):
        chances = weigh(cases.select(rows))
        is_miswired = chances.sum(1) > 0.5
        if not len(rows := rows[is_miswired]):
            break
        for row, own in zip(rows.tolist(), chances[is_miswired], strict=True):
            _add(wiring, row, weigh.miswirings, own)
        cases = observe(wiring.undone(measurements))
    return cases, wiring


class _Wirings:
    """Cases -> the probability of each of the `miswirings`, (cases, miswirings)."""

    def __init__(self, table: Table, cases: Cases) -> None:
        self.miswirings, self._log_odds = _miswirings(cases.bridge)
        self._shapes = np.tile(table.shapes[0], (1 + len(self.miswirings), 1, 1))
        for shape, (sensor, source, gain) in zip(self._shapes[1:], self.miswirings, strict=True):
            shape[:, source] = table.shapes[0, :, sensor]
            shape[:, sensor] = gain * table.shapes[0, :, source]
        self._frequencies = np.tile(table.frequencies[0], (len(self._shapes), 1))
        # One whitening serves all cases, since a miswiring is gross.
        misses, errors = Cases.perfect(cases.bridge, cases.has_baseline).misses()
        survey = Survey(table, misses, 0, errors[0], table.cells.select(np.zeros(0, int)))
        longest = 2 * np.sqrt(cases.bridge.n_modes * len(cases.bridge.sensors))
        whitened = Whitened(survey)
        whitened.serve(longest / min(cases.bridge.noise.shape))
        axes = whitened.axes if survey.span is None else survey.span @ whitened.axes
        self._axes = np.zeros((*survey.is_measured.shape, axes.shape[1]), np.float32)
        self._axes[survey.is_measured] = axes
        self._precision, self._log_det = whitened.precision.T, whitened.roots.log_det

    def __call__(self, cases: Cases) -> Array:
        misses, logs = cases.misses()[0], np.empty((len(cases), len(self._shapes)))
        for case, seen in enumerate(misses.is_measured):
            found = misses(case, self._frequencies, self._shapes).misses
            fits = (found @ self._axes[seen]) ** 2 @ self._precision + self._log_det
            logs[case] = -fits.min(1) / 2 + self._log_odds
        odds = np.exp(logs - logs.max(1, keepdims=True))
        return np.asarray(odds[:, 1:] / odds.sum(1, keepdims=True))


def _miswirings(bridge: Bridge) -> tuple[list[Miswiring], Array]:
    """Those of the sensors that may be faulty, and the log prior odds of none and of each."""
    faulty = {unknown.name for unknown in bridge.unknowns if unknown.kind == "sensor"}
    groups = [[s for s in g if bridge.sensors[s].label in faulty] for g in bridge.sensor_groups]
    shapes = bridge.healthy_modes().shapes
    moves = (shapes.abs() > LEAST_MOTION * SensorGroups(bridge).peak(shapes)).any(0)
    gains = [Miswiring(s, s, gain) for group in groups for s in group if moves[s] for gain in GAINS]
    swaps = [Miswiring(*pair) for group in groups for pair in combinations(group, 2)]
    counts = np.repeat([len(gains), len(swaps)], [len(gains), len(swaps)])
    return gains + swaps, np.r_[0, np.log(OUTLIERS.chance / counts)]


def _add(wiring: Wiring, row: int, miswirings: list[Miswiring], chances: Array) -> None:
    """Take in the likeliest miswiring of readings that `wiring` has already corrected."""
    carrier = np.argsort(wiring.source[row])
    blamed = np.zeros(len(carrier))
    for (sensor, source, _), chance in zip(miswirings, chances, strict=True):
        blamed[carrier[[sensor, source]]] += chance
    wiring.p_faulty[row] = np.maximum(wiring.p_faulty[row], blamed.clip(max=1))
    sensor, source, gain = miswirings[chances.argmax()]
    wiring.source[row, carrier[[sensor, source]]] = source, sensor
    wiring.gain[row, carrier[sensor]] *= gain
