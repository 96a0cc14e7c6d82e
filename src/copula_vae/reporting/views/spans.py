"""What the pictures of a beam and of a deck share."""

from collections.abc import Callable

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.girder import Girder
from copula_vae.reporting.palette import INK, MUTED
from copula_vae.reporting.views.sketch import Label, Sketch, moved, rectangle, shortened
from copula_vae.reporting.views.view import Paint

ROW = 19  # px


def unassessed(girder: Girder) -> str:
    """A caption's sentence, if the zones leave some of the girder out."""
    is_whole = girder.zone_edges[0] <= 0 and girder.zone_edges[-1] >= girder.length
    return "" if is_whole else "What is grey lies outside the zones, and was assumed healthy."


def colour_at(bridge: Bridge, paint: Paint, kind: str, x: float) -> str | None:
    """The colour of the support or the bearing at x, if it has one."""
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
