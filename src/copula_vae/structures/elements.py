"""Euler–Bernoulli beam elements with cubic Hermite shape functions.

Node i has degrees of freedom 2i (displacement w) and 2i + 1 (rotation dw/dx).
"""

from collections.abc import Sequence

import numpy as np

from copula_vae.arrays import Array
from copula_vae.structures.girder import Section
from copula_vae.structures.sensors import Sensor

# ∫ N''ᵀN'', ∫ NᵀN and ∫ N'ᵀN' over an element of unit length.
BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]], float)
TRANSLATION = (
    np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
)
ROTATION = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]) / 30


def element_matrices(section: Section, h: float, rotary_inertia: bool) -> tuple[Array, Array]:
    """The stiffness and the mass, both (4, 4), of an element that is `h` m long."""
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    inertia = section.A * h * TRANSLATION + rotary_inertia * section.I / h * ROTATION
    return section.E * section.I / h**3 * BENDING * units, section.density * inertia * units


def readout(nodes: Array, sensors: Sequence[Sensor]) -> Array:
    """The shape functions, or their slopes, at each sensor: (sensors, dofs)."""
    rows = np.zeros((len(sensors), 2 * len(nodes)))
    for row, sensor in zip(rows, sensors, strict=True):
        assert sensor.x is not None
        e = np.searchsorted(nodes[1:-1], sensor.x, side="right")
        h = nodes[e + 1] - nodes[e]
        s = (sensor.x - nodes[e]) / h
        if sensor.type == "rotation":
            values = (
                6 * s * (s - 1) / h,
                (1 - s) * (1 - 3 * s),
                6 * s * (1 - s) / h,
                s * (3 * s - 2),
            )
        else:
            values = (
                (1 - s) ** 2 * (1 + 2 * s),
                h * s * (1 - s) ** 2,
                s**2 * (3 - 2 * s),
                h * s**2 * (s - 1),
            )
        row[2 * e : 2 * e + 4] = values
    return rows
