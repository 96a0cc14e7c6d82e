"""Finding miswired sensors, whose readings must be put right before modes can be compared.

The wiring is a discrete unknown. The bridge may have changed too, so each shape may miss the
healthy one by any amount: a wiring is likely if it brings all the shapes much nearer.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.averaging.survey import OUTLIERS
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import Observation, SensorGroups

MOST_MISWIRINGS = 3  # in one measurement; each is undone before the next is looked for
# Reversal, and wrong units or ranges. What these leave is within the prior of a gain.
GAINS = (-1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)
LEAST_MOTION = 0.15  # of some mode's peak; with less, a gain would magnify the model's error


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
        """The measurements as sound sensors would have read them."""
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


def find_wiring(bridge: Bridge, paired: Observation, rivals: Array) -> Wiring:
    """The likeliest wiring of each of the `paired` surveys.

    `rivals` (count, modes, sensors) has the healthy shapes, and then those after each change.
    """
    healthy = rivals[0]
    shapes, noise = paired.shapes.numpy(), paired.shape_noise.numpy()
    wiring, options = Wiring.sound(*shapes[:, 0].shape), _single_miswirings(bridge)
    if not len(options.source):
        return wiring
    log_odds = np.log(options.p_faulty.max(1))
    sound, ceiling = _log_density(bridge, shapes, healthy, noise)
    for row in np.flatnonzero(ceiling - sound + log_odds.max() > 0):
        own, so_far, logs, steps = shapes[row], 0.0, [sound[row]], []
        for _ in range(MOST_MISWIRINGS):
            undone = own[:, options.source].swapaxes(0, 1) / options.gain[:, None]
            moved = so_far + log_odds + _log_jacobian(bridge, own, undone, options.gain)
            each = moved + _log_density(bridge, undone, healthy, noise[row])[0]
            best, total = each.argmax(), np.logaddexp.reduce(each)
            if each[best] - log_odds[best] <= logs[-1]:
                break
            own, so_far = undone[best], moved[best]
            logs.append(total)
            steps.append((best, np.exp(each - total) @ (options.p_faulty > 0)))
        if max(logs) > logs[0]:
            changed = _log_density(bridge, shapes[row], rivals, noise[row])[0]
            logs[0] = np.logaddexp(logs[0], np.logaddexp.reduce(changed) - np.log(len(rivals)))
        chances = np.exp(logs - np.logaddexp.reduce(logs))
        for k, (best, blamed) in enumerate(steps[: chances.argmax()], 1):
            now = wiring.source[row]  # the signal that each sensor's corrected reading is taken for
            p_faulty = (blamed[now] * chances[k:].sum()).clip(max=1)
            wiring.p_faulty[row] = np.maximum(wiring.p_faulty[row], p_faulty)
            wiring.gain[row] *= options.gain[best, now]
            wiring.source[row] = options.source[best, now]
    return wiring


def _single_miswirings(bridge: Bridge) -> Wiring:
    """A row for each wrong gain and each swap, whose `p_faulty` is its prior chance."""
    faulty = {unknown.name for unknown in bridge.unknowns if unknown.kind == "sensor"}
    groups = [[s for s in g if bridge.sensors[s].label in faulty] for g in bridge.sensor_groups]
    shapes = bridge.healthy_modes().shapes
    moves = (shapes.abs() > LEAST_MOTION * SensorGroups(bridge).peak(shapes)).any(0)
    gains = [(s, gain) for group in groups for s in group if moves[s] for gain in GAINS]
    swaps = [list(pair) for group in groups for pair in combinations(group, 2)]
    found = Wiring.sound(len(gains) + len(swaps), len(bridge.sensors))
    for row, (sensor, gain) in enumerate(gains):
        found.gain[row, sensor], found.p_faulty[row, sensor] = gain, OUTLIERS.chance / len(gains)
    for row, pair in enumerate(swaps, len(gains)):
        found.source[row, pair] = pair[::-1]
        found.p_faulty[row, pair] = OUTLIERS.chance / len(swaps)
    return found


def _log_density(
    bridge: Bridge, shapes: Array, healthy: Array, noise: Array
) -> tuple[Array, Array]:
    """The log density of the directions of `shapes` (n, modes, sensors), and that of pure noise.

    Each is compared with the nearest healthy shape, since a miswiring may have misled the pairing.
    """
    found = most = np.zeros(1)
    for group in map(list, bridge.sensor_groups):
        own, usual = shapes[..., group], healthy[..., group]
        seen, known = np.isfinite(own) * 1.0, np.isfinite(usual) * 1.0
        own, usual = np.nan_to_num(own), np.nan_to_num(usual)
        squares = (own**2 @ known.mT) * (seen @ usual.mT**2) + 1e-300
        sines = (1 - (own @ usual.mT) ** 2 / squares).min(-1).clip(min=0)
        free = ((seen * known).sum(-1) - 1).clip(min=0)
        least = noise**2 * (usual**2).max(-1) / ((usual**2).sum(-1) + 1e-300) + 1e-12
        found = found - (free * np.log(least + sines / free.clip(min=1))).sum(-1) / 2
        most = most - (free * np.log(2 * least)).sum(-1) / 2
    return found, most


def _log_jacobian(bridge: Bridge, shapes: Array, undone: Array, gains: Array) -> Array:
    """The log Jacobian (wirings,) from the directions of `shapes` to those of `undone`."""
    seen = np.isfinite(shapes)
    found = -np.log(abs(gains)) @ seen.sum(0)
    for group in map(list, bridge.sensor_groups):
        after, before = (np.nansum(part[..., group] ** 2, -1) + 1e-300 for part in (undone, shapes))
        found -= np.log(after / before) @ seen[:, group].sum(1) / 2
    return np.asarray(found)
