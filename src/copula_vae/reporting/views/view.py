"""How a structure is pictured. This view suits any structure: it needs only the zones' names."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import LATERAL, Sensor
from copula_vae.reporting.palette import BLUE, INK, MUTED, SEVERITY, STEEL, WHITE, is_dark
from copula_vae.reporting.scale import Scale, spaced
from copula_vae.reporting.views.sketch import LETTER, Sketch, rectangle, shortened

TILE, GUTTER = 26, 4  # px
SHAPE_HEIGHT, SECTION = 92, 46
ARROW, DIAMOND = [(0, 0), (1, -2.2), (-1, -2.2)], [(0, -2.8), (1, -3.8), (0, -4.8), (-1, -3.8)]


@dataclass(frozen=True)
class Paint:
    """What a picture shows of the unknowns, by their names."""

    colours: Mapping[str, str] = field(default_factory=dict)  # any other is left white
    notes: Mapping[str, str] = field(default_factory=dict)  # a few words; the most urgent first
    hollow: Collection[Sensor] = ()  # sensors to draw open

    @staticmethod
    def plain(bridge: Bridge, hollow: Collection[Sensor] = ()) -> "Paint":
        """With every zone pale."""
        return Paint({zone.name: SEVERITY[0] for zone in bridge.zones}, hollow=hollow)

    def colour(self, name: str) -> str:
        return self.colours.get(name, WHITE)

    def style(self, name: str) -> str:
        """Of a label on the unknown's colour."""
        return "light" if is_dark(self.colour(name)) else "strong" if name in self.notes else ""


class Readings(NamedTuple):
    """A mode shape at sensors of one type."""

    sensors: Sequence[Sensor]
    values: Array  # (sensors,), NaN where missing

    def times(self, factor: float) -> "Readings":
        return Readings(self.sensors, factor * self.values)


