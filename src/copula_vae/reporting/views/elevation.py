"""A beam, seen from the side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.structures.girder import Girder, Support
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.reporting.palette import BLUE, INK, MUTED, STEEL, WHITE
from copula_vae.reporting.scale import Scale, spaced
from copula_vae.reporting.views.sketch import LEFT, LETTER, RIGHT, Sketch, moved, rectangle
from copula_vae.reporting.views.spans import add_notes, colour_at, unassessed
from copula_vae.reporting.views.view import (
    SHAPE_HEIGHT,
    Paint,
    Readings,
    View,
    amplitude,
    dot_size,
    draw_sensor,
)

TOP, DEPTH, LEG = 42.0, 20.0, 16.0  # px: the deck's top, its stiffest section, and a support
CURVE_POINTS = 241
FULL_WIDTH = 500  # px; a mode drawn wider stands under the beam, so it keeps the beam's margins


@dataclass(frozen=True)
class Elevation(View):
    beam: Girder

    model = "The bridge is modelled as a beam in vertical bending, so twisting is not seen."
    shows_sensors = shows_bearings = True

    @property
    def has_masses(self) -> bool:
        return bool(self.beam.masses)

    @property
    def caption(self) -> str:
        return unassessed(self.beam)

    def along(self, width: float) -> Scale:
        return Scale(0, self.beam.length, LEFT, width - RIGHT)

    def probes(self) -> tuple[Sensor, ...]:
        return tuple(map(Sensor, np.linspace(0, self.beam.length, CURVE_POINTS).tolist()))

    def structure(self, width: float, paint: Paint) -> Sketch:
        sketch, x = Sketch(width, TOP + DEPTH + LEG + 8), self.along(width)
        whole = self._outline(0, self.beam.length, x)
        sketch.solid(whole, STEEL, None)
        self._zones(sketch, x, paint)
        sketch.line([*whole, whole[0]])
        for support in self.beam.supports:
            self._support(sketch, support, float(x(support.x)), paint)
        for mass in self.beam.masses:
            sketch.solid(moved([(-7, 0), (7, 0), (5, -9), (-5, -9)], x(mass.x), TOP), MUTED)
        size = float(np.clip(width / (3 * max(len(self.bridge.sensors), 1)), 1.2, 4.5))
        for sensor, at in zip(self.bridge.sensors, x(_places(self.bridge.sensors)), strict=True):
            draw_sensor(sketch, sensor, np.array([at, TOP - 2]), size, paint)
        add_notes(sketch, self.bridge, paint, lambda metres: float(x(metres)))
        sketch.add_ruler(x)
        return sketch

    def shape(self, width: float, model: Readings, dots: Readings) -> Sketch:
        sketch = Sketch(width, SHAPE_HEIGHT)
        x, y = Scale(0, self.beam.length, 8, width - 8), amplitude(model, dots)
        x = self.along(width) if width > FULL_WIDTH else x
        sketch.rule(x, y(0), STEEL)
        for support in self.beam.supports:
            sketch.solid(moved([(0, 0), (5, 8), (-5, 8)], x(support.x), y(0)), STEEL, None)
        places, values = through_supports(self.beam, _places(model.sensors), model)
        sketch.line(np.c_[x(places), y(values)], INK, 1.2)
        marks = np.c_[x(_places(dots.sensors)), y(dots.values)]
        sketch.dots(marks, BLUE, dot_size(len(marks)))
        return sketch

    def _zones(self, sketch: Sketch, x: Scale, paint: Paint) -> None:
        edges = np.array(self.beam.zone_edges)
        names = [zone.name for zone in self.bridge.zones]
        centres, widths = x(edges[:-1] + np.diff(edges) / 2), np.diff(x(edges))
        for name, ends, centre, room in zip(names, pairwise(edges), centres, widths, strict=True):
            sketch.solid(self._outline(*ends, x), paint.colour(name), MUTED)
            note = paint.notes.get(name, "")
            if note and LETTER * len(note) + 4 < room and self._depth(*ends) > 13:
                sketch.text(centre, TOP + 4 + self._depth(*ends) / 2, note, style=paint.style(name))
        noted = [names.index(name) for name in paint.notes if name in names]
        for zone in spaced(centres, 24, first=noted):
            sketch.text(centres[zone], 14, str(zone + 1), style="strong" * (zone in noted))
        sketch.text(LEFT - 12, 14, "Zone", "end")

    @cached_property
    def _sections(self) -> list[tuple[float, float, float]]:
        """Each one's start and end in m, and its depth: the cube root of its stiffness."""
        stiffness = np.array([section.E * section.I for section in self.beam.sections])
        depths = DEPTH * np.maximum((stiffness / stiffness.max()) ** (1 / 3), 0.4)
        ends = pairwise([0.0, *(section.to for section in self.beam.sections)])
        return [(*both, depth) for both, depth in zip(ends, depths.tolist(), strict=True)]

    def _depth(self, start: float, end: float) -> float:
        """In the middle of this stretch."""
        return max(d for left, right, d in self._sections if left <= (start + end) / 2 <= right)

    def _outline(self, start: float, end: float, x: Scale) -> Array:
        points = [(end, 0.0), (start, 0.0)]
        for left, right, depth in self._sections:
            if right > start and left < end:
                points += [(max(left, start), depth), (min(right, end), depth)]
        places, depths = np.array(points).T
        return np.c_[x(places), TOP + depths]

    def _support(self, sketch: Sketch, support: Support, x: float, paint: Paint) -> None:
        y = TOP + self._depth(support.x, support.x)
        colour = colour_at(self.bridge, paint, "support", support.x)
        if support.type == "fixed" and not 0 < support.x < self.beam.length:
            side = -7 if support.x <= 0 else 7
            sketch.solid(rectangle(x, TOP - 8, x + side, y + 8), colour or WHITE, None)
            sketch.line([(x, TOP - 8), (x, y + 8)])
            hatching = [[(x, at), (x + side, at + 5)] for at in np.arange(TOP - 8, y + 6, 5)]
            sketch.line(hatching, INK)
            return
        if support.type == "fixed":
            sketch.solid(rectangle(x - 6, y, x + 6, y + LEG), INK)
        elif support.type == "pinned":
            sketch.solid(moved([(0, 0), (9, LEG), (-9, LEG)], x, y), WHITE)
        elif support.vertical:
            zigzag = [(0, 0), (0, 2), (5, 4), (-5, 7), (5, 10), (-5, 13), (0, 14), (0, LEG)]
            sketch.line(moved(zigzag, x, y))
        else:
            sketch.line(moved([(0, 7), (0, LEG)], x, y))
        if support.rotational:
            angles = np.linspace(0, 3.5 * np.pi, 40)
            coil = np.linspace(1, 7, 40)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
            sketch.line(moved(coil, x, y))
        sketch.solid(rectangle(x - 13, y + LEG, x + 13, y + LEG + 7), colour or STEEL)
        if bearing := colour_at(self.bridge, paint, "bearing", support.x):
            sketch.dots([(x, y + 1)], bearing, 8, rim=INK)


def through_supports(girder: Girder, places: Array, model: Readings) -> tuple[Array, Array]:
    """A shape's places and values from left to right, with a zero at each support that holds it.

    A support that has a sensor is left to that sensor, since it may have gone soft.
    """
    holding = ("fixed",) if model.sensors[0].type == "rotation" else ("pinned", "fixed")
    still = [s.x for s in girder.supports if s.type in holding and s.x not in places]
    places, values = np.r_[places, still], np.r_[model.values, np.zeros(len(still))]
    order = np.argsort(places)
    return places[order], values[order]


def _places(sensors: Sequence[Sensor]) -> Array:
    return np.array([sensor.x for sensor in sensors], dtype=float)
