"""Which nodes of a universal file stand at which of the bridge's sensors."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.formats.options import METRES, ReadOptions
from copula_vae.formats.uff_sets import Universal
from copula_vae.text import listing

Array = NDArray[Any]

# Both are shares of the beam's length.
REACH = 0.005  # how far a node may lie from its sensor
STATION = 0.001  # nodes this close along the beam stand side by side


def locate(
    file: Universal, nodes: Array, bridge: Bridge, options: ReadOptions, path: Path
) -> tuple[list[Array], int | None]:
    """For each sensor its indices into `nodes`, and the axis along the beam if that is known."""
    axis = "xyz".index(options.axis[-1]) if options.axis else None
    if not file.coordinates:
        return _by_name(nodes, bridge, path), axis
    if strays := [node for node in nodes if node not in file.coordinates]:
        raise InputError(
            f"{path}: node {listing(strays)} has motion, but is not in the node table. "
            "Export the geometry and the modes together."
        )
    points = np.array([file.coordinates[node] for node in nodes])
    if not np.isfinite(points).all():
        raise InputError(f"{path}: a node's coordinates are not finite. Export the file again.")
    if axis is None:
        axis = _longest_axis(points, path)
    unit = options.units or next(
        (u for u, m in METRES.items() if np.isclose(m, file.metres or 1)), ""
    )
    metres = METRES[unit] if unit else file.metres or 1.0
    sign = -1 if options.axis and options.axis[0] == "-" else 1
    along = sign * metres * points[:, axis]
    span = (
        f"its nodes run from {points[:, axis].min():g} to {points[:, axis].max():g} {unit} "
        f"along {'xyz'[axis]}, and the beam is {bridge.length:g} m long"
    )
    if options.origin is None and np.ptp(along) > 1.5 * bridge.length:
        raise InputError(
            f"{path}: {span}. Give the file's unit with --units ({', '.join(METRES)}), "
            "or the beam's left end with --origin if the file covers more than the beam."
        )
    origin = _origin(along, bridge) if options.origin is None else sign * metres * options.origin
    if origin is None:
        raise InputError(
            f"{path}: {span}, so it is not clear where the beam starts. Give the coordinate of "
            "its left end with --origin, and check --units and --axis."
        )

    members = _by_position(along - origin, nodes, bridge, path)
    if 2 * sum(len(found) > 0 for found in members) < min(len(members), _stations(along, bridge)):
        stations = listing(f"{x:g}" for x in np.unique((along - origin).round(3)))
        raise InputError(
            f"{path}: the nodes, at {stations} m from the beam's left end, miss the sensors at "
            f"{listing(f'{sensor.x:g}' for sensor in bridge.sensors)} m. "
            "Check --axis, --origin and --units, and the sensors in the bridge file."
        )
    file.notes.append(
        f"the beam was taken to run along {options.axis or 'xyz'[axis]}, from its left end at "
        f"{sign * origin / metres + 0:g} {unit} (see --axis, --origin and --units)."
    )
    return members, axis


def _longest_axis(points: Array, path: Path) -> int:
    extents = np.ptp(points, axis=0)
    second, first = np.argsort(extents)[1:]
    if extents[first] <= 1.5 * extents[second]:
        raise InputError(
            f"{path}: the nodes spread about as far along {'xyz'[first]} as along "
            f"{'xyz'[second]}. Say which way the beam runs with --axis."
        )
    return int(first)


def _origin(along: Array, bridge: Bridge) -> float | None:
    """The left end: at 0, at the first node, or where the first node meets the first sensor."""
    sensors = np.array([sensor.x for sensor in bridge.sensors])
    reach = REACH * bridge.length

    def hits(origin: float) -> int:
        return int((abs(along - origin - sensors[:, None]).min(axis=1) <= reach).sum())

    on_beam = along.min() >= -reach and along.max() <= bridge.length + reach
    # Nodes that all stand at sensors, or cover them all, need no shift.
    if on_beam and hits(0.0) >= min(len(set(sensors)), _stations(along, bridge)):
        return 0.0
    if abs(np.ptp(along) - bridge.length) <= 2 * reach:
        return float(along.min())
    shift = float(along.min() - sensors.min())
    if abs(np.ptp(along) - np.ptp(sensors)) <= reach and hits(shift) == len(sensors):
        return shift
    return 0.0 if on_beam else None


def _stations(along: Array, bridge: Bridge) -> int:
    return 1 + int((np.diff(np.sort(along)) > STATION * bridge.length).sum())


def _by_position(x: Array, nodes: Array, bridge: Bridge, path: Path) -> list[Array]:
    members = []
    for sensor in bridge.sensors:
        distance = abs(x - sensor.x)
        nearest = distance <= min(distance.min() + STATION * bridge.length, REACH * bridge.length)
        named = nearest & (nodes == _node_number(sensor.name))
        members.append(np.flatnonzero(named if named.any() else nearest))
    for group in bridge.sensor_groups:
        shared = np.bincount(np.concatenate([members[index] for index in group])) > 1
        if shared.any():
            raise InputError(
                f"{path}: node {nodes[shared.argmax()]} stands at two sensors of one type. "
                "In the bridge file, name each of them by the number of its node."
            )
    return members


def _by_name(nodes: Array, bridge: Bridge, path: Path) -> list[Array]:
    members = [np.flatnonzero(nodes == _node_number(sensor.name)) for sensor in bridge.sensors]
    if not any(map(len, members)):
        raise InputError(
            f"{path}: there is no node table (dataset 15 or 2411), so nodes {listing(nodes)} have "
            "no positions. Export the geometry with the modes, or name each sensor in the bridge "
            f"file by the number of its node, as in {{name: {nodes[0]}, x: 5}}."
        )
    return members


def _node_number(name: str | None) -> int:
    return int(name) if name and name.isdecimal() and len(name) <= 10 else -1
