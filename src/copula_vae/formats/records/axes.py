"""Which of a triaxial sensor's channels is the one that the bridge's sensor reads."""

import re
from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records.source import Channel
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.matrices import Matrices
from copula_vae.physics.structures.sensors import Sensor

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


def gravity_on(channels: dict[int, Channel], first: Array) -> dict[int, float]:
    """Each one's steady reading as a share of gravity, if the largest is gravity; else 0."""
    medians = np.ma.median(np.ma.masked_invalid(first[:, list(channels)]), 0).filled(0)
    steady = medians * [channel.scale for channel in channels.values()]
    most = np.abs(steady).max()
    is_gravity = np.isclose(most, GRAVITY, rtol=0.1).any()
    return dict(zip(channels, steady / most if is_gravity else 0 * steady, strict=True))


def upright(own: dict[int, Channel], first: Array, sign: int) -> tuple[dict[int, Channel], str]:
    """A point's axes with z up, where gravity shows that it is mounted otherwise; and a remark.

    `sign` is that with which the record's other sensors read gravity.
    """
    shares = gravity_on(own, first)
    *level, up = sorted(own, key=lambda i: abs(shares[i]))
    axis, way = own[up].direction, sign * round(shares[up])
    if not way or abs(shares[level[-1]]) > LEVEL or (axis in ("z", "") and way > 0):
        return own, ""
    # Which way the other two point is not known, so they get directions that no sensor reads.
    turned = {i: replace(own[i], direction=f"level {own[i].direction}") for i in level}
    turned[up] = replace(own[up], direction="z", scale=way * own[up].scale)
    return turned, f"By gravity, the vertical of {own[up].name} is {'-' * (way < 0)}{axis.upper()}."


def axis_read(sensor: Sensor, bridge: Bridge) -> str:
    """In a record's axes, which have z up. An FE model may have another axis up."""
    model = bridge.structure
    if not (isinstance(model, Matrices) and model.directions and sensor.dof):
        return "z"
    axis = "xyz"[(model.directions[sensor.dof - 1] - 1) % 3]
    return {model.vertical: "z", "z": model.vertical}.get(axis, axis)
