"""The compiled solver for a chain of nodes with two dofs each, such as a beam.

Its cost is linear in the size of the mesh. Numba is slow to import, so the kernel is imported late.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array, Indices
from copula_vae.physics.solvers.compiled import CompiledSolver
from copula_vae.physics.solvers.dense import DenseSolver
from copula_vae.physics.solvers.kernel.layouts import BLOCKS, MASS, STIFFNESS, Band
from copula_vae.physics.solvers.solver import Modes, Task
from copula_vae.physics.structures.system import System, Terms

MAX_DOFS = 2000  # since its first guesses, and its failures, need `eigh`
# A restart vector blends the healthy modes this near in number, and those within this ratio in ω².
# Simple spans share no motion, so the blend must reach each span whose mode may come next.
NEIGHBOURS, NEAR_RATIO = 3, 2.0
HIGHER_MODES = 40  # that are solved for, to blend


class BandedSolver(CompiledSolver):
    """Rayleigh-quotient iteration on block-tridiagonal matrices, from the healthy modes."""

    @cached_property
    def band(self) -> Band:
        return _pack(self.task)

    def solve(self, z: Tensor, keep_vectors: bool) -> tuple[Tensor, ...]:
        from copula_vae.physics.solvers.kernel import rayleigh

        return rayleigh.solve(self.band, z, keep_vectors)

    def differentiate(self, z: Tensor, frequencies: Tensor, vectors: Tensor, d: Modes) -> Tensor:
        from copula_vae.physics.solvers.kernel import rayleigh

        return rayleigh.differentiate(self.band, z, frequencies, vectors, d)


def is_banded(system: System) -> bool:
    """Whether dofs come in pairs that touch the next pair alone, in K, M and each sensor's row."""
    if system.size % 2 or not 4 <= system.size <= MAX_DOFS:
        return False
    if any((abs(t.row // 2 - t.column // 2) > 1).any() for t in (system.stiffness, system.mass)):
        return False
    sensor, dof = np.nonzero(system.readout)
    return bool((dof // 2 - _sensor_nodes(system)[sensor] <= 1).all())


def _pack(task: Task) -> Band:
    system, n_modes = task.system, task.n_modes
    nodes, n_parts = system.size // 2, len(system.parts)
    scale = system.free / np.sqrt(np.where(system.free, system.stiffness.diagonal(system.size), 1))
    blocks = np.zeros((BLOCKS * nodes, n_parts + 1, 2, 2))
    blocks[STIFFNESS::BLOCKS, -1] = ~system.free.reshape(nodes, 2, 1) * np.eye(2)
    for first, terms in ((STIFFNESS, system.stiffness), (MASS, system.mass)):
        part, row, column, value = terms.select(terms.column // 2 >= terms.row // 2)
        place = BLOCKS * (row // 2) + first + column // 2 - row // 2
        np.add.at(blocks, (place, part, row % 2, column % 2), value * scale[row] * scale[column])
    place, part = np.nonzero(blocks[:, :-1].any((2, 3)))
    sensor_node = _sensor_nodes(system)

    eigenvalues, shapes = _healthy(task, min(n_modes + HIGHER_MODES, system.n_modes))
    steps = np.diff(eigenvalues, prepend=0, append=np.inf)
    loads = shapes @ system.mass.dense(system.size) * scale
    # Irregular weights, so that no symmetry of the bridge hides a mode from the blend.
    offset = np.arange(len(eigenvalues)) - np.arange(n_modes)[:, None]
    is_near = abs(np.log(eigenvalues / eigenvalues[:n_modes, None])) < np.log(NEAR_RATIO)
    blend = (
        (is_near | (abs(offset) <= NEIGHBOURS)) * (1 + 0.4 * np.sin(1 + offset)) / (1 + abs(offset))
    )
    blend /= np.linalg.norm(blend, axis=1, keepdims=True)

    band = Band(
        nodes=nodes,
        place=place.astype(np.uintp),
        part=part.astype(np.uintp),
        block=blocks[place, part].reshape(-1, 4),
        fixed=blocks[:, -1].reshape(-1, 4),
        varied=np.unique(place).astype(np.uintp),
        in_stiffness=np.isin(np.arange(n_parts), system.stiffness.part),
        in_mass=np.isin(np.arange(n_parts), system.mass.part),
        sensor_node=sensor_node.astype(np.uintp),
        sensor_weights=np.take_along_axis(
            system.readout * scale, 2 * sensor_node[:, None] + np.arange(4), axis=1
        ),
        signed_by=np.array(task.signed_by, dtype=np.uintp),
        eigenvalues=eigenvalues[:n_modes],
        gaps=(np.minimum(steps[:-1], steps[1:]) / eigenvalues)[:n_modes],
        energy=_shares(system.stiffness, shapes[:n_modes], n_parts),
        inertia=_shares(system.mass, shapes[:n_modes], n_parts),
        start=loads[:n_modes],
        restart=blend @ loads,
    )
    # One memory layout, so one compiled kernel, for every bridge.
    return Band._make([nodes, *(np.array(array, order="C") for array in band[1:])])


def _sensor_nodes(system: System) -> Indices:
    return np.minimum((system.readout != 0).argmax(1) // 2, system.size // 2 - 2)


def _shares(terms: Terms, shapes: Array, n_parts: int) -> Array:
    """Each part's share of φᵀAφ, (modes, parts + 1)."""
    products = shapes[:, terms.row] * terms.value * shapes[:, terms.column]
    sums = np.array([np.bincount(terms.part, row, n_parts + 1) for row in products])
    return sums / sums.sum(1, keepdims=True)


def _healthy(task: Task, n_modes: int) -> tuple[Array, Array]:
    """ω² (modes,) and mass-normalised shapes (modes, dofs)."""
    system = replace(task.system, readout=np.eye(task.system.size))
    solver = DenseSolver(replace(task, system=system, n_modes=n_modes, signed_by=()))
    frequencies, shapes = solver(torch.ones(1, len(system.parts), dtype=torch.float64))
    return (2 * math.pi * frequencies[0].numpy()) ** 2, shapes[0].numpy()
