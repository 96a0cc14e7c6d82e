"""The modes after a change to a few strains, by Rayleigh–Ritz."""

import numpy as np
import torch

from copula_vae.arrays import Array, Indices
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.solvers.decoder import COSTLY
from copula_vae.physics.solvers.pencil import NO_MASS, Pencil, Sparse
from copula_vae.physics.structures.symmetric import lu_factors
from copula_vae.physics.unknowns.factors import Factors

FURTHER_MODES = 8  # in the basis, above those that are solved for
DEPENDENT = 1e-9  # a direction with less of the energy than this adds nothing to the basis
PATTERNS = 4  # that stand for a zone's matrix


class Ritz:
    """Solves K - Σ gᵢbᵢbᵢᵀ on the healthy modes and the static responses to the strains bᵢ.

    That is Dickens and Wilson's (1980) static correction, which errs only by the inertia of the
    modes that are left out.
    """

    def __init__(self, bridge: Bridge, state: Array) -> None:
        """About this `state` (unknowns,) of the bridge."""

        self.n_modes, factors = bridge.n_modes, Factors(bridge.unknowns)
        self.whole = whole = bridge.structure.assemble(bridge.sensors, bridge.n_modes)
        reduction = bridge.reduction if whole.size >= COSTLY and not _has_rows(bridge) else None
        system = (reduction or whole).varying(factors.parts, factors.reference)
        relative = factors(torch.from_numpy(state)).numpy()
        self.factors = dict(zip(factors.parts, relative * factors.reference, strict=True))
        self.free, self._pencil = system.free, Pencil(system)
        self._relative = dict(zip(factors.parts, relative, strict=True))
        self._stiffness, self._mass = self._pencil.stiffness(relative), self._pencil.mass(relative)
        self._solve = lu_factors(self._stiffness).solve
        self._readout = system.readout[:, system.free]
        self._basis = self._lowest(relative)  # (free dofs, modes), each of unit strain energy
        self.vectors = self._basis[:, : self.n_modes]
        self._lengths = np.sqrt((self.vectors * (self._mass @ self.vectors)).sum(0))
        self.frequencies: Array = 1 / (2 * np.pi * self._lengths)

    def rows(self, dofs: Indices, weights: Array) -> Array:
        """Strains (count, free dofs), from their `weights` on the whole system's `dofs`."""
        rows = np.zeros((len(dofs), self.whole.size))
        np.add.at(rows, (np.arange(len(dofs))[:, None], dofs), weights)
        return rows[:, self.free]

    def part(self, name: str) -> Sparse:
        """The stiffness of one part, on the free dofs."""
        own = np.array([factor * (part == name) for part, factor in self._relative.items()])
        return self._pencil.stiffness(own) - self._pencil.stiffness(0 * own)

    def patterns(self, matrix: Sparse) -> Array:
        """The strains (count, free dofs) of a stiffness that the modes load, the most first."""
        return _strains(matrix, self.vectors)[:PATTERNS]

    def tension(self, cable: Sparse) -> Array:
        """The strains (count, free dofs) of a cable's geometric stiffness (dofs, dofs).

        They cover the whole basis, since a slack cable's higher modes come down among the lowest.
        """
        return _strains(cable.tocsr()[self.free][:, self.free], self._basis)

    def energies(self, rows: Array) -> Array:
        """The share (modes, count) of each mode's strain energy that is in each strain."""
        return np.asarray((rows @ self.vectors).T ** 2)

    def modes(self, rows: Array, lost: Array) -> tuple[Array, Array]:
        """Frequencies and shapes, as each strain loses the shares `lost` (cases, count or 1)."""
        basis = np.hstack([self._basis, self._solve(rows.T)])
        energies = basis.T @ (self._stiffness @ basis)
        scale = energies.diagonal().clip(min=1e-300) ** -0.5
        sizes, axes = np.linalg.eigh(energies * scale * scale[:, None])
        basis = basis * scale @ (axes / np.sqrt(abs(sizes) + 1e-300))[:, sizes > DEPENDENT]
        strains = rows @ basis
        stiffness = np.eye(basis.shape[1]) - strains.T * lost[:, None] @ strains
        sizes, axes = np.linalg.eigh(stiffness)
        root = axes.mT / np.sqrt(sizes.clip(min=DEPENDENT))[..., None]  # or else it has buckled
        flexibility, vectors = np.linalg.eigh(root @ (basis.T @ (self._mass @ basis)) @ root.mT)
        flexibility = flexibility[:, ::-1][:, : self.n_modes]
        vectors = vectors.mT[:, ::-1][:, : self.n_modes] @ root / np.sqrt(flexibility)[..., None]
        return flexibility**-0.5 / (2 * np.pi), vectors @ (self._readout @ basis).T

    def read(self, readout: Sparse) -> Array:
        """The healthy shapes (modes, sensors) at other sensors, on the scale of `modes`."""
        return np.asarray((readout[:, self.free] @ (self.vectors / self._lengths)).T)

    def _lowest(self, relative: Array) -> Array:
        count = self.n_modes + FURTHER_MODES
        if self._pencil.size > 8 * count:
            values, vectors = self._pencil.lowest_modes(relative, min(count, self.whole.n_modes))
            return np.asarray(vectors / np.sqrt(values))
        from scipy.linalg import eigh

        flexibility, vectors = eigh(self._mass.toarray(), self._stiffness.toarray())
        return np.asarray(vectors[:, flexibility > NO_MASS * flexibility[-1]][:, ::-1][:, :count])


def _strains(matrix: Sparse, vectors: Array) -> Array:
    """Rows bᵢ, the most loaded first, for which Σ bᵢbᵢᵀ acts on `vectors` as the `matrix` does."""
    forces = matrix @ vectors
    energies, mixes = np.linalg.eigh(vectors.T @ forces)
    kept = np.flatnonzero(energies > DEPENDENT * abs(energies).max())[::-1]
    return np.asarray((forces @ mixes[:, kept] / np.sqrt(energies[kept])).T)


def _has_rows(bridge: Bridge) -> bool:
    """Whether any cause is given on the structure's own dofs, which a reduced system lacks."""
    structure = bridge.structure
    return bool(structure.restraints or structure.cables or structure.strains(bridge.n_modes))
