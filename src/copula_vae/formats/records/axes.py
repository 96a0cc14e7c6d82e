"""Which of a triaxial logger's channels each of the bridge's sensors reads."""

import re
from collections import Counter

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records.source import Channel
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.matrices import Matrices
from copula_vae.physics.structures.sensors import LATERAL, Sensor
from copula_vae.text import listing

# As in A1_z, A1 acc Z, A1.az, A1z and A1 vertical.
_SUFFIX = re.compile(
    r"(?i)(.+?)(?:[\W_]+(?:acc(?:el(?:eration)?)?[\W_]*|a)?|(?<=\d))"
    r"(x|y|z|vert(?:ical)?|lat(?:eral)?|trans(?:verse)?|long(?:itudinal)?)\)?"
)
_WORDS = {"ver": "z", "lat": "y", "tra": "y", "lon": "x"}
GRAVITY = (1.0, 9.81, 32.2, 981.0, 1000.0, 9810.0)  # in g, m/s², ft/s², gal, mg and mm/s²
LEVEL = 0.25  # the share of gravity that a level axis may show: a tilt of 14°


def split_axis(name: str) -> tuple[str, str]:
    """The point's name, and x, y or z if the name ends in an axis.

    >>> split_axis("A1_acc_Y"), split_axis("x=3 vertical"), split_axis("Apex")
    (('A1', 'y'), ('x=3', 'z'), ('Apex', ''))
    """
    if not (match := _SUFFIX.fullmatch(name)):
        return name, ""
    return match[1], _WORDS.get(match[2].lower()[:3], match[2].lower())


def axis_read(sensor: Sensor, bridge: Bridge) -> str:
    """In a record's axes, which have y across the bridge and z up. An FE model's may differ."""
    model = bridge.structure
    if not (isinstance(model, Matrices) and model.directions and sensor.dof):
        return "y" if sensor.direction == LATERAL else "z"
    axis = "xyz"[(model.directions[sensor.dof - 1] - 1) % 3]
    return {model.vertical: "z", "z": model.vertical}.get(axis, axis)


def station_of(sensor: Sensor) -> tuple[object, ...]:
    """The same for a vertical and a lateral sensor that one logger may serve."""
    return sensor.x, sensor.y, sensor.type, sensor.dof


def choose_axes(
    channels: list[Channel], first: Array, bridge: Bridge, notes: list[str]
) -> tuple[list[Channel], dict[str, str]]:
    """The channels without the axes that no sensor reads, and why any sensor then has none."""
    named = {s: [c for c in channels if c.name == s.label] for s in bridge.sensors}
    # Lone channels show the sign with which this logger reads gravity.
    lone = [own[0] for own in named.values() if len(own) == 1]
    sign = -1 if 0 < len(lone) < len(channels) and _gravity_on(lone, first).sum() < 0 else 1
    unused, lacking = [], {}
    for sensor, own in named.items():
        beside = [s for s in named if not named[s] and station_of(s) == station_of(sensor)]
        # A sensor with no channel of its own takes an axis of the other one at its station.
        readers = {axis_read(s, bridge): s for s in (*beside, sensor)}
        ways = {channel.direction for channel in own}
        if len(ways) < len(own) or not any(ways) or len(own) == len(readers) == 1:
            continue
        axes = _upright(own, first, sign, notes)
        for wanted, reader in readers.items():
            if kept := axes.get(wanted, axes.get("") if reader == sensor else None):
                own = [channel for channel in own if channel is not kept]
                kept.name, kept.direction = reader.label, wanted
            else:
                lacking[reader.label] = f"has no axis that is known to be {wanted.upper()}"
        unused += own
    if listed := listing((f"{c.name} {c.direction.upper()}" for c in unused), 6):
        notes.append(f"Left out, as axes that no sensor reads: {listed}.")
    return [channel for channel in channels if channel not in unused], lacking


def mark_other_directions(channels: list[Channel], bridge: Bridge) -> None:
    """The vertical is the direction that most channels have, where z has those that state none."""
    wanted = {s.label: axis_read(s, bridge) for s in bridge.sensors if not s.dof}
    counts = Counter(c.direction or "z" for c in channels if wanted.get(c.name) == "z")
    vertical = max(counts, key=lambda axis: (counts[axis], axis), default="z")
    axes = {"z": vertical, "y": "z" if vertical == "y" else "y"}
    for channel in (channel for channel in channels if channel.name in wanted):
        if channel.direction not in ("", due := axes[wanted[channel.name]]):
            channel.fault = f"has the direction {channel.direction.upper()}, not {due.upper()}"


def _gravity_on(channels: list[Channel], first: Array) -> Array:
    """Each one's steady reading as a share of gravity, if the largest is gravity; else 0."""
    medians = np.ma.median(np.ma.masked_invalid(first[:, [c.column for c in channels]]), 0)
    steady = medians.filled(0) * [channel.scale for channel in channels]
    most = np.abs(steady).max()
    return steady / most if np.isclose(most, GRAVITY, rtol=0.1).any() else 0 * steady


def _upright(own: list[Channel], first: Array, sign: int, notes: list[str]) -> dict[str, Channel]:
    """A point's channels by their axis, with z up where gravity shows it to be mounted otherwise.

    `sign` is that with which the record's other sensors read gravity.
    """
    shares = _gravity_on(own, first)
    *level, up = np.argsort(np.abs(shares), kind="stable")
    axis, way = own[up].direction, sign * round(shares[up])
    if not (way and level) or abs(shares[level[-1]]) > LEVEL or (axis in ("z", "") and way > 0):
        return {channel.direction: channel for channel in own}
    own[up].scale *= way
    notes.append(f"By gravity, the vertical of {own[up].name} is {'-' * (way < 0)}{axis.upper()}.")
    return {"z": own[up]}  # which way the other two point is not known
