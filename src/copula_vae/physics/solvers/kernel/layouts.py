"""How the kernels take a system's matrices. This module alone does not import Numba."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array, Indices, Mask

PANEL = 4  # rows
# A node's four 2×2 blocks, in order: K on itself, K to the next node, and the same of M.
STIFFNESS, COUPLING, MASS, MASS_COUPLING, BLOCKS = range(5)

Unsigned = NDArray[np.uintp]  # compiled code indexes with these without a check for negatives


class Band(NamedTuple):
    """K and M as terms: a part's factor times a flattened 2×2 block, added at one place.

    Degrees of freedom are scaled to give the healthy K a unit diagonal. A held one keeps its
    place, with unit stiffness and no mass. One more part than the system's is always at 1.
    """

    nodes: int
    place: Unsigned  # (terms,): BLOCKS · node + which block
    part: Unsigned  # (terms,)
    block: Array  # (terms, 4)
    fixed: Array  # (BLOCKS · nodes, 4): what no factor scales
    varied: Unsigned  # the places that have terms
    in_stiffness: Mask  # (parts,)
    in_mass: Mask  # (parts,)
    sensor_node: Unsigned  # (sensors,)
    sensor_weights: Array  # (sensors, 4), on the dofs of that node and the next
    signed_by: Unsigned  # the sensors that decide a shape's sign
    eigenvalues: Array  # (modes,): healthy ω²
    gaps: Array  # (modes,): to the nearest other healthy ω², as a share
    energy: Array  # (modes, parts + 1): shares of strain energy
    inertia: Array  # (modes, parts + 1): shares of kinetic energy
    start: Array  # (modes, dofs): Mφ of the healthy mode
    restart: Array  # (modes, dofs): Mx for a unit blend of the modes around it


class Packed(NamedTuple):
    """The parts of K and M, in panels. Dofs with unit stiffness and no mass fill the last."""

    size: int  # without those
    stiffness: Array  # (quads, its parts, 4): each panel's columns up to its diagonal block's last
    stiffness_parts: Indices  # one past the system's last part is always at 1
    mass: Array  # the same, or (panels, its parts, 4) of the diagonal if `is_lumped`
    mass_parts: Indices
    is_lumped: bool
    start: Array  # (4 · panels,): a load that excites every wanted mode, and others little
