"""What the pictures of a beam and of a deck share."""

from collections.abc import Callable, Sequence

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.girder import Girder
from copula_vae.physics.structures.sensors import LATERAL, Sensor
from copula_vae.reporting.palette import INK, MUTED
from copula_vae.reporting.views.sketch import Label, Sketch, moved, rectangle, shortened
from copula_vae.reporting.views.view import Paint, Readings

ROW = 19  # px
OPPOSED = 0.5  # 1 is a pure twist, and 0 has one edge at rest


def unassessed(girder: Girder) -> str:
    """A caption's sentence, if the zones leave some of the girder out."""
    is_whole = girder.zone_edges[0] <= 0 and girder.zone_edges[-1] >= girder.length
    return "" if is_whole else "What is grey lies outside the zones, and was assumed healthy."


def lines_of(girder: Girder, shape: Readings) -> dict[tuple[bool, float], tuple[Array, Array]]:
    """The places and values along each line of sensors, by whether it is lateral and by its y.

    A support that holds a line adds a zero, unless a sensor there may show that it has gone soft.
    """
    keys = [(sensor.direction == LATERAL, sensor.y or 0.0) for sensor in shape.sensors]
    holding = ("fixed",) if shape.sensors[0].type == "rotation" else ("pinned", "fixed")
    held = [s.x for s in girder.supports if s.type in holding and s.twist is s.lateral is None]
    lines = {}
    for key in sorted(set(keys)):
        is_own = np.array([other == key for other in keys])
        places = places_of(shape.sensors)[is_own, 0]
        still = [x for x in held if x not in places]
        places, values = np.r_[places, still], np.r_[shape.values[is_own], np.zeros(len(still))]
        lines[key] = np.sort(places), values[places.argsort()]
    return lines


def places_of(sensors: Sequence[Sensor]) -> Array:
    """Their x and y, (sensors, 2)."""
    return np.array([(sensor.x, sensor.y or 0.0) for sensor in sensors], float).reshape(-1, 2)


def is_twisting(girder: Girder, shape: Readings) -> bool:
    """Whether the outer lines of vertical sensors move against each other, and more than any."""
    along, lines = np.linspace(0, girder.length, 50), lines_of(girder, shape)
    curves = {key: np.interp(along, *line) for key, line in lines.items()}
    lifts = [curve for (is_lateral, _), curve in curves.items() if not is_lateral] or [0 * along]
    near, far = lifts[0], lifts[-1]
    sway = max((curve @ curve for key, curve in curves.items() if key[0]), default=0)
    return bool(near @ far < -OPPOSED * max((near @ near + far @ far) / 2, sway))


def name_supports(sketch: Sketch, girder: Girder, across: Callable[[float], float]) -> None:
    """Underneath, the names that the engineer gave to supports and joints, where they fit."""
    top = sketch.height
    for each in girder.supports + girder.joints:
        label = sketch.inside(Label(across(each.x), top + 11, shortened(each.name, 160)))
        if each.name and sketch.has_room(label):
            sketch.labels.append(label)
            sketch.height = top + 15


def colour_at(bridge: Bridge, paint: Paint, kind: str, x: float) -> str | None:
    """The colour of the unknown of this kind at x, if it has one."""
    here = [u.name for u in bridge.unknowns if u.kind == kind and u.x == x]
    coloured = (name for name in (*paint.notes, *paint.colours) if name in here)
    return next((paint.colour(name) for name in coloured), None)


def add_notes(
    sketch: Sketch, bridge: Bridge, paint: Paint, across: Callable[[float], float]
) -> None:
    """Under the structure, point at each support that has a note, and bar each stretch that has.

    `across` gives the pixel of a position in m.
    """
    parts = {part.name: part for part in bridge.structure.parts}
    others = {unknown.name: unknown for unknown in bridge.unknowns[bridge.n_zones :]}
    top, stretches = sketch.height, []
    for name in (name for name in paint.notes if name in others):
        unknown, text = others[name], shortened(paint.notes[name], sketch.width - 30)
        part = parts.get(unknown.parts[0]) if unknown.parts else None
        if unknown.x is None:
            stretches.append((0.0, bridge.length or 0.0, name, text))
        elif part and part.start is not None and part.end is not None and part.start < part.end:
            stretches.append((part.start, part.end, name, text))
        else:
            _point_at(sketch, across(unknown.x), top, text)
    for start, end, name, text in stretches:
        left, right, y = across(start), across(end), sketch.height + 5
        sketch.solid(rectangle(left, y, right, y + 6), paint.colour(name), MUTED)
        label = Label((left + right) / 2, y + ROW + 1, text, style="strong")
        sketch.labels.append(sketch.inside(label))
        sketch.height = y + ROW + 5


def _point_at(sketch: Sketch, x: float, top: float, text: str) -> None:
    label = sketch.inside(Label(x, top + ROW + 3, text, style="strong"))
    while not sketch.has_room(label):
        label = label._replace(y=label.y + ROW - 3)
    sketch.solid(moved([(0, 1), (4, 9), (-4, 9)], x, top), INK, None)
    sketch.labels.append(label)
    sketch.height = max(sketch.height, label.y + 5)
