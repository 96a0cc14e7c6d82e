"""An element's geometric stiffness: the part that its forces give it, and not its material.

Material stiffness resists no rigid motion. So it is PᵀKP, where the projector P takes the rigid
motion out of an element's displacements (Rankin and Nour-Omid, 1988), and the rest is geometric.
"""

import re

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.matrices import DIRECTIONS, TRANSLATIONS

# Springs and links are left out, as they may resist a rigid rotation by design.
MEMBERS = re.compile("(?i)beam|truss|cable|shell|bearing")
ROUNDING = 1e-10  # of the element's largest stiffness
TWIST = 1e-4  # the weight of rotations in fitting a rigid motion: they only settle the twist


def geometric_stiffness(tangent: Array, points: Array, shifts: Array, directions: Indices) -> Array:
    """From an element's tangent (d, d), and each dof's point, shift (d, 3) and direction (d,).

    A corotational element is formed where it has moved to, and others where they were drawn.
    """
    moves = np.ix_(*[directions <= TRANSLATIONS] * 2)
    least = ROUNDING * abs(tangent[moves]).max(initial=0)
    found = []
    for place in (points, points + shifts) if shifts.any() else (points,):
        projector = _projector(place, directions)
        found.append(tangent - projector.T @ tangent @ projector)
        if abs(found[-1][moves]).max(initial=0) <= least:
            return np.zeros_like(tangent)
    return min(found, key=lambda part: float(np.linalg.norm(part[moves])))


def _projector(points: Array, directions: Indices) -> Array:
    """Removes the rigid motion that best fits the translations: for a member, its chord's."""
    arms = points - points.mean(0)
    length = float(abs(arms).max()) or 1.0
    rigid = np.eye(len(DIRECTIONS))[directions - 1]
    rigid[:, TRANSLATIONS:] += np.cross(arms, rigid[:, :TRANSLATIONS])
    rigid[:, TRANSLATIONS:] /= length
    weights = np.where(directions <= TRANSLATIONS, 1.0, TWIST * length)
    fit = np.linalg.pinv(weights[:, None] * rigid, rcond=TWIST**2) * weights
    return np.eye(len(directions)) - rigid @ fit
