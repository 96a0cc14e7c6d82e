"""A bridge's elevation as plain outlines, which Matplotlib and the report's SVG both draw.

Coordinates are in points: x runs from 0 to the width asked for, and y is up from the deck's top.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from copula_vae.bridge import Bridge
from copula_vae.reporting.palette import BLUE, INK, MUTED, STEEL
from copula_vae.structures.girder import Support

DEPTH = 20.0  # of the stiffest section
TOP, BOTTOM = 26.0, -DEPTH - 24.0  # nothing is drawn beyond these


@dataclass(frozen=True)
class Outline:
    points: NDArray[np.float64]  # (n, 2)
    fill: str | None = None  # None: an open line
    stroke: str | None = INK


def sketch(bridge: Bridge, width: float, zone_colours: Sequence[str]) -> list[Outline]:
    """The deck, its zones, supports, masses and sensors, in drawing order."""
    scale = width / bridge.length
    outlines = [Outline(_deck(bridge, 0, bridge.length, scale), STEEL, None)]
    for (start, end), colour in zip(pairwise(bridge.zone_edges), zone_colours, strict=True):
        outlines.append(Outline(_deck(bridge, start, end, scale), colour, MUTED))
    whole = _deck(bridge, 0, bridge.length, scale)
    outlines.append(Outline(np.vstack([whole, whole[:1]])))
    for support in bridge.structure.supports:
        outlines += _support(bridge, support, support.x * scale)
    for mass in bridge.structure.masses:
        block = _at(mass.x * scale, 0, [(-7, 0), (7, 0), (5, 9), (-5, 9)])
        outlines.append(Outline(block, MUTED))
    size = float(np.clip(width / (3 * max(len(bridge.sensors), 1)), 1.2, 4))
    for sensor in bridge.sensors:
        x = sensor.x * scale
        if sensor.type == "rotation":
            outlines.append(Outline(_at(x, 20, _arc(0.8 * size, 1)), "#ffffff", BLUE))
        else:
            arrow = _at(x, 2, [(0, 0), (size, 10), (-size, 10)])
            outlines.append(Outline(arrow, BLUE, None))
    return outlines


def zone_centres(bridge: Bridge) -> NDArray[np.float64]:
    """The middle of each zone, in m."""
    edges = np.array(bridge.zone_edges)
    return (edges[1:] + edges[:-1]) / 2


def spaced(positions: ArrayLike, gap: float) -> list[int]:
    """Which of these increasing positions can carry a label, with `gap` between labels."""
    kept: list[int] = []
    places = np.asarray(positions)
    for index, place in enumerate(places):
        if not kept or place - places[kept[-1]] >= gap:
            kept.append(index)
    return kept


def _depths(bridge: Bridge) -> NDArray[np.float64]:
    # A rectangle's depth goes as the cube root of its stiffness.
    stiffness = np.array([section.E * section.I for section in bridge.structure.sections])
    return DEPTH * np.maximum((stiffness / stiffness.max()) ** (1 / 3), 0.4)


def _deck(bridge: Bridge, start: float, end: float, scale: float) -> NDArray[np.float64]:
    points = [(end, 0.0), (start, 0.0)]
    ends = pairwise([0.0, *(section.to for section in bridge.structure.sections)])
    for (left, right), depth in zip(ends, _depths(bridge), strict=True):
        if right > start and left < end:
            points += [(max(left, start), -depth), (min(right, end), -depth)]
    return np.array(points) * (scale, 1)


def _support(bridge: Bridge, support: Support, x: float) -> Iterator[Outline]:
    ends = np.array([section.to for section in bridge.structure.sections])
    starts = np.array([0, *ends[:-1]])
    y = -_depths(bridge)[(starts <= support.x) & (support.x <= ends)].max(initial=0.4 * DEPTH)
    if support.type == "fixed" and not 0 < support.x < bridge.length:
        side = -1 if support.x <= 0 else 1
        yield Outline(_at(x, 0, [(0, 8), (0, y - 8)]))
        for height in np.arange(8, y - 8, -5):
            yield Outline(_at(x, height, [(0, 0), (6 * side, -5)]))
        return
    if support.type == "fixed":
        yield Outline(_at(x, y, [(-6, 0), (6, 0), (6, -16), (-6, -16)]), INK)
    elif support.type == "pinned":
        yield Outline(_at(x, y, [(0, 0), (9, -16), (-9, -16)]), "#ffffff")
    elif support.vertical:
        zigzag = [(0, 0), (0, -2), (5, -4), (-5, -7), (5, -10), (-5, -13), (0, -14), (0, -16)]
        yield Outline(_at(x, y, zigzag))
    else:
        yield Outline(_at(x, y, [(0, -7), (0, -16)]))
    if support.rotational:
        coil = _arc(7, 1.75) * np.linspace(0.15, 1, 40)[:, None]
        yield Outline(_at(x, y, coil))
    yield Outline(_at(x, y - 16, [(-12, 0), (12, 0)]))
    for offset in range(-8, 13, 5):
        yield Outline(_at(x + offset, y - 16, [(0, 0), (-4, -5)]))


def _arc(radius: float, turns: float) -> NDArray[np.float64]:
    angles = np.linspace(0, 2 * np.pi * turns, 40)
    return radius * np.stack([np.cos(angles), np.sin(angles)], -1)


def _at(x: float, y: float, points: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(points, dtype=float) + np.array([x, y])
