"""Detectable changes as the rows of a table. The many loads share one row, as do the sensors."""

import math
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.fieldwork.planning.change import Change
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.kinds import wording_of
from copula_vae.physics.unknowns.unknown import Unknown, can_be_found


class Row(NamedTuple):
    name: str
    members: list[int]  # indices of the bridge's unknowns
    size: str  # with its unit; for several members, from the least to the greatest


def rows_of(bridge: Bridge, smallest: Array) -> list[Row]:
    """The rows for `smallest` (unknowns,), without the unknowns that never count as changed."""
    groups: dict[str, list[int]] = {}
    for j, unknown in enumerate(bridge.unknowns):
        if can_be_found(unknown):
            groups.setdefault(_row_name(unknown), []).append(j)
    return [
        Row(name, members, _sizes(bridge.unknowns[members[0]], smallest[members]))
        for name, members in groups.items()
    ]


def rounded_up(sizes: Array, step: float = 0.001) -> Array:
    """To the digit shown, so that the figure which is read holds too."""
    return np.ceil((sizes / step).round(6)) * step


def _row_name(unknown: Unknown) -> str:
    if unknown.kind == "sensor":
        return "a sensor's gain"
    return "weight in one place" if _is_load(unknown) else unknown.name


def _is_load(unknown: Unknown) -> bool:
    return wording_of(unknown).unit == "t"


def _sizes(unknown: Unknown, sizes: Array) -> str:
    found = np.sort(sizes[~np.isnan(sizes)])
    if not len(found):
        return f"none up to {wording_of(unknown).number(Change(unknown).largest)}"
    text = " to ".join(dict.fromkeys(_size(unknown, size) for size in found[[0, -1]]))
    missed = len(sizes) - len(found)
    return f"{text}; none at {missed} of {len(sizes)}" if missed else text


def _size(unknown: Unknown, size: Array) -> str:
    if _is_load(unknown):
        third_digit = 10.0 ** (math.floor(math.log10(size)) - 2)
        return wording_of(unknown).number(float(rounded_up(size, third_digit)))
    return f"{rounded_up(size):.1%}"
