"""The mode shapes in datasets 55 and 2414."""

import math
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Indices
from copula_vae.formats.surveys import Values
from copula_vae.formats.uff.datasets import SINGLE, Dataset, integers, numbers, reals

MODE_KINDS = (55, 2414)

_NORMAL_MODE, _COMPLEX_MODES = 2, (3, 7)  # analysis types
_VECTORS = (2, 3)  # data characteristics: translations, and translations with rotations
# Result types: unknown, general, displacement, velocity, acceleration, and any vector of 3 or 6.
_MOTIONS = (0, 1, 8, 11, 12, 95, 96)
_COMPLEX_DATA = (5, 6)
_AT_NODES = 1


class NodalMode(NamedTuple):
    number: int
    case: int
    frequency: float  # Hz; 0 if the file leaves it out
    nodes: Indices  # (nodes,)
    motion: Values  # (nodes, 6): along and about x, y and z; NaN where the file has none
    place: str
    damping: float  # share of critical; 0 if the file leaves it out


def read_mode(dataset: Dataset) -> NodalMode | None:
    """None for a result of another kind. `ValueError` or `IndexError` if it is malformed."""
    is_55 = dataset.kind == 55
    kinds, *lines = dataset.lines[5 if is_55 else 8 :]
    _, analysis, characteristic, result, data_type, width = integers(kinds)
    is_modal = analysis in (_NORMAL_MODE, *_COMPLEX_MODES)
    at_nodes = is_55 or integers(dataset.lines[2]) == [_AT_NODES]
    if not (is_modal and at_nodes and characteristic in _VECTORS and result in _MOTIONS):
        return None

    counts = integers(lines[0])
    if is_55:
        case, number = counts[2], counts[3]
        pole = numbers(lines[1], [SINGLE] * 6)
        (frequency, _, damping, *_), body = [*pole, 0.0, 0.0], lines[2:]
    else:
        case, number = counts[2], counts[5]
        pole = numbers(lines[3], [SINGLE] * 6)
        values, body = [*numbers(lines[2], [SINGLE] * 6), 0.0, 0.0, 0.0], lines[4:]
        frequency, damping = values[1], values[4]
    if analysis in _COMPLEX_MODES and (circular := math.hypot(pole[0], pole[1])):
        frequency = circular / (2 * math.pi)  # undamped, which is what the model computes
        damping = abs(pole[0]) / circular
    nodes, motion = _motion(body, width, data_type in _COMPLEX_DATA)
    place = f"the dataset at line {dataset.line}"
    return NodalMode(number, case, frequency, nodes, motion, place, damping)


def _motion(body: list[str], width: int, is_complex: bool) -> tuple[Indices, Values]:
    nodes, rows, lines = [], [], filter(str.strip, body)
    for line in lines:
        (node,) = integers(line)
        nodes.append(node)
        rows.append(reals(lines, width * (1 + is_complex)))
    values = np.array(rows).view(complex if is_complex else float)
    if width not in (3, 6) or not nodes or np.isinf(values).any():
        raise ValueError(width)
    motion = np.full((len(nodes), 6), np.nan, dtype=values.dtype)
    motion[:, :width] = values
    return np.array(nodes, dtype=np.intp), motion
