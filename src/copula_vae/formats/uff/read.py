"""From a universal file's modes at nodes to surveys at the bridge's sensors."""

from collections import defaultdict

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.errors import InputError
from copula_vae.formats.frequencies import with_unit_option
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.surveys import Mode, Reading, Survey, Values
from copula_vae.formats.uff.contents import Universal
from copula_vae.formats.uff.directions import positive, stated_axis, vertical_axis
from copula_vae.formats.uff.geometry import NotCartesian
from copula_vae.formats.uff.modes import MODE_KINDS, NodalMode
from copula_vae.formats.uff.placing import NODE_NAME, Placement, Site, place_by_name
from copula_vae.formats.units import Quantity, to_damping_ratio
from copula_vae.physics.bridge import Bridge
from copula_vae.text import listing

BENDING = 0.5  # the share that must be vertical, and alike across the width, in a bending mode


def read_uff(file: Universal, bridge: Bridge, options: ReadOptions) -> Reading:
    """A file without modes, which only lends its geometry, gives a reading without surveys."""
    reading = Reading(str(file.path), notes=file.notes)
    if not file.modes:
        reading.origins["nodes"] = "its node table"
        return reading
    modes, labels = _identify(file.modes, file.path.stem, file.notes)
    where = "dataset " + " and ".join(str(kind) for kind in MODE_KINDS if kind in file.kinds)
    shapes: list[Values | None] = [None] * len(modes)
    kept = np.ones(len(modes), dtype=bool)
    if any(mode.frequency for mode in modes):
        reading.origins["frequencies"] = where
    if bridge.sensors:
        try:
            at_sensors, kept = _read_shapes(file, modes, bridge, options)
        except NotCartesian as system:
            raise InputError(
                f"{file.path}: nodes use the coordinate system {system}, which is not Cartesian. "
                "Export the geometry and the shapes in the global system."
            ) from None
        shapes, reading.origins["shapes"] = list(at_sensors), where
    _name_left_out(file, modes, kept)

    # The format has no way to leave a frequency out but to give 0.
    written = np.array([mode.frequency or np.nan for mode in modes])
    frequencies = with_unit_option(Quantity.HZ, options).to_hz(written)
    damping = to_damping_ratio(np.array([mode.damping or np.nan for mode in modes]))
    for index in np.flatnonzero(kept).tolist():
        number, place = modes[index].number, f"the dataset at line {modes[index].line}"
        survey = reading.surveys.setdefault(labels[index], Survey(place=place))
        mode = Mode(number, frequencies[index], shapes[index], place, place)
        survey.modes.append(mode._replace(damping=damping[index]))
    return reading


def _identify(
    modes: list[NodalMode], stem: str, notes: list[str]
) -> tuple[list[NodalMode], list[str]]:
    """Modes with usable numbers, and the label of the measurement that each belongs to."""
    numbers = [mode.number for mode in modes]
    if min(numbers) < 1 or (len(set(numbers)) == 1 < len({mode.frequency for mode in modes})):
        notes.append("modes are numbered from 1 in the order of the file.")
        modes = [mode._replace(number=number) for number, mode in enumerate(modes, 1)]
    cases = defaultdict(set)
    for mode in modes:
        cases[mode.number].add(mode.case)
    # Load cases are separate measurements only if they repeat a mode.
    if any(len(found) > 1 for found in cases.values()):
        return modes, [f"{stem}, case {mode.case}" for mode in modes]
    return modes, [stem] * len(modes)


