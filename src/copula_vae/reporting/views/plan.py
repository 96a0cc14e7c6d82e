"""A deck of girders, seen from above. Across the deck it is not to scale."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.physics.structures.deck import Deck
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.reporting.palette import BLUE, INK, MUTED, RULE, SLAB, STEEL
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.views.sketch import LEFT, LETTER, RIGHT, Sketch, moved, rectangle
from copula_vae.reporting.views.spans import (
    add_notes,
    colour_at,
    is_twisting,
    lines_of,
    name_supports,
    places_of,
    unassessed,
)
from copula_vae.reporting.views.view import (
    Paint,
    Readings,
    View,
    add_section,
    dot_size,
    draw_sensor,
    peak,
)

TOP = 20.0  # px, like the two below
SHAPE_DEPTH, SHAPE_LIFT = 92.0, 19.0  # of a mode's picture: the deck's width, and a peak of 1
BAND = 0.58  # a girder's share of the distance between girders
OVERHANG = 0.7  # of that distance, at each side


@dataclass(frozen=True)
class Plan(View):
    deck: Deck

    shows_sensors = shows_bearings = True

    @property
    def model(self) -> str:
        return "The deck is modelled as a grid of beams that bend and twist."

    @property
    def has_masses(self) -> bool:
        return bool(self.deck.masses)

    @property
    def caption(self) -> str:
        seen = "The deck is seen from above, with its supports as bars across it."
        seen += " Joints are dashed." * bool(self.deck.joints)
        return f"{seen} Its width is not to scale. {unassessed(self.deck)}"

    def probes(self) -> tuple[Sensor, ...]:
        return self.deck.probes("displacement")

    def structure(self, width: float, paint: Paint) -> Sketch:
        deck, count = self.deck, len(self.deck.girders)
        pitch = float(np.clip(width / 4 / count, 27, 42))
        rows = Scale(-OVERHANG, count - 1 + OVERHANG, TOP + pitch * (count - 1 + 2 * OVERHANG), TOP)
        sides = self._sides()
        reach = deck.in_plan([[0], [deck.length]], sides)
        x = Scale(reach.min(), reach.max(), LEFT, width - RIGHT)

        def at(along: ArrayLike, y: ArrayLike) -> Array:
            across = np.broadcast_arrays(x(deck.in_plan(along, y)), rows(self._row(y)))
            return np.stack(across, -1)

        sketch, lines = Sketch(width, rows.start), [sides[0], *deck.girders, sides[1]]
        sketch.solid([*at(0, lines), *at(deck.length, lines[::-1])], SLAB, RULE)
        for member in deck.cross_beams:
            sketch.line(at(member.x, deck.girders), STEEL, 4)
        for support in deck.supports:
            sketch.line(at(support.x, lines), MUTED, 10)
            colours = (colour_at(self.bridge, paint, k, support.x) for k in ("pier", "support"))
            colour = next(filter(None, colours), None)
            sketch.line(at(support.x, lines), colour or STEEL, 8)
        half = np.array([0, BAND * pitch / 2])
        for number, y in enumerate(deck.girders, 1):
            start, end = at([0, deck.length], y)
            sketch.solid(rectangle(*(start - half), *(end + half)), STEEL, MUTED)
            sketch.text(start[0] - 12, start[1] + 4, str(number), "end")
        sketch.text(0, TOP - 7, "Girder", "start")
        for zone in deck.zones:
            start, end = at(np.array([zone.start, zone.end]), np.array(zone.y))
            sketch.solid(rectangle(*(start - half), *(end + half)), paint.colour(zone.name), MUTED)
            note = paint.notes.get(zone.name, "")
            if note and LETTER * len(note) + 4 < end[0] - start[0]:
                sketch.text(
                    (start[0] + end[0]) / 2, start[1] + 4, note, style=paint.style(zone.name)
                )
        for support in deck.supports:
            if colour := colour_at(self.bridge, paint, "bearing", support.x):
                sketch.dots(at(support.x, deck.girders), colour, 6, rim=INK)
        for joint in deck.joints:
            sketch.line(at(joint.x, lines), INK, 1.5, is_dashed=True)
        for mass in deck.masses:
            for y in deck.girders if mass.y is None else [mass.y]:
                sketch.solid(moved(rectangle(-4, -4, 4, 4), *at(mass.x, y)), MUTED)
        size = 3.6 if len(self.bridge.sensors) < count * width / 14 else 2.0
        for sensor in self.bridge.sensors:
            tip = at(sensor.x or 0.0, sensor.y or 0.0) - half * (sensor.y in deck.girders)
            draw_sensor(sketch, sensor, tip, size, paint)

        def across(metres: float) -> float:
            return float(at(metres, sides[0])[0])

        name_supports(sketch, deck, across)
        add_notes(sketch, self.bridge, paint, across)
        sketch.add_ruler(x)
        return sketch

    def shape(self, width: float, model: Readings, dots: Readings) -> Sketch:
        """The deck seen from above and to one side, with each line of sensors lifted."""
        deck, length, sides = self.deck, self.deck.length, self._sides()
        sketch = Sketch(width, SHAPE_DEPTH + 2 * SHAPE_LIFT)
        lift, slant = SHAPE_LIFT / peak(model, dots), 0.18 * width
        x = Scale(0, length, 6, width - slant - 6)
        depth = Scale(sides[0], sides[1], 0, 1)

        def at(along: ArrayLike, y: ArrayLike, value: ArrayLike = 0.0) -> Array:
            across = x(along) + slant * depth(y)
            down = SHAPE_LIFT + SHAPE_DEPTH * (1 - depth(y)) - lift * np.asarray(value)
            return np.stack(np.broadcast_arrays(across, down), -1)

        sketch.solid([*at(0, sides), *at(length, sides[::-1])], SLAB, None)
        sketch.line([at([0, length], y) for y in deck.girders], RULE)
        sketch.line([at(support.x, sides) for support in deck.supports], STEEL, 2.5)
        lines = {y: line for (_, y), line in lines_of(deck, model).items()}
        for y, (places, values) in lines.items():
            sketch.line(at(places, y, values), INK, 1.1)
        # Lines across the deck show its twist.
        along, across = places_of(dots.sensors).T
        stations = np.unique(along)[:, None]
        heights = np.hstack([np.interp(stations, *line) for line in lines.values()])
        sketch.line(at(stations, list(lines), heights), MUTED, 0.8)
        marks = at(along, across, dots.values)
        sketch.line(np.stack([at(along, across), marks], 1), STEEL, 0.7)
        sketch.dots(marks, BLUE, 0.8 * dot_size(len(marks)))
        most = np.abs(heights).sum(1).argmax()
        add_section(sketch, stations[most, 0], np.array([*lines]), lift * heights[most])
        return sketch

    def twists(self, shape: Readings) -> bool:
        return is_twisting(self.deck, shape)

    def _sides(self) -> list[float]:
        """The y of the drawing's sides, which leave room for the outer girders."""
        girders, (near, far) = self.deck.girders, self.deck.edges
        margin = OVERHANG * (girders[-1] - girders[0]) / (len(girders) - 1)
        return [min(near, girders[0] - margin), max(far, girders[-1] + margin)]

    def _row(self, y: ArrayLike) -> Array:
        """Counts girders from 0, so that each gets the same room."""
        (near, far), count = self._sides(), len(self.deck.girders)
        rows = [-OVERHANG, *range(count), count - 1 + OVERHANG]
        return np.interp(np.asarray(y, dtype=float), [near, *self.deck.girders, far], rows)
