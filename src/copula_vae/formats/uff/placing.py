"""Which nodes of a universal file stand at which of the bridge's sensors.

Directions are unit vectors (3,) in the file's global system.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.formats.options import METRES, ReadOptions
from copula_vae.formats.tables.cells import BadCell
from copula_vae.formats.uff.contents import Universal
from copula_vae.physics.bridge import Bridge
from copula_vae.text import listing

# Both are shares of the bridge's length.
REACH = 0.005  # how far a node may lie from its sensor
STATION = 0.001  # nodes this close along the beam stand side by side

MIRRORED = (
    " The sensors fit the nodes as well the other way round, so every place in the diagnosis may "
    "be a mirror image. State the direction with --axis, such as --axis=x or --axis=-x."
)

# A sensor named by its node, and perhaps its axis: 101, or 101+z.
NODE_NAME = re.compile(r"(\d{1,10})(?:[ :._]?([+-]?)([xyz])([+-]?))?", re.IGNORECASE)


class Placement(NamedTuple):
    members: list[Indices]  # for each sensor, its nodes as indices
    along: Array | None  # toward the bridge's right end, if that is known
    across: Array | None = None  # toward greater y, if nodes were matched in plan


def place(
    file: Universal, nodes: Indices, bridge: Bridge, options: ReadOptions, up: int | None
) -> Placement:
    """`up` is the vertical axis, which a match in plan needs."""
    has_positions = all(sensor.x is not None for sensor in bridge.sensors)
    if file.nodes and has_positions:
        return _Site(file, nodes, bridge, options).place(up)
    members = [np.flatnonzero(nodes == _node_number(sensor.name)) for sensor in bridge.sensors]
    if not any(map(len, members)):
        cause, remedy = "the bridge's sensors have no positions", "Name"
        if has_positions:
            cause = "there is no node table (dataset 15 or 2411)"
            remedy = "Pass the file with the geometry too, or name"
        raise BadCell(
            f"{cause}, so nodes {listing(nodes)} cannot be placed. {remedy} each sensor "
            f"in the bridge file by the number of its node, as in name: {nodes[0]}."
        )
    return Placement(members, direction(options.axis))


def direction(name: str | None) -> Array | None:
    """That of an axis such as x or -y."""
    return np.eye(3)["xyz".index(name[-1])] * (-1 if "-" in name else 1) if name else None


def positive(vector: Array) -> Array:
    """Of the two ways along a line, the one in which its main coordinate grows."""
    return vector * np.sign(vector[abs(vector).argmax()])


class _Trial(NamedTuple):
    """One way in which the bridge may lie among the nodes."""

    along: Array
    origin: float  # m, along it
    places: Array  # (nodes, 1 or 2), in the bridge's own coordinates
    across: Array | None = None  # toward a deck's greater y


class _Site:
    """The nodes' positions, and the search for the bridge among them."""

    def __init__(self, file: Universal, nodes: Indices, bridge: Bridge, options: ReadOptions):
        self.file, self.nodes, self.bridge, self.options = file, nodes, bridge, options
        if strays := [node for node in nodes if node not in file.nodes]:
            raise BadCell(
                f"node {listing(strays)} has motion, but is not in the node table. "
                "Export the geometry and the modes together."
            )
        named = (unit for unit, size in METRES.items() if np.isclose(size, file.metres or 1))
        self.unit = options.units or next(named, "")
        self.metres = METRES[self.unit] if self.unit else file.metres or 1.0
        with np.errstate(invalid="ignore"):
            self.points = np.array([file.point(node) for node in nodes]) * self.metres
        if not np.isfinite(self.points).all():
            raise BadCell("a node's coordinates are not finite. Export the file again.")
        self.in_plan = any(sensor.y is not None for sensor in bridge.sensors)
        places = [(sensor.x or 0.0, sensor.y or 0.0) for sensor in bridge.sensors]
        self.sensors = np.array(places)[:, : 1 + self.in_plan]
        self.length = bridge.length or float(np.ptp(self.sensors, axis=0).max())

    def place(self, up: int | None) -> Placement:
        axes = self._axes()
        trials = list(self._on_beam(axes) if up is None else self._on_deck(axes, up))
        # The first of the best is taken, so the file's own axes and origin win a tie.
        best = max(trials, key=self._score, default=None)
        stations = len(self.nodes) if self.in_plan else self._stations(self.points @ axes[0])
        if not best or 2 * self._score(best)[0] < min(len(self.sensors), stations):
            x = self.points @ positive(axes[0]) / self.metres
            raise BadCell(
                f"its nodes, from {x.min():g} to {x.max():g} {self.unit} along "
                f"{_describe(positive(axes[0]))}, miss the sensors of a {self.length:g} m bridge. "
                f"Give the file's unit with --units ({', '.join(METRES)}), the coordinate of the "
                "left end with --origin, or the direction with --axis."
            )
        rivals = (trial for trial in trials if trial.along @ best.along < 0)
        is_ambiguous = any(self._score(trial)[0] == self._score(best)[0] for trial in rivals)
        self.file.notes.append(self._note(best) + MIRRORED * is_ambiguous)
        return Placement(self._members(best.places), best.along, best.across)

    def _axes(self) -> list[Array]:
        """The directions in which the bridge may run: an axis of the file's, and the nodes' own."""
        stated, lined_up = direction(self.options.axis), _commonest_direction(self.points)
        axis = np.eye(3)[np.ptp(self.points, axis=0).argmax()] if stated is None else stated
        is_skew = 1 - 1e-7 > abs(lined_up @ axis) > 0.5
        skew = [lined_up * np.sign(lined_up @ axis)] * bool(is_skew)
        if stated is not None or self.in_plan:
            return [axis, *skew]
        for along in (axis, *skew):
            x = self.points @ along
            if np.ptp(x) > 1.5 * np.ptp(self.points - np.outer(x, along), axis=0).max():
                return [axis, *skew] if along is axis else skew
        raise BadCell(
            "the nodes spread about as far across as along. "
            "Say which way the beam runs with --axis."
        )

    def _on_beam(self, axes: list[Array]) -> Iterator[_Trial]:
        is_free = self.options.axis is None and self.options.origin is None
        for index, along in enumerate([*axes, *(-axis for axis in axes if is_free)]):
            x = self.points @ along
            origin = self._stated_origin(along)
            if origin is None and np.ptp(x) <= 1.5 * self.length:
                origin = self._left_end(x)
            if origin is None:
                continue
            trial = _Trial(along, origin, (x - origin)[:, None])
            # A mirror image is believed only if it finds every sensor.
            if index < len(axes) or self._score(trial)[0] == len(self.sensors):
                yield trial

    def _on_deck(self, axes: list[Array], up: int) -> Iterator[_Trial]:
        vertical = np.eye(3)[up]
        if self.options.axis is None:  # a deck may be wider than it is long
            axes = [*axes, *(positive(np.cross(vertical, axis)) for axis in axes)]
            axes += [-axis for axis in axes]
        low, high = self.sensors[:, 1].min(), self.sensors[:, 1].max()
        # The file's own y is tried first, then its edge on the sensors' edge, then their middles.
        for along, match, side in product(axes, range(3), (1, -1)):
            across = side * np.cross(vertical, along)
            if np.linalg.norm(across) > 0.5:
                y = self.points @ across
                shift = (0, y.min() - low, (y.min() + y.max() - low - high) / 2)[match]
                for trial in self._along_girders(along, y - shift):
                    yield trial._replace(across=across)

    def _along_girders(self, along: Array, y: Array) -> Iterator[_Trial]:
        """A sensor's x is measured from its own girder's end, and skew supports stagger those."""
        x, stated = self.points @ along, self._stated_origin(along)
        slope = self._leading_edge(x, y)
        for skew in (0, slope, slope - self._leading_edge(*self.sensors.T)):
            square = x - skew * y
            free = (0.0, square.min(), square.min() - self.sensors[:, 0].min())
            for origin in free if stated is None else (stated,):
                yield _Trial(along, float(origin), np.column_stack([square - origin, y]))

    def _leading_edge(self, x: Array, y: Array) -> float:
        """dx/dy between the first points of the two outermost lines."""
        near, far = (abs(y - edge) <= REACH * self.length for edge in (y.min(), y.max()))
        return float((x[far].min() - x[near].min()) / np.ptp(y)) if np.ptp(y) else 0.0

    def _stated_origin(self, along: Array) -> float | None:
        """--origin is a coordinate on the file's axis that is nearest to the bridge's."""
        if self.options.origin is None:
            return None
        axis, centre = abs(along).argmax(), self.points.mean(axis=0)
        offset = self.options.origin * self.metres - centre[axis]
        return float(centre @ along + offset / along[axis])

    def _left_end(self, x: Array) -> float | None:
        """The beam's left end: at 0, at the first node, or so that it meets the first sensor."""
        sensors, reach = self.sensors[:, 0], REACH * self.length

        def hits(origin: float) -> int:
            return int((abs(x - origin - sensors[:, None]).min(axis=1) <= reach).sum())

        on_beam = x.min() >= -reach and x.max() <= self.length + reach
        # Nodes that all stand at sensors, or cover them all, need no shift.
        if on_beam and hits(0.0) >= min(len(set(sensors)), self._stations(x)):
            return 0.0
        if abs(np.ptp(x) - self.length) <= 2 * reach:
            return float(x.min())
        shift = float(x.min() - sensors.min())
        if abs(np.ptp(x) - np.ptp(sensors)) <= reach and hits(shift) == len(sensors):
            return shift
        return 0.0 if on_beam else None

    def _stations(self, x: Array) -> int:
        """The number of distinct places along the beam."""
        return 1 + int((np.diff(np.sort(x)) > STATION * self.length).sum())

    def _near(self, places: Array) -> Iterator[Indices]:
        """For each sensor, the nearest nodes within reach."""
        for sensor in self.sensors:
            distance = np.linalg.norm(places - sensor, axis=1)
            limit = min(distance.min() + STATION * self.length, REACH * self.length)
            yield np.flatnonzero(distance <= limit)

    def _score(self, trial: _Trial) -> tuple[int, int]:
        """The sensors that have a node and then, on a beam that runs forward, their nodes."""
        sizes = [len(found) for found in self._near(trial.places)]
        is_forward = positive(trial.along) @ trial.along > 0
        return int(np.count_nonzero(sizes)), sum(sizes) * bool(is_forward and not self.in_plan)

    def _members(self, places: Array) -> list[Indices]:
        members, uses = [], Counter[tuple[str, str, int]]()
        for sensor, near in zip(self.bridge.sensors, self._near(places), strict=True):
            named = near[self.nodes[near] == _node_number(sensor.name)]
            members.append(named if len(named) else near)
            kind = sensor.type, sensor.direction
            uses.update((*kind, node) for node in self.nodes[near] if not len(named))
        if shared := [node for (*_, node), count in uses.items() if count > 1]:
            raise BadCell(
                f"node {shared[0]} stands at two sensors of one type. "
                "In the bridge file, name each of them by the number of its node."
            )
        return members

    def _note(self, trial: _Trial) -> str:
        sign = np.sign(positive(trial.along) @ trial.along)
        across = "" if trial.across is None else f", with its y along {_describe(trial.across)}"
        return (
            f"the bridge was taken to run along {_describe(trial.along)}{across}, "
            f"from its left end at {sign * trial.origin / self.metres + 0:g} {self.unit} "
            "(see --axis, --origin and --units)."
        )


def _node_number(name: str | None) -> int:
    match = NODE_NAME.fullmatch(name or "")
    return int(match[1]) if match else -1


def _commonest_direction(points: Array) -> Array:
    """The direction that most lines between two nodes share, weighted by their lengths."""
    sample = points[np.unique(np.linspace(0, len(points) - 1, 40).astype(int))]
    first, second = np.triu_indices(len(sample), 1)
    lines = sample[second] - sample[first]
    lengths = np.linalg.norm(lines, axis=1)
    if not (lengths > 0).any():
        return np.eye(3)[0]
    units = lines[lengths > 0] / lengths[lengths > 0, None]
    cosines = units @ units.T
    weights = np.sign(cosines) * (abs(cosines) > np.cos(np.radians(0.3))) * lengths[lengths > 0]
    mean = weights[abs(weights).sum(axis=1).argmax()] @ units
    return positive(mean / np.linalg.norm(mean))


def _describe(vector: Array) -> str:
    axis = int(abs(vector).argmax())
    name = "-" * int(vector[axis] < 0) + "xyz"[axis]
    angle = np.degrees(np.arccos(min(abs(vector[axis]), 1)))
    return f"a line {angle:.1f}° off {name}" if angle > 0.05 else name
