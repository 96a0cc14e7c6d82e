"""A small system laid out for the Lanczos kernel, in panels of four rows."""

from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices

PANEL = 4
ROUNDING = 1e-13  # of the largest mass: a coupling that is no larger is none


class Packed(NamedTuple):
    """The parts of K and M. Dofs with unit stiffness and no mass fill the last panel."""

    size: int  # without those
    stiffness: Array  # (quads, its parts, 4): each panel's columns up to its diagonal block's last
    stiffness_parts: Indices  # one past the system's last part is always at 1
    mass: Array  # the same, or (panels, its parts, 4) of the diagonal if `is_lumped`
    mass_parts: Indices
    is_lumped: bool
    start: Array  # (4 · panels,): a load that excites every wanted mode, and others little


def pack(stiffness: Array, mass: Array, n_modes: int) -> Packed:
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