def _read_shapes(
    file: Universal, modes: list[NodalMode], bridge: Bridge, options: ReadOptions
) -> tuple[Values, Mask]:
    """Shapes (modes, sensors), and which of the modes the bridge's model can have."""
    nodes = np.unique(np.concatenate([mode.nodes for mode in modes]))
    motion = _global_motion(file, modes, nodes)
    wanted = [not options.modes or mode.number in options.modes for mode in modes]
    evidence = motion[wanted if any(wanted) else slice(None)][..., :3]
    named_axes = [_named_axis(sensor.name) for sensor in bridge.sensors]
    is_line = all(sensor.x is not None and sensor.y is None for sensor in bridge.sensors)

    def vertical(along: Array | None) -> int:
        is_needless = all(axis is not None for axis in named_axes)
        return 2 if is_needless else vertical_axis(evidence, along, options, file.path)

    up = None if is_line else vertical(stated_axis(options))
    members, along, note = _place(file, nodes, bridge, options, up)
    up = vertical(along) if up is None else up
    file.notes += [note] * bool(note)
    file.notes.append(f"motion along {'xyz'[up]} was taken as vertical (see --direction).")

    shapes = np.full((len(modes), len(bridge.sensors)), np.nan, dtype=complex)
    for index, (sensor, axis) in enumerate(zip(bridge.sensors, named_axes, strict=True)):
        if not len(members[index]):
            continue
        if sensor.type == "rotation":
            readings = _component(motion[:, members[index], 3:], _turning_axis(up, along, file))
        else:
            direction = np.eye(3)[up] if axis is None else axis
            readings = _component(motion[:, members[index], :3], direction)
        # A node that was only drawn is written as 0 in every mode.
        moves = (abs(readings) > 0).any(axis=0)
        if moves.any():
            members[index], readings = members[index][moves], readings[:, moves]
        # With one of two edges missing, the mean would be part twist: NaN spreads on purpose.
        shapes[:, index] = readings.mean(axis=1)

    if any(len(found) > 1 for found in members):
        file.notes.append("nodes side by side at one sensor were averaged.")
    if len(spare := np.delete(nodes, np.concatenate(members))):
        file.notes.append(f"left out, as never moving or at no sensor: node {listing(spare)}.")
    pairs = zip(members, bridge.sensors, strict=True)
    stations = [found for found, sensor in pairs if len(found) and sensor.type != "rotation"]
    if is_line and stations and not options.modes:
        return shapes, _is_bending(motion, stations, up)
    return shapes, np.ones(len(modes), dtype=bool)


def _turning_axis(up: int, along: Array | None, file: Universal) -> Array:
    """A slope is a turn about the third axis. Its sign is free, like any shape's."""
    if along is None:
        raise InputError(f"{file.path}: rotations need the beam's axis. Pass --axis.")
    return positive(np.cross(np.eye(3)[up], along))


def _component(vectors: Values, axis: Array) -> Values:
    """Of vectors (..., 3). A gap in a direction that does not count does not spread."""
    return np.asarray(vectors[..., axis != 0] @ axis[axis != 0])


def _global_motion(file: Universal, modes: list[NodalMode], nodes: Indices) -> Values:
    """(modes, nodes, 6), turned from each sensor's own axes to the file's."""
    motion = np.full((len(modes), len(nodes), 6), np.nan, dtype=complex)
    for index, mode in enumerate(modes):
        motion[index, np.searchsorted(nodes, mode.nodes)] = mode.motion
    if not file.geometry.systems:
        return motion
    axes = np.array([file.geometry.axes(node) for node in nodes])
    return np.asarray(motion.reshape(*motion.shape[:2], 2, 3) @ axes).reshape(motion.shape)


def _place(
    file: Universal, nodes: Indices, bridge: Bridge, options: ReadOptions, up: int | None
) -> Placement:
    geometry, path = file.geometry, file.path
    if not geometry.nodes or any(sensor.x is None for sensor in bridge.sensors):
        return place_by_name(nodes, bridge, options, path)
    if strays := [node for node in nodes if node not in geometry.nodes]:
        raise InputError(
            f"{path}: node {listing(strays)} has motion, but is not in the node table. "
            "Export the geometry and the modes together."
        )
    points = np.array([geometry.point(node) for node in nodes])
    if not np.isfinite(points).all():
        raise InputError(f"{path}: a node's coordinates are not finite. Export the file again.")
    return Site(points, geometry.metres, bridge, options, path).place(nodes, up)


def _named_axis(name: str | None) -> Array | None:
    """The direction that a sensor's name gives, as `101-y` does."""
    match = NODE_NAME.fullmatch(name or "")
    if not match or not match[3]:
        return None
    sign = -1 if "-" in match[2] + match[4] else 1
    return np.asarray(sign * np.eye(3)["xyz".index(match[3].lower())])


def _is_bending(motion: Values, members: list[Indices], up: int) -> Mask:
    stations = [np.nan_to_num(motion[:, found, :3]) for found in members]
    total = np.sum([(abs(nodes) ** 2).sum(axis=2).mean(axis=1) for nodes in stations], axis=0)
    common = np.sum([abs(nodes[..., up].mean(axis=1)) ** 2 for nodes in stations], axis=0)
    return np.asarray(common >= BENDING * total)


def _name_left_out(file: Universal, modes: list[NodalMode], kept: Mask) -> None:
    if numbers := sorted({modes[index].number for index in np.flatnonzero(~kept)}):
        verdict = f"mode {listing(numbers, 20)}. To use them all the same, list modes with --modes."
        if not kept.any():
            raise InputError(f"{file.path}: every mode is mainly twisting or sideways: {verdict}")
        file.notes.append(f"left out, as mainly twisting or sideways: {verdict}")
