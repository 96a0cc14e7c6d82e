"""An imported model, as lines between the nodes that its matrices join, or as their outline."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.matrices import TRANSLATIONS, Matrices
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.reporting.palette import BLUE, INK, MUTED, RULE, STEEL
from copula_vae.reporting.views.silhouette import silhouettes
from copula_vae.reporting.views.sketch import Label, Outline, Sketch, shortened
from copula_vae.reporting.views.view import Paint, Readings, View, dot_size, draw_sensor, peak

MARGIN, TALLEST, SHAPE_LIFT = 24.0, 300.0, 22.0  # px
OUTLINE_WIDTH = 1000.0  # px, at which the whole is traced
MOST_LINES = 4000  # in one picture; a finer mesh is drawn on a coarser grid
HEAVY_LINES = 600  # up to so many are drawn as members
# A node of a frame is joined to about 3 others and one of a space truss to 8. Among solids and
# curved shells it is 12 or more, and those lines are no members.
CONTINUUM = 11
FEW_READINGS = 100  # more than these are drawn faintly, so that the sensors show
OBLIQUE = np.array([(1, 0), (0.6, 0.45), (0, 1)])  # x, y and z, to the right and up


@dataclass(frozen=True, eq=False)
class Frame(View):
    """A flat model is seen square on, and any other obliquely, with its vertical axis up."""

    matrices: Matrices
    points: Array  # (dofs, 3)

    shows_sensors = True

    def probes(self) -> tuple[Sensor, ...]:
        return self.matrices.probes("displacement") if self.matrices.directions else ()

    def structure(self, width: float, paint: Paint) -> Sketch:
        sketch, at = self._canvas(width, TALLEST)
        weight = 5.0 if len(self._links[None]) <= HEAVY_LINES else 1.5
        self._draw_whole(sketch, at, STEEL, weight / 3, MOST_LINES)
        zones = [zone.name for zone in self.bridge.zones]
        cables = [name for name in self.matrices.cables if name in paint.notes]
        drawn = dict.fromkeys(zones + cables)
        for name in sorted(drawn, key=paint.notes.__contains__):  # the noted go on top
            ends, colour = at[self._links[name]], paint.colour(name)
            if self._is_continuum(name):
                sketch.outlines += [Outline(loop, colour, MUTED) for loop in silhouettes(ends)]
            else:
                lines = _lines(ends, MOST_LINES // len(zones) + 50)
                sketch.line(lines, MUTED, weight + 1)
                sketch.line(lines, colour, weight - 0.5)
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
        self._draw_whole(sketch, at, RULE, 1.0, HEAVY_LINES)
        moves = steps[read] * model.values[:, None]
        if self._is_whole(read) and not self._is_continuum(None):
            node = self.matrices.point_numbers[1]
            shift = np.stack([np.bincount(node[read], axis, len(at)) for axis in moves.T], -1)
            at = at + shift[node]
            sketch.line(at[links], INK, 0.8)
            sketch.dots(at[marked], BLUE, 0.7 * dot_size(len(marked)))
        else:
            stroke = (INK, 1.2) if len(read) <= FEW_READINGS else (MUTED, 0.5)
            sketch.line(np.stack([at[read], at[read] + moves], 1), *stroke)
            tips = at[marked] + steps[marked] * dots.values[:, None]
            sketch.dots(tips, BLUE, 0.8 * dot_size(len(marked)))
        return sketch

    def _draw_whole(self, sketch: Sketch, at: Array, stroke: str, weight: float, most: int) -> None:
        if self._is_continuum(None):
            # Every picture has the same outline, at its own scale.
            for loop in self._outline:
                sketch.line(at[0] + loop * np.ptp(at, axis=0).max(), stroke, max(weight, 1))
        else:
            sketch.line(_lines(at[self._links[None]], most), stroke, weight)

    @cached_property
    def _outline(self) -> list[Array]:
        """From the first dof's pixel, as shares of the picture's longer side."""
        at = self._canvas(OUTLINE_WIDTH, OUTLINE_WIDTH)[1]
        return [
            (loop - at[0]) / np.ptp(at, axis=0).max() for loop in silhouettes(at[self._links[None]])
        ]

    def _is_continuum(self, name: str | None) -> bool:
        links = self._links[name]
        return bool(links.size > CONTINUUM * np.count_nonzero(np.bincount(links.ravel())))

    @cached_property
    def _axes(self) -> Array:
        """(3, 2): where x, y and z point in the picture."""
        sizes = np.ptp(self.points, axis=0)
        used = np.flatnonzero(sizes > 1e-6 * sizes.max())
        if len(used) == 3:
            return OBLIQUE[
                {"x": [2, 0, 1], "y": [0, 2, 1], "z": [0, 1, 2]}[self.matrices.up or "z"]
            ]
        axes = np.tile([0.0, 1.0], (3, 1))  # what moves out of the plane is drawn upward too
        axes[used[0]] = 1, 0
        return axes

    @cached_property
    def _links(self) -> dict[str | None, Indices]:
        names = (None, *(zone.name for zone in self.bridge.zones), *self.matrices.cables)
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
        moving = self.matrices.free & np.isin(self.matrices.directions, range(1, TRANSLATIONS + 1))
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
        cells = (
            (ends / grid).round().astype(np.uint16).reshape(-1, 4)
        )  # quick to sort as one number
        lines = (
            np.unique(cells.view(np.uint64)).view(np.uint16).reshape(-1, 2, 2).astype(float) * grid
        )
        lines = lines[(lines[:, 0] != lines[:, 1]).any(1)]
    return lines
