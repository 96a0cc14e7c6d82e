"""The page's pictures: the stabilisation diagram, and each mode at both ends of its swing."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.poles import HIGHEST_ORDER
from copula_vae.fieldwork.identification.result import Identification, Survey
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.formats.records.axes import split_axis
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.reporting.chart import CARD, WIDE, Chart
from copula_vae.reporting.palette import BLUE, INK, MUTED, ORANGE, STEEL
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.positions import wireframe
from copula_vae.reporting.views.sketch import Label, Sketch
from copula_vae.reporting.views.view import Readings, View, bars, healthy_shapes

DEEPEST = -70.0  # dB
ROUND_FREQUENCIES = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 3, 5, 7]).ravel()

Swing = tuple[str, Sketch, Sketch]  # a caption, and the two extremes


def stabilisation(setup: Setup, survey: Survey) -> Sketch:
    """The spectra above the poles, on one logarithmic axis, with the picks through both."""
    diagram, (low, high) = setup.diagram, setup.diagram.lines[[0, -1]]
    lowest, x = (
        max(DEEPEST, 10 * np.floor(diagram.spectra.min() / 10)),
        np.log([low, high]).tolist(),
    )
    chart, poles = (
        Chart(WIDE, x, (lowest, 2), 26, 168),
        Chart(WIDE, x, (0, HIGHEST_ORDER), 200, 356),
    )
    chart.grid(chart.y.ticks(5, " dB"))
    poles.grid(poles.y.ticks(5))
    poles.text(0, 196, "Order", "start")
    ticks = [(np.log(f), f"{f:g} Hz") for f in ROUND_FREQUENCIES if low <= f <= high]
    poles.axis(poles.x, poles.y.start, ticks)

    marks = [(one.frequency, BLUE + "4d", str(m + 1)) for m, one in survey.modes.items()]
    marks += [(one.frequency, MUTED, "") for one, _ in survey.left_out]
    marks += [(tone, ORANGE, "") for tone in setup.tones]
    for frequency, colour, text in (mark for mark in marks if low <= mark[0] <= high):
        at = float(chart.x(np.log(frequency)))
        chart.line([(at, 20), (at, poles.y.start)], colour, 5 if text else 1.2, not text)
        label = Label(at, 15, text, style="strong")
        while not chart.has_room(label):
            label = label._replace(x=label.x + 4)
        chart.labels += [label] * bool(text)
    for k, curve in reversed(list(enumerate(diagram.spectra.T))):
        chart.line(chart.at(np.log(diagram.lines), curve.clip(lowest)), STEEL if k else INK)
    dots = poles.at(np.log(diagram.frequencies), diagram.orders)
    is_inside = (diagram.frequencies >= low) & (diagram.frequencies <= high)
    poles.dots(dots[is_inside & ~diagram.stable], STEEL, 2.5)
    poles.dots(dots[is_inside & diagram.stable], INK, 3.5)
    chart.add(poles, top=0)
    return chart


class Shapes:
    """Draws modes on the bridge, or else on the sensors' positions, or else as a bar for each."""

    def __init__(self, found: Identification) -> None:
        self._found, self._view = found, found.bridge and view_of(found.bridge)

    def swings(self, shape: Array, mode: int | None) -> Iterator[Swing]:
        """A measured shape and, if it has a number, the healthy model's in step with it."""
        if not self._view:
            yield from self._unmodelled(shape)
            return
        bridge = self._view.bridge
        for group in map(np.array, bridge.sensor_groups):
            seen = group[np.isfinite(shape[group])]
            if len(seen) < 2 or not shape[seen].any():
                continue
            sensors = [bridge.sensors[index] for index in seen]
            ours = Readings(sensors, shape[seen] / np.abs(shape[seen]).max())
            kind = ", rotations" * (sensors[0].type == "rotation")
            yield self._swing(self._view, f"Measured{kind}", ours, ours)
            if mode is not None:
                values = bridge.healthy_modes().shapes.numpy()[mode, seen]
                theirs = line = Readings(sensors, values / np.abs(values).max().clip(1e-300))
                _, smooth, dots = self._healthy[mode]
                if not kind and self._view.probes():
                    line, theirs = smooth, Readings(sensors, dots.values[np.isin(group, seen)])
                sign = 1 if theirs.values @ ours.values >= 0 else -1
                yield self._swing(self._view, f"Model{kind}", line.times(sign), theirs.times(sign))

    @cached_property
    def _healthy(self) -> list[tuple[float, Readings, Readings]]:
        return healthy_shapes(self._view) if self._view else []

    @staticmethod
    def _swing(view: View, caption: str, line: Readings, dots: Readings) -> Swing:
        caption += ": twisting" * view.twists(line)
        return _both(caption, lambda sign: view.shape(CARD, line.times(sign), dots.times(sign)))

    def _unmodelled(self, shape: Array) -> Iterator[Swing]:
        found = self._found
        read = {name: v for name, v in zip(found.sensors, shape, strict=True) if np.isfinite(v)}
        if len(placed := [name for name in read if name in found.positions]) > 1:
            ways = np.eye(3)[["xyz".index(split_axis(name)[1] or "z") for name in placed]]
            motions = ways * [[read[name]] for name in placed]
            draw = partial(wireframe, CARD, np.array([found.positions[name] for name in placed]))
            yield _both("Measured", lambda sign: draw(sign * motions))
        elif len(read) > 1:
            own = Readings([Sensor(name=name) for name in read], np.array([*read.values()]))
            yield _both("Measured", lambda sign: bars(CARD, own.times(sign), own.times(sign)))


def _both(caption: str, draw: Callable[[int], Sketch]) -> Swing:
    return caption, draw(1), draw(-1)
