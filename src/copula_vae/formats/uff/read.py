"""From a universal file's modes at nodes to surveys at the bridge's sensors."""

from pathlib import PurePath

import numpy as np
import pandas as pd

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.surveys import FIELDS, Reading, Values
from copula_vae.formats.tables.cells import BadCell, at
from copula_vae.formats.uff.contents import MODE_KINDS, Universal
from copula_vae.formats.uff.placing import NODE_NAME, direction, place, positive
from copula_vae.formats.units import Quantity, to_damping_ratio
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import LATERAL
from copula_vae.text import listing

DOMINANT = 0.75  # the share of squared motion that shows which direction was measured
BENDING = 0.5  # the share that must be vertical, and alike across the width, in a bending mode


def read_uff(file: Universal, bridge: Bridge, options: ReadOptions) -> list[Reading]:
    """No reading for a file without modes, which only lends its geometry."""
    if not file.modes:
        return []
    reading, modes = Reading(str(file.path), notes=file.notes), pd.DataFrame(file.modes)
    if modes.number.min() < 1 or modes.number.nunique() == 1 < modes.frequency.nunique():
        file.notes.append("modes are numbered from 1 in the order of the file.")
        modes["number"] = modes.index + 1
    modes["label"] = PurePath(reading.file).stem
    # Load cases are separate measurements only if they repeat a mode.
    if modes.groupby("number").case.nunique().max() > 1:
        modes["label"] += ", case " + modes.case.astype(str)
    # The format has no way to leave a frequency or its damping out but to give 0.
    written, damping = modes[["frequency", "damping"]].replace(0, np.nan).to_numpy().T
    modes["frequency"] = Quantity.HZ.with_option(options.frequency_unit).to_hz(written)
    modes["damping"] = to_damping_ratio(damping)

    where = "dataset " + " and ".join(str(kind) for kind in MODE_KINDS if kind in file.kinds)
    reading.origins = {"frequencies": where} if modes.frequency.notna().any() else {}
    if bridge.sensors:
        with at(file.path):
            shapes, kept = _read_shapes(file, modes.number.to_numpy(), bridge, options)
            if numbers := listing(modes.number[~kept].unique(), 20):
                verdict = f"mode {numbers}. To use them all the same, list modes with --modes."
                if not kept.any():
                    raise BadCell(f"every mode is mainly twisting or sideways: {verdict}")
                file.notes.append(f"left out, as mainly twisting or sideways: {verdict}")
        modes, reading.origins["shapes"] = modes.assign(shape=list(shapes))[kept], where
    reading.modes = modes.filter(FIELDS)
    return [reading]


def _read_shapes(
    file: Universal, numbers: Indices, bridge: Bridge, options: ReadOptions
) -> tuple[Values, Mask]:
    """Shapes (modes, sensors), and which of the modes the bridge's model can have."""
    nodes = np.unique(np.concatenate([mode.nodes for mode in file.modes]))
    motion = _global_motion(file, nodes)
    wanted = np.isin(numbers, options.modes or ())
    evidence = motion[wanted if wanted.any() else slice(None)][..., :3]
    named_axes = [_named_axis(sensor.name) for sensor in bridge.sensors]
    is_line = all(sensor.x is not None and sensor.y is None for sensor in bridge.sensors)
    sways = any(sensor.direction == LATERAL for sensor in bridge.sensors)

    def vertical(along: Array | None) -> int:
        if all(axis is not None for axis in named_axes):  # it is not needed
            return 2
        if sways and not options.direction:
            raise BadCell("some sensors are lateral. Say which axis is vertical with --direction.")
        return _vertical_axis(evidence, along, options.direction)

    up = None if is_line else vertical(direction(options.axis))
    members, along, across = place(file, nodes, bridge, options, up)
    up = vertical(along) if up is None else up
    file.notes.append(f"motion along {'xyz'[up]} was taken as vertical (see --direction).")

    shapes = np.full((len(numbers), len(bridge.sensors)), np.nan, dtype=complex)
    for index, (sensor, axis) in enumerate(zip(bridge.sensors, named_axes, strict=True)):
        if not len(members[index]):
            continue
        if sensor.type == "rotation":  # a slope's sign is free, like any shape's
            axis = positive(_sideways(up, along))
        elif axis is None and sensor.direction == LATERAL:
            axis = _sideways(up, along) if across is None else across
        elif axis is None:
            axis = np.eye(3)[up]
        vectors = motion[:, members[index], slice(3, 6) if sensor.type == "rotation" else slice(3)]
        readings = vectors[..., axis != 0] @ axis[axis != 0]  # whatever gaps the other axes have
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
    if is_line and stations and not (options.modes or sways):
        return shapes, _is_bending(motion, stations, up)
    return shapes, np.ones(len(numbers), dtype=bool)


def _sideways(up: int, along: Array | None) -> Array:
    """The direction to the left of the beam's axis, seen from above."""
    if along is None:
        raise BadCell("rotations and lateral sensors need the beam's axis. Pass --axis.")
    return np.cross(np.eye(3)[up], along)


def _vertical_axis(translation: Values, along: Array | None, stated: str | None) -> int:
    """The axis of vertical motion, from translations (modes, nodes, 3)."""
    energy = np.nansum(abs(translation) ** 2, axis=1)
    lengthwise = None if along is None else int(abs(along).argmax())
    if stated:
        axis = "xyz".index(stated)
        if axis == lengthwise:
            raise BadCell(
                f"--direction {stated} is along the beam. "
                "Give the axis of vertical motion, or another --axis."
            )
        if not energy[:, axis].any():
            raise BadCell(f"nothing moves along {stated}. Check --direction.")
        return axis
    if lengthwise is not None:
        energy[:, lengthwise] = 0
    shares = _shares(_shares(energy).sum(axis=0))
    if not shares.max() >= DOMINANT:
        split = ", ".join(f"{share:.0%} along {x}" for x, share in zip("xyz", shares, strict=True))
        raise BadCell(f"the motion is {split}. Say which is vertical with --direction.")
    return int(shares.argmax())


def _shares(parts: Array) -> Array:
    return parts / np.maximum(parts.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


def _global_motion(file: Universal, nodes: Indices) -> Values:
    """(modes, nodes, 6), turned from each sensor's own axes to the file's."""
    motion = np.full((len(file.modes), len(nodes), 6), np.nan, dtype=complex)
    for index, mode in enumerate(file.modes):
        motion[index, np.searchsorted(nodes, mode.nodes), : mode.motion.shape[1]] = mode.motion
    if not file.systems:
        return motion
    axes = np.array([file.axes(node) for node in nodes])
    return np.asarray(motion.reshape(*motion.shape[:2], 2, 3) @ axes).reshape(motion.shape)


def _named_axis(name: str | None) -> Array | None:
    """The direction that a sensor's name gives, as `101-y` does."""
    match = NODE_NAME.fullmatch(name or "")
    return direction(match[2] + match[4] + match[3].lower()) if match and match[3] else None


def _is_bending(motion: Values, members: list[Indices], up: int) -> Mask:
    """Which modes move mainly up and down, and alike at the nodes that stand side by side."""
    stations = [np.nan_to_num(motion[:, found, :3]) for found in members]
    total = np.sum([(abs(nodes) ** 2).sum(axis=2).mean(axis=1) for nodes in stations], axis=0)
    common = np.sum([abs(nodes[..., up].mean(axis=1)) ** 2 for nodes in stations], axis=0)
    return np.asarray(common >= BENDING * total)
