"""The stays and hangers of an FE model: the members that their tension holds straight.

The geometric stiffness G comes whole. A cable shares its end nodes with a deck, a tie or a pylon,
which have axial forces too, so its own share of G is found from the nodes between its ends.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import block_array, coo_array, eye_array
from scipy.sparse.csgraph import connected_components

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.physics.structures.symmetric import lu_factors

TAUT = 0.1  # the least share of a cable's strain energy, under a spread load, that is G's
ROUNDING = 1e-4  # of K's diagonal: what an export with few digits leaves outside the zones
AXIAL = 1e-5  # the share of K that is added to G, which may have no stiffness along a cable


def find_cables(
    stiffness: Any, geometric: Any, zones: Mapping[str, Array], node: Indices, free: Mask
) -> dict[str, Any]:
    """Each cable's geometric stiffness (dofs, dofs), named after its zone.

    The matrices are sparse. `zones` has the diagonal of each zone's matrix, and `node` (dofs,)
    numbers each dof's node.
    """

    def on_nodes_of(dofs: Mask) -> Mask:
        return np.isin(node, node[dofs]) & free

    rest = stiffness.diagonal() - geometric.diagonal() - sum(zones.values())
    parts = {name: on_nodes_of(diagonal > 0) for name, diagonal in zones.items()}
    parts[""] = on_nodes_of(rest > ROUNDING * stiffness.diagonal())
    is_shared, is_inner = sum(parts.values()) > 1, on_nodes_of(geometric.diagonal() > 0)
    for dofs in parts.values():
        own = dofs & ~is_shared if (dofs & ~is_shared).any() else dofs
        if not _is_taut(stiffness[own][:, own], geometric[own][:, own]):
            is_inner &= ~dofs  # cables end on it
    inner = np.flatnonzero(is_inner)
    a, b = node[inner[np.array(stiffness[inner][:, inner].nonzero())]]
    piece = connected_components(coo_array((np.ones(len(a)), (a, b)), stiffness.shape))[1]
    by_zone: dict[str, list[Any]] = {}
    for label in dict.fromkeys(piece[node[inner]]):
        own = inner[piece[node[inner]] == label]
        cable = _share(stiffness, geometric, own)
        by_zone.setdefault(_zone_of(parts, own, cable), []).append(cable)
    found = {}
    for zone, cables in by_zone.items():
        for k, cable in enumerate(cables, 1):
            numbered = f"cable {k} of {zone}" if zone else f"cable {k}"
            found[zone if zone and len(cables) == 1 else numbered] = cable
    return found


def _zone_of(parts: dict[str, Mask], inner: Indices, cable: Any) -> str:
    """The part with most of its inner dofs, or else one that is a spring at its ends, or ""."""
    is_elsewhere = cable.diagonal() == 0
    ranks = {
        name: dofs[inner].sum() + (dofs.any() and not dofs[is_elsewhere].any())
        for name, dofs in parts.items()
    }
    return max(ranks, key=ranks.__getitem__) if any(ranks.values()) else ""


def _is_taut(stiffness: Any, geometric: Any) -> bool:
    """Whether tension does much to carry a load on these dofs, with all others held."""
    load = geometric.diagonal().clip(min=0)
    if not load.any():
        return False
    # An even load could lie along an inclined cable.
    sag = lu_factors(stiffness).solve(load * np.random.default_rng(0).random(len(load)))
    return bool(sag @ (geometric @ sag) > TAUT * (sag @ (stiffness @ sag)))


def _share(stiffness: Any, geometric: Any, inner: Indices) -> Any:
    """A cable's G, from the rows of its `inner` dofs i.

    On its ends e it is G[e, i] G[i, i]⁻¹ G[i, e], which lacks only the tension's slight resistance
    to a turn of the whole chord.
    """
    rows = geometric[inner]
    ends = np.setdiff1d(rows.indices, inner)
    within, across = rows[:, inner], rows[:, ends]
    factors = lu_factors(within + AXIAL * stiffness[inner][:, inner], pivoting=0.1)
    on_ends = coo_array(across.T @ factors.solve(across.toarray()))
    placed = eye_array(geometric.shape[0], format="csr")[np.r_[inner, ends]]
    return placed.T @ block_array([[within, across], [across.T, on_ends]]) @ placed
