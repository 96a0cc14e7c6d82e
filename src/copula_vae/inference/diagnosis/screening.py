"""Finding miswired sensors and outliers in measurements, before they are taken for damage."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.inference.diagnosis.cases import Cases
from copula_vae.inference.diagnosis.selection import Miswiring, Rough, Selection
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements

MOST_MISWIRINGS = 3  # in one measurement; each is undone before the next is looked for
SURE = 0.9  # the probability of a miswiring at which it is undone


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
    measurements: Measurements, observe: Callable[[Measurements], Cases]
) -> tuple[Cases, Wiring, list[str], Rough | None]:
    """The cases with miswirings undone and outliers discounted, a message and a cause for each.

    `observe` pairs and corrects measurements.
    """
    cases = observe(measurements)
    bridge, wiring = cases.bridge, Wiring.sound(*measurements.shapes[:, 0].shape)
    if not bridge.prior.model_error:
        return cases, wiring, [""] * len(cases), None
    selection = Selection(cases.with_spares().bridge)
    found = selection.explain(cases.with_spares())
    for _ in range(MOST_MISWIRINGS):
        rows = np.flatnonzero(found.miswirings.sum(1) > SURE)
        if not len(rows):
            break
        for row in rows.tolist():
            _add(wiring, row, selection.miswirings, found.miswirings[row])
        cases = observe(wiring.undone(measurements))
        again = selection.explain(cases.select(rows).with_spares())
        for whole, part in zip(found, again, strict=True):
            whole[rows] = part
    marked, residuals = found.outliers[:, : bridge.n_modes], found.residuals[:, : bridge.n_modes]
    said = (wiring.messages(bridge, row) + _outlier(bridge, own) for row, own in enumerate(marked))
    cases, rough = _discounted(cases, marked, residuals), found.rough
    if len(rows := np.flatnonzero(marked.any((1, 2)))):
        again = selection.explain(cases.select(rows).with_spares())
        rough.states[rows], rough.effects[rows] = again.rough
    return cases, wiring, list(map(" ".join, said)), rough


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


def _discounted(cases: Cases, outliers: Mask, residuals: Array) -> Cases:
    """A wild reading becomes a gap. A frequency or a shape gets noise as large as its misfit."""
    marked, shapes = torch.from_numpy(outliers), cases.observation.shapes
    squares, count = torch.from_numpy(residuals) ** 2 * marked, marked[..., 1:].sum(-1)
    free = ((~shapes.isnan()).sum(-1) - 1).clamp(min=1)
    by_shape = (count > 1) * squares[..., 1:].sum(-1) / free
    shapes = shapes.masked_fill(marked[..., 1:] & (count == 1)[..., None], torch.nan)
    cases = replace(cases, observation=cases.observation._replace(shapes=shapes))
    return cases.widened((1 + squares[..., 0]).sqrt(), by_shape.clamp(min=1).sqrt())


def _outlier(bridge: Bridge, marked: Mask) -> list[str]:
    if not marked.any():
        return []
    mode = int(marked.any(1).argmax())
    has_frequency, readings = marked[mode, 0], np.flatnonzero(marked[mode, 1:])
    if len(readings) == 1 and not has_frequency:
        what = f"The reading of sensor {bridge.sensors[readings[0]].label} in mode"
    elif has_frequency and len(readings):
        what = "Mode"
    else:
        what = f"The {'frequency' if has_frequency else 'shape'} of mode"
    return [
        f"{what} {mode + 1} disagrees with all else, and is given less weight. If that recurs, it "
        "may be a change that the model does not cover."
    ]
