"""The ways in which a member's elements deform, so that damage can soften each on its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask

# The fourth is the slab's bending beside a girder. A pier's stretching counts as bending.
BENDING, SHEAR, TWIST, ACROSS, SIDEWAYS = range(5)


class Strains(NamedTuple):
    """A stiffness as Σ bbᵀ, with a b for each element and each way in which it deforms."""

    part: Indices  # (strains,): into the structure's parts
    dofs: Indices  # (strains, 4)
    weights: Array  # (strains, 4): each b, on those dofs
    way: Indices  # (strains,): BENDING, SHEAR, TWIST, ACROSS or SIDEWAYS
    # (strains, 2): the flexibility that bending and that shear give each, as shares of the model's.
    # A real section has the second even where the model lacks it.
    flexibility: Array
    reach: Array  # (strains, 2): where its element starts and ends, in m

    @staticmethod
    def of(
        part: Any, dofs: Indices, weights: Array, way: int, reach: Array, flexibility: Any = 0.0
    ) -> "Strains":
        """One for each element, on `dofs` (elements, 2 or 4)."""
        count, wider = len(dofs), ((0, 0), (0, 4 - dofs.shape[1]))
        return Strains(
            np.broadcast_to(part, count),
            np.pad(dofs, wider, "edge"),
            np.pad(weights, wider),
            np.full(count, way),
            np.broadcast_to(flexibility, (count, 2)),
            reach,
        )

    @staticmethod
    def join(pieces: Sequence["Strains"]) -> "Strains":
        return Strains(*map(np.concatenate, zip(*pieces, strict=True)))

    def select(self, kept: Mask) -> "Strains":
        return Strains._make(array[kept] for array in self)
