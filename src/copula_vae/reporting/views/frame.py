"""An imported model, as lines between the nodes that its matrices join."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.reporting.palette import BLUE, INK, MUTED, RULE, STEEL
from copula_vae.reporting.views.sketch import Label, Sketch, shortened
from copula_vae.reporting.views.view import Paint, Readings, View, dot_size, draw_sensor, peak
from copula_vae.structures.matrices import TRANSLATIONS, Matrices
from copula_vae.structures.sensors import Sensor

MARGIN, TALLEST, SHAPE_LIFT = 24.0, 300.0, 22.0  # px
MOST_LINES = 4000  # in one picture; a finer mesh is drawn on a coarser grid
HEAVY_LINES = 600  # up to so many are drawn as members
OBLIQUE = np.array([(1, 0), (0.6, 0.45), (0, 1)])  # x, y and z, to the right and up


@dataclass(frozen=True, eq=False)
class Frame(View):
    """A flat model is seen square on, and any other obliquely, with z up."""

    matrices: Matrices
    points: Array  # (dofs, 3)

    shows_sensors = True

    def probes(self) -> tuple[Sensor, ...]:
        return self.matrices.probes("displacement") if self.matrices.directions else ()

    def structure(self, width: float, paint: Paint) -> Sketch:
        sketch, at = self._canvas(width, TALLEST)
        whole = _lines(at[self._links[None]], MOST_LINES)
        weight = 5.0 if len(whole) <= HEAVY_LINES else 1.5
        sketch.segments(whole, STEEL, weight / 3)
        zones = [zone.name for zone in self.bridge.zones]
        for name in sorted(zones, key=paint.notes.__contains__):  # the noted go on top
            lines = _lines(at[self._links[name]], MOST_LINES // len(zones) + 50)
            sketch.segments(lines, MUTED, weight + 1)
            sketch.segments(lines, paint.colour(name), weight - 0.5)
        if held := [dof - 1 for dof in self.matrices.held]:
            sketch.dots(np.unique(at[held].round(), axis=0)[:HEAVY_LINES], INK, 7)
        size = 4.0 if len(self.bridge.sensors) <= 40 else 2.5
        for sensor, tip in zip(self.bridge.sensors, at[_dofs(self.bridge.sensors)], strict=True):
            draw_sensor(sketch, sensor, tip - (0, weight), size, paint)
        self._name_zones(sketch, at, paint)
        self._other_tiles(sketch, paint)
        return sketch

    def shape(self, width: float, model: Readings, dots: Readings) -> Sketch:
        """Each reading moves its node in its own direction, if the directions are known."""
        if not self.matrices.directions or model.sensors[0].type == "rotation":
            return super().shape(width, model, dots)
        sketch, at = self._canvas(width, TALLEST / 3)
        headings = self._axes[(np.array(self.matrices.directions) - 1) % TRANSLATIONS]
        steps = headings * (1, -1) * SHAPE_LIFT / peak(model, dots)
        read, marked, links = _dofs(model.sensors), _dofs(dots.sensors), self._links[None]
        sketch.segments(_lines(at[links], HEAVY_LINES), RULE)
        moves = steps[read] * model.values[:, None]
        if self._is_whole(read):
            node = np.unique(self.points, axis=0, return_inverse=True)[1].ravel()
            shift = np.stack([np.bincount(node[read], axis, len(at)) for axis in moves.T], -1)
            at = at + shift[node]
            sketch.segments(at[links], INK, 0.8)
            sketch.dots(at[marked], BLUE, 0.7 * dot_size(len(marked)))
        else:
            sketch.segments(np.stack([at[read], at[read] + moves], 1), INK, 1.2)
            tips = at[marked] + steps[marked] * dots.values[:, None]
            sketch.dots(tips, BLUE, 0.8 * dot_size(len(marked)))
        return sketch

    @cached_property
    def _axes(self) -> Array:
        """(3, 2): where x, y and z point in the picture."""
        sizes = np.ptp(self.points, axis=0)
        used = np.flatnonzero(sizes > 1e-6 * sizes.max())
        if len(used) == 3:
            return OBLIQUE
        axes = np.tile([0.0, 1.0], (3, 1))  # what moves out of the plane is drawn upward too
        axes[used[0]] = 1, 0
        return axes

    @cached_property
    def _links(self) -> dict[str | None, Indices]:
        names = (None, *(zone.name for zone in self.bridge.zones))
        return {name: self.matrices.links(name) for name in names}

    def _canvas(self, width: float, tallest: float) -> tuple[Sketch, Array]:
        """An empty sketch, and each dof's pixel (dofs, 2) in it."""
        flat = self.points @ self._axes * (1, -1)
        flat -= flat.min(0)
        scale = 1 / (flat.max(0) / (width - 2 * MARGIN, tallest)).max()
        across, down = scale * flat.max(0)
        return Sketch(width, down + 2 * MARGIN), scale * flat + ((width - across) / 2, MARGIN)

    def _is_whole(self, dofs: Indices) -> bool:
        """Whether these are all the translations that there are."""
        moving = self.matrices.free & (np.array(self.matrices.directions) <= TRANSLATIONS)
        return len(dofs) >= moving.sum()

    def _name_zones(self, sketch: Sketch, at: Array, paint: Paint) -> None:
        """Under the frame, as far as there is room. A noted zone gets a row if it needs one."""
        zones, floor = [zone.name for zone in self.bridge.zones], sketch.height
        for name in dict.fromkeys([*(name for name in paint.notes if name in zones), *zones]):
            ends, note = at[self._links[name]].reshape(-1, 2), paint.notes.get(name)
            x = ends[:, 0].mean() if len(ends) else sketch.width / 2
            text = shortened(name, 150) + (f": {note}" if note else "")
            label = sketch.inside(Label(x, floor, text, style="strong" if note else ""))
            while note and not sketch.has_room(label):
                label = label._replace(y=label.y + 16)
            if (note or len(ends)) and sketch.has_room(label):
                sketch.labels.append(label)
                sketch.height = max(sketch.height, label.y + 6)


def _dofs(sensors: Sequence[Sensor]) -> Indices:
    return np.array([sensor.dof for sensor in sensors], dtype=np.intp) - 1


def _lines(ends: Array, most: int) -> Array:
    """At most `most` of the lines (lines, 2, 2), by moving their ends onto ever coarser grids."""
    grid, lines = 1.0, ends
    while len(lines) > most:
        grid *= 1.5
        lines = np.unique((ends / grid).round().astype(np.int32), axis=0).astype(float) * grid
        lines = lines[(lines[:, 0] != lines[:, 1]).any(1)]
    return lines
