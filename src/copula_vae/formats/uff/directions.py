"""Directions in a universal file's global system, as unit vectors (3,)."""

from pathlib import Path

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.options import ReadOptions
from copula_vae.formats.surveys import Values

DOMINANT = 0.75  # the share of squared motion that shows which direction was measured


def commonest_direction(points: Array) -> Array:
    """That of most of the length of the lines between nodes: the one in which they are laid out."""
    sample = points[np.unique(np.linspace(0, len(points) - 1, 40).astype(int))]
    first, second = np.triu_indices(len(sample), 1)
    lines = sample[second] - sample[first]
    lengths = np.linalg.norm(lines, axis=1)
    if not (lengths > 0).any():
        return np.eye(3)[0]
    units = lines[lengths > 0] / lengths[lengths > 0, None]
    cosines = units @ units.T
    weights = np.sign(cosines) * (abs(cosines) > np.cos(np.radians(0.3))) * lengths[lengths > 0]
    direction = weights[abs(weights).sum(axis=1).argmax()] @ units
    return positive(direction / np.linalg.norm(direction))


def positive(direction: Array) -> Array:
    """Of the two ways along a line, the one in which its main coordinate grows."""
    return np.asarray(direction * np.sign(direction[abs(direction).argmax()]))


def describe(direction: Array) -> str:
    axis = int(abs(direction).argmax())
    name = "-" * int(direction[axis] < 0) + "xyz"[axis]
    angle = np.degrees(np.arccos(min(abs(direction[axis]), 1)))
    return f"a line {angle:.1f}° off {name}" if angle > 0.05 else name


def stated_axis(options: ReadOptions) -> Array | None:
    if options.axis is None:
        return None
    return np.asarray(np.eye(3)["xyz".index(options.axis[-1])] * (-1 if "-" in options.axis else 1))


def vertical_axis(
    translation: Values, along: Array | None, options: ReadOptions, path: Path
) -> int:
    """The axis of vertical motion, from translations (modes, nodes, 3)."""
    energy = np.nansum(abs(translation) ** 2, axis=1)
    lengthwise = None if along is None else int(abs(along).argmax())
    if options.direction:
        axis = "xyz".index(options.direction)
        if axis == lengthwise:
            raise InputError(
                f"{path}: --direction {options.direction} is along the beam. "
                "Give the axis of vertical motion, or another --axis."
            )
        if not energy[:, axis].any():
            raise InputError(f"{path}: nothing moves along {options.direction}. Check --direction.")
        return axis
    if lengthwise is not None:
        energy[:, lengthwise] = 0
    shares = _shares(_shares(energy).sum(axis=0))
    if not shares.max() >= DOMINANT:
        split = ", ".join(f"{share:.0%} along {x}" for x, share in zip("xyz", shares, strict=True))
        raise InputError(f"{path}: the motion is {split}. Say which is vertical with --direction.")
    return int(shares.argmax())


def _shares(parts: Array) -> Array:
    return np.asarray(parts / np.maximum(parts.sum(axis=-1, keepdims=True), np.finfo(float).tiny))
