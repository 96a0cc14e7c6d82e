"""Universal files (UFF, UNV): mode shapes in dataset 55 or 2414."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.sensor_names import SensorNames
from copula_vae.formats.surveys import ModeRecord, Reading, Survey
from copula_vae.formats.uff_sets import UffMode, read_sets
from copula_vae.formats.uff_stations import locate
from copula_vae.text import listing

Array = NDArray[Any]

DOMINANT = 0.75  # the share of squared motion that shows which direction was measured
BENDING = 0.5  # the share that must be vertical, and alike across the width, in a bending mode


def read_uff(data: bytes, path: Path, names: SensorNames, options: ReadOptions) -> Reading:
    bridge = names.bridge
    file = read_sets(data, path)
    modes, labels = _identify(file.modes, path.stem, file.notes)
    reading = Reading(str(path), notes=file.notes)
    shapes: list[Array | None] = [None] * len(modes)
    is_bending = np.ones(len(modes), dtype=bool)

    if bridge.sensors:
        nodes = np.unique(np.concatenate([mode.nodes for mode in modes]))
        motion = np.full((len(modes), len(nodes), 6), np.nan, dtype=complex)
        for index, mode in enumerate(modes):
            motion[index, np.searchsorted(nodes, mode.nodes)] = mode.motion
        members, axis = locate(file, nodes, bridge, options, path)
        wanted = [not options.modes or mode.number in options.modes for mode in modes]
        evidence = motion[wanted if any(wanted) else slice(None)][..., :3]
        direction = _direction(evidence, axis, options, path)
        shapes = list(_at_sensors(motion, members, bridge, axis, direction, path))
        pairs = zip(members, bridge.sensors, strict=True)
        stations = [found for found, sensor in pairs if len(found) and sensor.type != "rotation"]
        if stations and not options.modes:
            is_bending = _is_bending(motion, stations, direction)
        reading.notes.append(
            f"motion along {'xyz'[direction]} was taken as vertical (see --direction)."
        )
        if any(len(found) > 1 for found in members):
            reading.notes.append("nodes side by side at one sensor were averaged.")
        if len(spare := np.delete(nodes, np.concatenate(members))):
            reading.notes.append(f"left out, as at no sensor: node {listing(spare)}.")

    if not is_bending.all():
        numbers = sorted(
            {mode.number for mode, kept in zip(modes, is_bending, strict=True) if not kept}
        )
        verdict = f"mode {listing(numbers, 20)}. To use them all the same, list modes with --modes."
        if not is_bending.any():
            raise InputError(f"{path}: every mode is mainly twisting or sideways: {verdict}")
        reading.notes.append(f"left out, as mainly twisting or sideways: {verdict}")
    for index in np.flatnonzero(is_bending).tolist():
        mode, place = modes[index], f"the dataset at line {modes[index].line}"
        survey = reading.surveys.setdefault(labels[index], Survey(place=place))
        frequency = mode.frequency or np.nan  # the format has no other way to leave it out
        survey.modes.append(ModeRecord(mode.number, frequency, shapes[index], place, place))
    return reading


def _identify(modes: list[UffMode], stem: str, notes: list[str]) -> tuple[list[UffMode], list[str]]:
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


def _direction(translation: Array, axis: int | None, options: ReadOptions, path: Path) -> int:
    """The axis of vertical motion, from translations (modes, nodes, 3)."""
    energy = np.nansum(abs(translation) ** 2, axis=1)
    if options.direction:
        direction = "xyz".index(options.direction)
        if direction == axis:
            raise InputError(
                f"{path}: --direction {options.direction} is along the beam. "
                "Give the axis of vertical motion, or another --axis."
            )
        if not energy[:, direction].any():
            raise InputError(f"{path}: nothing moves along {options.direction}. Check --direction.")
        return direction
    if axis is not None:
        energy[:, axis] = 0
    shares = _share(energy, energy.sum(axis=1, keepdims=True)).sum(axis=0)
    shares = _share(shares, shares.sum())
    if not shares.max() >= DOMINANT:
        split = ", ".join(
            f"{share:.0%} along {name}" for name, share in zip("xyz", shares, strict=True)
        )
        raise InputError(f"{path}: the motion is {split}. Say which is vertical with --direction.")
    return int(shares.argmax())


def _at_sensors(
    motion: Array,
    members: list[Array],
    bridge: Bridge,
    axis: int | None,
    direction: int,
    path: Path,
) -> Array:
    """Shapes (modes, sensors): the mean over each sensor's nodes."""
    shapes = np.full((len(motion), len(bridge.sensors)), np.nan, dtype=complex)
    for index, (sensor, found) in enumerate(zip(bridge.sensors, members, strict=True)):
        if not len(found):
            continue
        component = direction
        if sensor.type == "rotation":
            if axis is None:
                raise InputError(f"{path}: rotations need the beam's axis. Give it with --axis.")
            # The slope is a turn about the third axis. Its sign is free, like any shape's.
            component = 3 + (3 - axis - direction)
        # With one of two edges missing, the mean would be part twist: NaN spreads on purpose.
        shapes[:, index] = motion[:, found, component].mean(axis=1)
    return shapes


def _is_bending(motion: Array, members: list[Array], direction: int) -> NDArray[np.bool_]:
    stations = [np.nan_to_num(motion[:, found, :3]) for found in members]
    total = np.sum([(abs(nodes) ** 2).sum(axis=2).mean(axis=1) for nodes in stations], axis=0)
    common = np.sum([abs(nodes[..., direction].mean(axis=1)) ** 2 for nodes in stations], axis=0)
    return np.asarray(common >= BENDING * total)


def _share(part: Array, whole: Array) -> Array:
    return np.asarray(part / np.maximum(whole, np.finfo(float).tiny))
