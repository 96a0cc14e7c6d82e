"""The elements of every girder and pier: Timoshenko's beam, and a rod that twists or stretches.

A beam's dofs are the displacement and the rotation at its start, then those at its end. Stiffness
is given as Σ bbᵀ over an element's strains b. Properties are (elements, 4), at the `POINTS`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
POINTS, WEIGHTS = (1 + _ROOTS) / 2, _WEIGHTS / 2  # Gauss's, as shares of an element
SHEAR_FACTOR = 3.0  # a section's area over its shear area, where the file gives none

# The shape functions of a unit length that only bends, and of one that only shears:
# (displacement or rotation, dofs, coefficients of 1, s, s² and s³).
BENT = np.array(
    [
        [[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]],
        [[0, -6, 6, 0], [1, -4, 3, 0], [0, 6, -6, 0], [0, -2, 3, 0]],
    ]
)
SHEARED = np.array(
    [
        [[1, -1, 0, 0], [0, 0.5, -0.5, 0], [0, 1, 0, 0], [0, -0.5, 0.5, 0]],
        [[0, 0, 0, 0], [1, -1, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]],
    ]
)
# The mean of a rod's lumped and consistent masses, whose errors cancel to second order.
ROD_MASS = np.array([[5, 1], [1, 5]]) / 12


class Bending(NamedTuple):
    """Beam elements in one plane. All are (elements, ...)."""

    curving: Array  # (4,): the strain of a uniform moment
    sliding: Array  # (4,): that of a shear force
    mass: Array  # (4, 4)
    shear: Array  # under that force, the flexibility in shear over that in bending
    real_shear: Array  # the same, and not 0 where the file gives no shear area


def bending(
    h: Array, E: Array, G: Array, density: Array, A: Array, I: Array, shear_area: Array, turns: bool
) -> Bending:
    """Elements that are `h` (elements,) m long, and have rotary inertia if the section `turns`.

    Flexibility is integrated along each, so a taper's stiffness is exact. The two strains are
    independent, since the shear force is taken through the elastic centre.
    """
    soft = WEIGHTS / (E * I)
    centre = soft @ POINTS / soft.sum(1)
    bent = h**2 * (soft * (POINTS - centre[:, None]) ** 2).sum(1)
    real_shear = 1 / (G * np.where(shear_area, shear_area, A / SHEAR_FACTOR)) @ WEIGHTS / bent
    shear = real_shear * shear_area.any(1)
    curving = np.outer((h * soft.sum(1)) ** -0.5, [0, -1, 0, 1])
    sliding = np.stack(np.broadcast_arrays(1, centre * h, -1, (1 - centre) * h), 1)
    sliding = sliding / np.sqrt(h * bent * (1 + shear))[:, None]
    shapes = shape_functions(h[:, None], POINTS, shear[:, None])
    inertias = (h[:, None] * WEIGHTS * density)[..., None] * np.stack([A, turns * I], -1)
    mass = np.einsum("epf,epfi,epfj->eij", inertias, shapes, shapes)
    return Bending(curving, sliding, (mass + mass.mT) / 2, shear, real_shear)


def rod(h: Array, rigidity: Array, inertia: Array) -> tuple[Array, Array]:
    """The strain (elements, 2) and the mass (elements, 2, 2), on the motion at each end."""
    strain = np.outer((h * (1 / rigidity @ WEIGHTS)) ** -0.5, [1, -1])
    tilt = np.multiply.outer(inertia @ (WEIGHTS * (POINTS - 0.5)), np.diag([-1, 1]))
    return strain, h[:, None, None] * (np.multiply.outer(inertia @ WEIGHTS, ROD_MASS) + tilt)


def shape_functions(h: ArrayLike, s: ArrayLike, shear: ArrayLike = 0.0) -> Array:
    """The displacement and the rotation (..., 2, 4) that each dof gives, a share `s` along."""
    h, s, shear = (np.asarray(each, dtype=float)[..., None, None] for each in (h, s, shear))
    bent, sheared = ((form * s[..., None] ** np.arange(4)).sum(-1) for form in (BENT, SHEARED))
    units = h ** np.array([[0, 1, 0, 1], [-1, 0, -1, 0]])
    return np.asarray((bent + shear * sheared) / (1 + shear) * units)
