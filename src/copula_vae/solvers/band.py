"""A beam's matrices in the layout of the banded solver, with its starting guesses."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.solvers.dense import DenseSolver
from copula_vae.structures.assembly import Assembly

NEIGHBOURS = 3  # healthy modes on each side that make up a restart vector


class Band(NamedTuple):
    """2×2 blocks are flattened, and element i joins node i to the next; the last is empty.

    Degrees of freedom are scaled to give the healthy K a unit diagonal. A held one keeps its
    place, with unit stiffness and no mass.
    """

    zone: NDArray[np.uintp]  # (nodes,): each element's
    near: Array  # (nodes, 4): element stiffness at its first node
    across: Array  # (nodes, 4): between its nodes
    far: Array  # (nodes, 4): at its second node
    supports: Array  # (nodes, 4): the stiffness that z does not scale
    mass: Array  # (nodes, 4)
    mass_across: Array  # (nodes, 4)
    sensor_element: NDArray[np.uintp]  # (sensors,)
    sensor_weights: Array  # (sensors, 4), on that element's degrees of freedom
    signed_by: NDArray[np.uintp]  # the sensors that decide a shape's sign
    eigenvalues: Array  # (modes,): healthy ω²
    gaps: Array  # (modes,): to the nearest other healthy ω², as a share
    energy: Array  # (modes, zones + 1): shares of strain energy; the last is outside the zones
    start: Array  # (modes, dofs): Mφ of the healthy mode
    restart: Array  # (modes, dofs): Mx for a unit blend of the modes around it


def pack(assembly: Assembly, n_zones: int, n_modes: int, signed_by: tuple[int, ...]) -> Band:
    free, nodes = assembly.free, len(assembly.nodes)
    element_dofs = 2 * np.arange(nodes - 1)[:, None] + np.arange(4)
    diagonal = assembly.springs.copy()
    np.add.at(diagonal, element_dofs, assembly.stiffness.diagonal(axis1=1, axis2=2))
    scale = free / np.sqrt(diagonal)

    stiffness = np.zeros((nodes, 4, 4))
    stiffness[:-1] = assembly.stiffness * scale[element_dofs, None] * scale[element_dofs][:, None]
    supports = np.where(free, assembly.springs / diagonal, 1).reshape(nodes, 2, 1) * np.eye(2)
    mass = np.pad(assembly.mass * np.outer(scale, scale), (0, 2)).reshape(nodes + 1, 2, -1, 2)
    node = np.arange(nodes)
    sensor_element = np.minimum((assembly.readout != 0).argmax(1) // 2, nodes - 2)

    eigenvalues, shapes = _healthy(assembly, n_zones, min(n_modes + NEIGHBOURS, int(free.sum())))
    ends = shapes[:n_modes, element_dofs]
    energy = np.einsum("mei,eij,mej->me", ends, assembly.stiffness, ends)
    energy = energy @ np.eye(n_zones + 1)[assembly.zone] / eigenvalues[:n_modes, None]
    energy[:, -1] = 1 - energy[:, :-1].sum(1)
    steps = np.diff(eigenvalues, prepend=0, append=np.inf)
    loads = shapes @ assembly.mass * scale
    # Irregular weights, so that no symmetry of the bridge hides a mode from the blend.
    offset = np.arange(len(eigenvalues)) - np.arange(n_modes)[:, None]
    blend = (abs(offset) <= NEIGHBOURS) * (1 + 0.4 * np.sin(1 + offset)) / (1 + abs(offset))
    blend /= np.linalg.norm(blend, axis=1, keepdims=True)

    band = Band(
        zone=np.append(assembly.zone, n_zones).astype(np.uintp),
        near=stiffness[:, :2, :2].reshape(nodes, 4),
        across=stiffness[:, :2, 2:].reshape(nodes, 4),
        far=stiffness[:, 2:, 2:].reshape(nodes, 4),
        supports=supports.reshape(nodes, 4),
        mass=mass[node, :, node].reshape(nodes, 4),
        mass_across=mass[node, :, node + 1].reshape(nodes, 4),
        sensor_element=sensor_element.astype(np.uintp),
        sensor_weights=np.take_along_axis(
            assembly.readout * scale, element_dofs[sensor_element], axis=1
        ),
        signed_by=np.array(signed_by, dtype=np.uintp),
        eigenvalues=eigenvalues[:n_modes],
        gaps=(np.minimum(steps[:-1], steps[1:]) / eigenvalues)[:n_modes],
        energy=energy,
        start=loads[:n_modes],
        restart=blend @ loads,
    )
    # One memory layout, so one compiled kernel, for every bridge.
    return Band._make(np.array(array, order="C") for array in band)


def _healthy(assembly: Assembly, n_zones: int, n_modes: int) -> tuple[Array, Array]:
    """ω² (modes,) and mass-normalised shapes (modes, dofs)."""
    solver = DenseSolver(replace(assembly, readout=np.eye(len(assembly.free))), n_modes)
    frequencies, shapes = solver(torch.ones(1, n_zones, dtype=torch.float64))
    return (2 * math.pi * frequencies[0].numpy()) ** 2, shapes[0].numpy()
