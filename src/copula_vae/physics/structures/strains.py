"""The ways in which a girder's elements deform, so that damage can soften each on its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.elements import shear_ratio
from copula_vae.physics.structures.girder import Girder

SHEAR_FACTOR = 3.0  # a section's area over its shear area, where the file gives none
BENDING, SHEAR, TWIST, ACROSS = range(4)  # the last is the slab's bending beside a girder


class Strains(NamedTuple):
    """One zone's stiffness as Σ bbᵀ, with a b for each element and each way in which it deforms."""

    dofs: Indices  # (strains, 4)
    weights: Array  # (strains, 4): each b, on those dofs
    way: Indices  # (strains,): BENDING, SHEAR, TWIST or ACROSS
    # (strains, 2): the flexibility that bending and that shear give each, as shares of the model's.
    # A real section has the second even where the model lacks it.
    flexibility: Array
    reach: Array  # (strains, 2): where its element starts and ends, as shares of the zone


def girder_strains(
    girder: Girder,
    nodes: Array,
    dofs: Indices,
    twists: Indices | None = None,
    slabs: Sequence[tuple[Indices, Array]] = (),
) -> list[Strains]:
    """For each zone. `dofs` (nodes, 2) move and turn each node, and `twists` (nodes,) twist it.

    `slabs` has the dofs and weights (nodes, 4) of the slab's strips on either side.
    """
    lengths = np.diff(nodes)
    middles = nodes[:-1] + lengths / 2
    sections, found = girder.sections_at(middles), []
    for zone, start in enumerate(girder.zone_edges[:-1]):
        rows: list[tuple[Any, ...]] = []
        for e in np.flatnonzero(girder.zone_at(middles) == zone):
            section, h, own = sections[e], lengths[e], dofs[e : e + 2].ravel()
            bending, shear = section.E * section.I, shear_ratio(section, h)
            real = shear or 12 * bending * SHEAR_FACTOR / (section.shear_modulus * section.A * h**2)
            reach = (nodes[e : e + 2] - start) / (girder.zone_edges[zone + 1] - start)
            curving = np.sqrt(bending / h) * np.array([0, -1, 0, 1])
            sliding = np.sqrt(12 * bending / (1 + shear) / h**3) * np.array([1, h / 2, -1, h / 2])
            rows.append((own, curving, BENDING, (1, 0), reach))
            rows.append((own, sliding, SHEAR, np.divide((1, real), 1 + shear), reach))
            if twists is not None:
                twisting = np.sqrt(section.shear_modulus * (section.J or 0) / h)
                ends = twists[e : e + 2].repeat(2)
                rows.append((ends, twisting * np.array([1, 0, -1, 0]), TWIST, (0, 0), reach))
            rows += [(on[e], weights[e], ACROSS, (0, 0), reach) for on, weights in slabs]
        found.append(Strains(*map(np.array, zip(*rows, strict=True))))
    return found
