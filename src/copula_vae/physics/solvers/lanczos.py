"""The compiled solver for small full systems, such as reduced ones.

Numba is slow to import, so the kernel is imported late.
"""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from copula_vae.arrays import Array
from copula_vae.physics.solvers.adjoint import adjoint_vectors
from copula_vae.physics.solvers.compiled import SMALLEST_BATCH, CompiledSolver
from copula_vae.physics.solvers.dense import stacked
from copula_vae.physics.solvers.kernel.layouts import PANEL, Packed
from copula_vae.physics.solvers.solver import Modes, signed

MAX_DOFS = 400
ROUNDING = 1e-13  # of the largest mass: a coupling that is no larger is none
SHIFT = 1e-8  # the share by which a shift misses its eigenvalue, so that K - σM has an inverse
ENTRIES_PER_CALL = 2**24  # of all states' matrices, which bounds memory
TRIALS, SCATTER = 32, 0.3  # the factors that the number of steps is tuned on, and their log's sd
TUNED = 0.95  # the share of those that ever pass which must pass at once


class LanczosSolver(CompiledSolver):
    """Lanczos's method on K⁻¹M, with the same number of steps for every state."""

    @cached_property
    def parts(self) -> tuple[Tensor, Tensor]:
        """Those of K and of M, each (parts + 1, size, size). Only gradients need them kept."""
        system = self.task.system
        stiffness, mass = stacked(system.stiffness, system), stacked(system.mass, system)
        return torch.from_numpy(stiffness), torch.from_numpy(mass)

    @cached_property
    def packed(self) -> Packed:
        system = self.task.system
        stiffness, mass = stacked(system.stiffness, system), stacked(system.mass, system)
        return _pack(stiffness, mass, self.task.n_modes)

    @cached_property
    def steps(self) -> tuple[int, int]:
        """How many steps a solve takes, and how many if it is tried again.

        They are the same for every state, so that results are smooth in the factors.
        """
        n_modes, size = self.task.n_modes, self.packed.size
        z = np.random.default_rng(0).lognormal(0, SCATTER, (TRIALS, len(self.task.system.parts)))

        def passes(steps: int) -> int:
            return int(self.iterate(torch.from_numpy(z), steps)[2].sum())

        enough = TUNED * passes(most := min(size, 6 * n_modes + 60))
        least = next((n for n in range(n_modes, most, 2) if passes(n) >= enough), most)
        return min(least + 1, most), min(2 * least, size)

    def iterate(self, z: Tensor, steps: int) -> tuple[Tensor, Tensor, Tensor]:
        """ω² (batch, modes), whole modes (batch, modes, size), and which states passed."""
        from copula_vae.physics.solvers.kernel import krylov

        return krylov.lowest_modes(self.packed, z, self.task.n_modes, steps)

    def attempt(self, factors: Tensor) -> tuple[Tensor, ...]:
        batches = factors.split(max(SMALLEST_BATCH, ENTRIES_PER_CALL // self.packed.size**2))
        results = zip(*map(super().attempt, batches), strict=True)
        frequencies, shapes, solved = map(torch.cat, results)
        return frequencies, signed(shapes, self.dense.signed_by), solved

    def solve(self, z: Tensor, keep_vectors: bool) -> tuple[Tensor, ...]:
        steps, more = self.steps
        values, vectors, solved = self.iterate(z, steps)
        if more > steps and (failed := ~solved).any():
            values[failed], vectors[failed], solved[failed] = self.iterate(z[failed], more)
        return values.sqrt() / (2 * math.pi), vectors @ self.dense.readout.T, solved, vectors

    def differentiate(self, z: Tensor, frequencies: Tensor, vectors: Tensor, d: Modes) -> Tensor:
        from copula_vae.physics.solvers.kernel import krylov

        def respond(values: Tensor, loads: Tensor) -> Tensor:
            return krylov.responses(self.packed, z, (1 + SHIFT) * values, loads)

        (stiffness, mass), in_mass = self.parts, torch.from_numpy(self.packed.mass_parts)
        # Few parts have mass, so each one's Mφ is cheaper than the states' whole matrices.
        by_part = torch.einsum("bjr,prs->bpjs", vectors, mass[in_mass])
        weights = nn.functional.pad(z, (0, 1), value=1.0)[:, in_mass, None, None]
        d = Modes(d.frequencies, d.shapes @ self.dense.readout)
        u, v = adjoint_vectors(Modes(frequencies, vectors), (weights * by_part).sum(1), d, respond)
        gradient = (u.mT @ vectors).flatten(1) @ stiffness.flatten(1).T
        gradient[:, in_mass] += (v[:, None] * by_part).sum((2, 3))
        return gradient[:, :-1]


def _pack(stiffness: Array, mass: Array, n_modes: int) -> Packed:
    """From each part's matrices (parts + 1, size, size)."""
    size, spare = stiffness.shape[1], -stiffness.shape[1] % PANEL
    start = np.pad(_start(stiffness.sum(0), mass.sum(0), n_modes), (0, spare))
    stiffness, mass = (np.pad(a, ((0, 0), (0, spare), (0, spare))) for a in (stiffness, mass))
    stiffness[-1, size:, size:] = np.eye(spare)
    in_stiffness, in_mass = (np.flatnonzero(a.any((1, 2))) for a in (stiffness, mass))
    stiffness, mass = stiffness[in_stiffness], mass[in_mass]
    is_lumped = bool(abs(np.triu(mass, 1)).max() <= ROUNDING * mass.max())
    diagonal = mass.diagonal(axis1=1, axis2=2).reshape(len(mass), -1, PANEL).swapaxes(0, 1)
    mass = diagonal.copy() if is_lumped else _panels(mass)
    return Packed(size, _panels(stiffness), in_stiffness, mass, in_mass, is_lumped, start)


def _panels(parts: Array) -> Array:
    ends = range(PANEL, parts.shape[1] + 1, PANEL)
    quads = np.concatenate([parts[:, end - PANEL : end, :end] for end in ends], 2)
    return quads.transpose(2, 0, 1).copy()


def _start(stiffness: Array, mass: Array, n_modes: int) -> Array:
    root = np.linalg.cholesky(stiffness)
    flexibility, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, mass).T))
    # Irregular weights, so that no symmetry of the bridge hides a mode.
    irregular = 1 + 0.4 * np.sin(np.arange(len(mass)))
    return root @ vectors @ (irregular * np.minimum(flexibility / flexibility[-n_modes], 1) ** 2)
