"""Euler–Bernoulli beam elements with cubic Hermite shape functions.

Node i has degrees of freedom 2i (displacement w) and 2i + 1 (rotation dw/dx).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge, Sensor
from copula_vae.errors import InputError
from copula_vae.structures.mesh import place_nodes, section_at

# ∫ N''ᵀN'', ∫ NᵀN and ∫ N'ᵀN' over an element of unit length.
BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]], float)
TRANSLATION = (
    np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
)
ROTATION = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]) / 30


@dataclass(frozen=True)
class Assembly:
    """K(z) = Σₑ z[zone[e]] · stiffness[e] + diag(springs), and M, before supports are held."""

    nodes: Array  # (elements + 1,), m
    stiffness: Array  # (elements, 4, 4), healthy
    zone: NDArray[np.intp]  # (elements,); the number of zones marks an element outside them all
    springs: Array  # (dofs,)
    mass: Array  # (dofs, dofs), banded
    free: NDArray[np.bool_]  # (dofs,)
    readout: Array  # (sensors, dofs): what each sensor reads of a displacement field


def assemble(bridge: Bridge) -> Assembly:
    nodes = place_nodes(bridge)
    lengths = np.diff(nodes)
    middles = nodes[:-1] + lengths / 2
    dofs = 2 * len(nodes)

    stiffness = np.empty((len(lengths), 4, 4))
    mass = np.zeros((dofs, dofs))
    for e, (h, index) in enumerate(zip(lengths, section_at(bridge, middles), strict=True)):
        section = bridge.sections[index]
        units = np.outer([1, h, 1, h], [1, h, 1, h])
        stiffness[e] = section.E * section.I / h**3 * BENDING * units
        inertia = section.A * h * TRANSLATION + bridge.rotary_inertia * section.I / h * ROTATION
        mass[2 * e : 2 * e + 4, 2 * e : 2 * e + 4] += section.density * inertia * units

    for point in bridge.masses:
        w = 2 * np.abs(nodes - point.x).argmin()
        mass[w, w] += point.kg

    springs, free = np.zeros(dofs), np.ones(dofs, dtype=bool)
    for support in bridge.supports:
        w = 2 * np.abs(nodes - support.x).argmin()
        springs[w : w + 2] += support.vertical, support.rotational
        free[w] &= support.type == "spring"
        free[w + 1] &= support.type != "fixed"
    if bridge.n_modes > free.sum():
        raise InputError(
            f"modes: {bridge.n_modes} is more than the {free.sum()} that a mesh of "
            f"{len(lengths)} elements has. Ask for fewer modes or more elements."
        )

    zone = np.searchsorted(bridge.zone_edges, middles) - 1
    zone[zone < 0] = bridge.n_zones
    return Assembly(nodes, stiffness, zone, springs, mass, free, readout(nodes, bridge.sensors))


def readout(nodes: Array, sensors: Sequence[Sensor]) -> Array:
    """The shape functions, or their slopes, at each sensor: (sensors, dofs)."""
    rows = np.zeros((len(sensors), 2 * len(nodes)))
    for row, sensor in zip(rows, sensors, strict=True):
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
