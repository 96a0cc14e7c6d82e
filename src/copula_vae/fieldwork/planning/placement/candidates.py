"""The places where a sensor may go."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.text import fold, quote

Stretch = str | tuple[float, float]  # as `--avoid` takes it, or from one x to another

FEWEST_STEPS, STEPS_PER_ZONE, STEPS_PER_MODE = 80, 4, 8  # along a line
CONTINUOUS = 25  # a line of this many probes can be read anywhere between them
ROUND_STEPS = (1, 2, 2.5, 5)
BESIDE_JOINT = 0.25  # m: on the joint itself, a sensor would be on neither side
SLACK = 1e-9

_NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?"
_RANGE = re.compile(rf"(?:(x|y|dof)=)?({_NUMBER})(?:(?::|-|\.\.)({_NUMBER}))?")


def all_over(bridge: Bridge) -> list[Sensor]:
    """Accelerometers all over the structure, at round positions that can be taped out on site."""
    lines: dict[Sensor, list[Sensor]] = {}
    edges = _edges(bridge)
    for probe in bridge.structure.probes("displacement"):
        lines.setdefault(replace(probe, x=None, y=edges.get(probe.y, probe.y)), []).append(probe)
    steps = max(FEWEST_STEPS, STEPS_PER_ZONE * bridge.n_zones, STEPS_PER_MODE * bridge.n_modes)
    supports = [u.x for u in bridge.unknowns if u.kind == "support" and u.x is not None]
    joints = [u.x for u in bridge.unknowns if u.kind == "joint" and u.x is not None]
    supports += [round(x + side, 9) for x in joints for side in (-BESIDE_JOINT, BESIDE_JOINT)]
    found = []
    for line, probes in lines.items():
        along = [probe.x for probe in probes if probe.x is not None]
        if len(along) < CONTINUOUS:
            found += probes
        else:
            found += [replace(line, x=x) for x in _round(min(along), max(along), steps, supports)]
    return [sensor for sensor in found if sensor.x not in joints]


def _edges(bridge: Bridge) -> dict[float | None, float]:
    """A spine's edges are estimates, so sensors on both sides of its axis say where they are."""
    own = sorted(sensor.y or 0.0 for sensor in bridge.sensors)
    if isinstance(bridge.structure, Beam) and own and own[0] < 0 < own[-1]:
        return dict(zip(bridge.structure.sides, (own[0], own[-1]), strict=False))
    return {}


def _round(start: float, end: float, steps: int, also: list[float]) -> list[float]:
    """At least `steps` round steps from `start` to `end`, with both and any of `also` between."""
    longest = (end - start) / steps
    decade = 10.0 ** math.floor(math.log10(longest) + SLACK)
    step = max(decade * s for s in ROUND_STEPS if decade * s <= longest * (1 + 10 * SLACK))
    marks = sorted({start, end, *(x for x in also if start < x < end)})
    grid = (step * np.arange(math.ceil(start / step), end / step)).round(9).tolist()
    return sorted(marks + [x for x in grid if min(abs(x - mark) for mark in marks) > step / 2])


def reachable(candidates: Sequence[Sensor], avoid: Sequence[Stretch]) -> list[Sensor]:
    """Those outside every stretch. A stretch includes its ends."""
    barred: set[Sensor] = set()
    for stretch in avoid:
        text = stretch if isinstance(stretch, str) else ":".join(map(str, stretch))
        inside = list(candidates)
        for axis, low, high in _ranges(text):
            # A lateral sensor has no y: it can go on either edge.
            values = {s: getattr(s, axis) for s in candidates if getattr(s, axis) is not None}
            if not values:
                known = next(a for a in ("x", "dof") if getattr(candidates[0], a) is not None)
                raise InputError(
                    f"Cannot avoid {quote(text)}: this structure's sensors have no {axis}. "
                    f"Give a range of {known}, as in {known}=10:14."
                )
            least, most = min(values.values()), max(values.values())
            if high < least or low > most:
                raise InputError(
                    f"Cannot avoid {quote(text)}: the places for sensors run from {axis} = "
                    f"{least:g} to {most:g}. Give a stretch among them."
                )
            inside = [s for s in inside if low - SLACK <= values.get(s, math.nan) <= high + SLACK]
        barred.update(inside)
    return [sensor for sensor in candidates if sensor not in barred]


def _ranges(text: str) -> list[tuple[str, float, float]]:
    """The axis and the ends of each range, all of which a place must be in.

    >>> _ranges("10:14, y=2.6")
    [('x', 10.0, 14.0), ('y', 2.6, 2.6)]
    """
    ranges = {}
    for part in "".join(text.lower().split()).split(","):
        match = _RANGE.fullmatch(part)
        if not match or (axis := match[1] or "x") in ranges:
            raise InputError(
                f"Cannot avoid {quote(text)}, which is not a stretch. Write 10:14.5 for x in "
                "metres, x=10:14,y=0:3 for part of a deck, or dof=1:120 for an imported model."
            )
        ends = float(match[2]), float(match[3] or match[2])
        ranges[axis] = axis, min(ends), max(ends)
    return list(ranges.values())


def spaced(candidates: Sequence[Sensor], kept: Sequence[Sensor], spacing: float) -> list[Sensor]:
    """Candidates thinned until none is within `spacing` m of another, or of a kept sensor."""
    if not spacing >= 0:
        raise InputError(f"A spacing of {spacing:g} is impossible. Give a distance in metres.")
    if not spacing:
        return list(candidates)
    if any(sensor.x is None for sensor in candidates):
        raise InputError("This structure's sensors have no x to space them by. Leave spacing out.")
    found = list(kept)
    for sensor in candidates:
        if all(math.dist(_point(sensor), _point(other)) >= spacing - SLACK for other in found):
            found.append(sensor)
    return found[len(kept) :]


def _point(sensor: Sensor) -> tuple[float, float]:
    return sensor.x or 0.0, sensor.y or 0.0


def named(bridge: Bridge, labels: Sequence[str]) -> list[Sensor]:
    """The bridge's sensors with these names or places, in the bridge's order."""

    def spellings(sensor: Sensor) -> set[str]:
        place = replace(sensor, name=None).label
        return {fold(sensor.label), fold(place), fold(place.removeprefix("x="))}

    for label in labels:
        if not any(fold(label) in spellings(sensor) for sensor in bridge.sensors):
            own = ", ".join(sensor.label for sensor in bridge.sensors) or "none"
            raise InputError(f"There is no sensor {quote(label)} to keep. The bridge has: {own}.")
    return [sensor for sensor in bridge.sensors if spellings(sensor) & set(map(fold, labels))]
