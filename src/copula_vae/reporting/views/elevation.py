"""A beam or a spine, seen from the side."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.girder import Joint, Support
from copula_vae.physics.structures.sections import properties_at
from copula_vae.physics.structures.sensors import LATERAL, Sensor
from copula_vae.reporting.palette import BLUE, INK, MUTED, ORANGE, STEEL, WHITE
from copula_vae.reporting.scale import Scale, spaced
from copula_vae.reporting.views.sketch import (
    LEFT,
    LETTER,
    RIGHT,
    Label,
    Sketch,
    moved,
    rectangle,
    shortened,
)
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
    SHAPE_HEIGHT,
    Paint,
    Readings,
    View,
    amplitude,
    dot_size,
    draw_sensor,
)

TOP, DEPTH = 42.0, 20.0  # px: the deck's top, and its stiffest section
LEG, PIER = 16.0, 44.0  # px: the heights of a support and of a pier
LEAST_NAME = 90  # px; a zone's name is left out rather than cut shorter
CURVE_POINTS, TAPER_POINTS = 241, 9
FULL_WIDTH = 500  # px; a mode drawn wider stands under the beam, so it keeps the beam's margins


@dataclass(frozen=True)
class Elevation(View):
    beam: Beam

    shows_sensors = shows_bearings = True

    @property
    def model(self) -> str:
        if not self.beam.is_spine:
            return "The bridge is modelled as a beam in vertical bending, so twisting is not seen."
        ways = " and ".join("sways" if way == LATERAL else "twists" for way in self.beam.motion[1:])
        return f"The bridge is modelled as one beam that also {ways}, with a rigid cross-section."

    @property
    def has_masses(self) -> bool:
        return bool(self.beam.masses)

    @property
    def caption(self) -> str:
        return unassessed(self.beam)

    def along(self, width: float) -> Scale:
        return Scale(0, self.beam.length, LEFT, width - RIGHT)

    def probes(self) -> tuple[Sensor, ...]:
        """Along each line of vertical sensors, or else the edges, and for sway along the axis."""
        own = {s.y or 0.0 for s in self.bridge.sensors if s.direction != LATERAL}
        across = own if len(own) > 1 and self.beam.sides else self.beam.sides
        lines = [Sensor(y=y) for y in across] or [Sensor()]
        lines += [Sensor(direction=LATERAL)] * (LATERAL in self.beam.motion)
        along = np.linspace(0, self.beam.length, CURVE_POINTS).tolist()
        return tuple(replace(line, x=x) for line in lines for x in along)

    def structure(self, width: float, paint: Paint) -> Sketch:
        beam, x = self.beam, self.along(width)
        legs = (PIER if support.type == "pier" else LEG for support in beam.supports)
        sketch, whole = Sketch(width, TOP + DEPTH + max(legs) + 8), self._outline(0, beam.length, x)
        sketch.solid(whole, STEEL, None)
        self._zones(sketch, x, paint)
        sketch.line([*whole, whole[0]])
        for support in beam.supports:
            self._support(sketch, support, float(x(support.x)), paint)
        for joint in beam.joints:
            self._joint(sketch, joint, float(x(joint.x)), paint)
        for mass in beam.masses:
            sketch.solid(moved([(-7, 0), (7, 0), (5, -9), (-5, -9)], x(mass.x), TOP), MUTED)
        sensors = self.bridge.sensors
        size = float(np.clip(width / (3 * max(len(sensors), 1)), 1.2, 4.5))
        for sensor, at in zip(sensors, x(places_of(sensors)[:, 0]), strict=True):
            aside = size * np.sign(sensor.y or 0.0)  # so that one on each edge shows as a pair
            draw_sensor(sketch, sensor, np.array([at + aside, TOP - 2]), size, paint)
        name_supports(sketch, beam, lambda metres: float(x(metres)))
        add_notes(sketch, self.bridge, paint, lambda metres: float(x(metres)))
        sketch.add_ruler(x)
        return sketch

    def shape(self, width: float, model: Readings, dots: Readings) -> Sketch:
        """A curve for each line of sensors: the far ones are dashed, and sway is orange."""
        sketch = Sketch(width, SHAPE_HEIGHT)
        x, y = Scale(0, self.beam.length, 8, width - 8), amplitude(model, dots)
        x = self.along(width) if width > FULL_WIDTH else x
        sketch.rule(x, y(0), STEEL)
        for support in self.beam.supports:
            sketch.solid(moved([(0, 0), (5, 8), (-5, 8)], x(support.x), y(0)), STEEL, None)
        lines = lines_of(self.beam, model)
        for k, ((is_lateral, _), (places, values)) in enumerate(lines.items()):
            is_far = k > 0 and not is_lateral
            sketch.line(np.c_[x(places), y(values)], ORANGE if is_lateral else INK, 1.2, is_far)
        marks = np.c_[x(places_of(dots.sensors)[:, 0]), y(dots.values)]
        sways = np.array([sensor.direction == LATERAL for sensor in dots.sensors], dtype=bool)
        sketch.dots(marks[~sways], BLUE, dot_size(len(marks)))
        if sways.any():
            sketch.dots(marks[sways], ORANGE, dot_size(len(marks)))
        if len(lines) > 1:
            lifts = sum(not is_lateral for is_lateral, _ in lines)
            key = ["Dashed: further across"] * (lifts > 1) + ["Orange: sway"] * (lifts < len(lines))
            sketch.text(x.end, SHAPE_HEIGHT + 9, ". ".join(key), "end")
            sketch.height += 13
        return sketch

    def twists(self, shape: Readings) -> bool:
        return is_twisting(self.beam, shape)

    def _zones(self, sketch: Sketch, x: Scale, paint: Paint) -> None:
        edges = np.array(self.beam.zone_edges)
        names = [zone.name for zone in self.bridge.zones]
        centres, widths = x(edges[:-1] + np.diff(edges) / 2), np.diff(x(edges))
        for name, ends, centre, room in zip(names, pairwise(edges), centres, widths, strict=True):
            sketch.solid(self._outline(*ends, x), paint.colour(name), MUTED)
            note, depth = paint.notes.get(name, ""), float(self._depths(np.mean(ends)))
            if note and LETTER * len(note) + 4 < room:  # under a zone that is too shallow for it
                down, style = (depth / 2, paint.style(name)) if depth > 13 else (DEPTH, "strong")
                sketch.text(centre, TOP + 4 + down, note, style=style)
        noted = [names.index(name) for name in paint.notes if name in names]
        labels = self.beam.zone_names or [str(k) for k in range(1, len(names) + 1)]
        for zone in sorted(spaced(centres, 24, first=noted), key=lambda zone: zone not in noted):
            room = sketch.width / 2 if zone in noted else max(widths[zone], LEAST_NAME)
            text, style = shortened(labels[zone], room), "strong" * (zone in noted)
            label = sketch.inside(Label(float(centres[zone]), 14, text, style=style))
            sketch.labels += [label] * sketch.has_room(label)
        if not self.beam.zone_names:
            sketch.text(LEFT - 12, 14, "Zone", "end")

    @cached_property
    def _stiffest(self) -> float:
        ends = (section.at([0, 1]) for section in self.beam.sections)
        return float(max((end.E * end.I).max() for end in ends))

    def _depths(self, x: ArrayLike) -> Array:
        """In px: as the cube root of the stiffness there."""
        own = properties_at(self.beam.sections, x)
        return np.asarray(DEPTH * np.maximum((own.E * own.I / self._stiffest) ** (1 / 3), 0.4))

    def _outline(self, start: float, end: float, x: Scale) -> Array:
        steps = [section.to for section in self.beam.sections if start < section.to < end]
        inside = np.linspace(1e-6, 1 - 1e-6, TAPER_POINTS)
        places = np.ravel([a + (b - a) * inside for a, b in pairwise([start, *steps, end])])
        return np.c_[x(np.r_[end, start, places]), TOP + np.r_[0, 0, self._depths(places)]]

    def _joint(self, sketch: Sketch, joint: Joint, x: float, paint: Paint) -> None:
        """A gap: stepped for a half-joint, and bridged by any link slab."""
        depth = float(self._depths([joint.x - 1e-6, joint.x + 1e-6]).max())
        # A half-joint's lower nib is on the cantilever, which is the side with the nearer support.
        step = np.sign(min((joint.x - support.x for support in self.beam.supports), key=abs))
        kinds = ("joint", "support") if step else ("joint",)
        colours = (colour_at(self.bridge, paint, kind, joint.x) for kind in kinds)
        top = 4 * bool(joint.rotational)
        gap = np.array([(-4, top), (-4, depth / 2), (4, depth / 2), (4, depth)]) * [step, 1]
        sketch.line(moved(gap, x, TOP), INK, 5)
        sketch.line(moved(gap, x, TOP), next(filter(None, colours), WHITE), 3)

    def _support(self, sketch: Sketch, support: Support, x: float, paint: Paint) -> None:
        y, leg = TOP + float(self._depths(support.x)), LEG
        colour = colour_at(self.bridge, paint, "support", support.x)
        if support.type == "fixed" and not 0 < support.x < self.beam.length:
            side = -7 if support.x <= 0 else 7
            sketch.solid(rectangle(x, TOP - 8, x + side, y + 8), colour or WHITE, None)
            sketch.line([(x, TOP - 8), (x, y + 8)])
            hatching = [[(x, at), (x + side, at + 5)] for at in np.arange(TOP - 8, y + 6, 5)]
            sketch.line(hatching, INK)
            return
        if support.type == "pier":
            leg, gap = TOP + DEPTH + PIER - y, 0 if self.beam.is_built_in(support) else 4
            shaft = colour_at(self.bridge, paint, "pier", support.x) or WHITE
            sketch.solid(rectangle(x - 5, y + gap, x + 5, y + leg), shaft)
            sketch.dots([(x, y + 2)] * bool(gap), INK, 4)
        elif support.type == "fixed":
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
        sketch.solid(rectangle(x - 13, y + leg, x + 13, y + leg + 7), colour or STEEL)
        if bearing := colour_at(self.bridge, paint, "bearing", support.x):
            sketch.dots([(x, y + 1)], bearing, 8, rim=INK)