@dataclass(frozen=True)
class View:
    """Zones as named tiles, and a mode shape as a bar for each sensor."""

    bridge: Bridge

    shows_sensors: ClassVar[bool] = False
    shows_bearings: ClassVar[bool] = False

    @property
    def model(self) -> str:
        return "The bridge is modelled by the matrices that were given."

    @property
    def has_masses(self) -> bool:
        """Whether the picture shows point masses."""
        return False

    @property
    def caption(self) -> str:
        """What a reader needs to know of the picture."""
        return ""

    def along(self, width: float) -> Scale | None:
        """From metres to pixels, if the zones lie in one row that a chart can stand over."""
        return None

    def probes(self) -> tuple[Sensor, ...]:
        """Where to read a mode, to draw it smoothly. With none, its sensors will do."""
        return ()

    def structure(self, width: float, paint: Paint) -> Sketch:
        sketch = Sketch(width, 0)
        self._tiles(sketch, [zone.name for zone in self.bridge.zones], paint)
        self._other_tiles(sketch, paint)
        return sketch

    def shape(self, width: float, model: Readings, dots: Readings) -> Sketch:
        """A mode as the model has it, with `dots` over it. Values have a peak of about 1."""
        return bars(width, model, dots)

    def twists(self, shape: Readings) -> bool:
        """Whether the two edges of a deck move against each other."""
        return False

    def _other_tiles(self, sketch: Sketch, paint: Paint) -> None:
        """A tile for each unknown that is not a zone and has a note."""
        zones = {zone.name for zone in self.bridge.zones}
        for name in (name for name in paint.notes if name not in zones):
            top = sketch.height + GUTTER
            sketch.solid(rectangle(1, top, sketch.width - 1, top + TILE), paint.colour(name), MUTED)
            text = shortened(paint.notes[name], sketch.width - 16)
            sketch.text(9, top + 17, text, "start", paint.style(name))
            sketch.height = top + TILE + 1

    def _tiles(self, sketch: Sketch, names: list[str], paint: Paint) -> None:
        wanted = LETTER * (max(map(len, names)) + 6) + 16
        columns = int(np.clip(sketch.width // min(wanted, 240), 1, len(names)))
        pitch = (sketch.width - 2 + GUTTER) / columns
        for index, name in enumerate(names):
            row, column = divmod(index, columns)
            left, top = 1 + column * pitch, 1 + row * (TILE + GUTTER)
            right, note = left + pitch - GUTTER, paint.notes.get(name, "")
            sketch.solid(rectangle(left, top, right, top + TILE), paint.colour(name), STEEL)
            text = shortened(name, right - left - 16 - LETTER * len(note))
            sketch.text(left + 8, top + 17, text, "start", paint.style(name))
            if note:
                sketch.text(right - 6, top + 17, note, "end", paint.style(name))
            sketch.height = top + TILE + 1


def healthy_shapes(view: View) -> list[tuple[float, Readings, Readings]]:
    """Each mode's frequency in Hz, its shape with a peak of 1, and the sensors' places on it."""
    bridge, probes = view.bridge, view.probes()
    kind = "displacement" if probes else bridge.sensors[bridge.sensor_groups[0][0]].type
    own = tuple(sensor for sensor in bridge.sensors if sensor.type == kind)
    modes = replace(bridge, sensors=own + probes).healthy_modes()
    shapes = modes.shapes.numpy()
    shapes = shapes / np.abs(shapes).max(-1, keepdims=True).clip(1e-300)
    return [
        (
            frequency,
            Readings(probes, shape[len(own) :]) if probes else Readings(own, shape),
            Readings(own, shape[: len(own)]),
        )
        for frequency, shape in zip(modes.frequencies.tolist(), shapes, strict=True)
    ]


def bars(width: float, model: Readings, dots: Readings) -> Sketch:
    sketch = Sketch(width, SHAPE_HEIGHT + 14)
    x = Scale(-0.5, len(model.sensors) - 0.5, 8, width - 8)
    y = amplitude(model, dots)
    at, pitch = x(np.arange(len(model.sensors))), (width - 16) / len(model.sensors)
    stems = [[(a, y(0)), (a, b)] for a, b in zip(at, y(model.values), strict=True)]
    sketch.line(stems, STEEL, min(0.7 * pitch, 14))
    sketch.rule(x, y(0), MUTED, 0.7)
    sketch.dots(np.c_[at, y(dots.values)], BLUE, dot_size(len(at)))
    labels = [shortened(sensor.label, 70) for sensor in model.sensors]
    for index in spaced(at, LETTER * max(map(len, labels)) + 10):
        sketch.text(at[index], SHAPE_HEIGHT + 10, labels[index])
    return sketch


def add_section(sketch: Sketch, x: float, across: Array, lifts: Array) -> None:
    """Underneath, the deck's cross-section at x, where a twist is a tilt. `lifts` are in px."""
    if len(np.unique(across)) > 1:
        order, level = np.argsort(across), sketch.height + SECTION / 2
        y = Scale(across.min(), across.max(), 0.55 * sketch.width, 0.9 * sketch.width)
        sketch.text(y.start - 12, level + 4, f"Cross-section at {x:.3g} m", "end")
        sketch.rule(y, level, STEEL)
        sketch.line(np.c_[y(across), level - lifts][order], INK, 3)
        sketch.height += SECTION


def peak(model: Readings, dots: Readings) -> float:
    return float(np.nanmax(np.abs([*model.values, *dots.values, 1])))


def amplitude(model: Readings, dots: Readings) -> Scale:
    """From a shape's values to pixels."""
    return Scale(-peak(model, dots), peak(model, dots), SHAPE_HEIGHT - 6, 6)


def dot_size(count: int) -> float:
    return 7 if count <= 20 else 5 if count <= 60 else 3


def draw_sensor(sketch: Sketch, sensor: Sensor, tip: Array, size: float, paint: Paint) -> None:
    """An arrow that points down at `tip`; for a rotation a ring, and for sway a diamond."""
    is_hollow = sensor in paint.hollow
    if sensor.type == "rotation":
        sketch.dots(tip - (0, 4 * size), WHITE, size, rim=INK if is_hollow else BLUE)
    else:
        arrow = tip + size * np.array(DIAMOND if sensor.direction == LATERAL else ARROW)
        sketch.solid(arrow, WHITE if is_hollow else BLUE, BLUE if is_hollow else None)
