"""Beam elements: Timoshenko's, which are Euler–Bernoulli's where shear does not deform them.

An element's dofs are the displacement and the rotation at its start, then those at its end.
"""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.structures.girder import Section

# An element of unit length is a blend of one that only bends and one that only shears, with
# weights 1 and its `shear_ratio`. These are their stiffnesses, for EI = 1.
BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
SHEARING = np.array([[0, 0, 0, 0], [0, 1, 0, -1], [0, 0, 0, 0], [0, -1, 0, 1]])
# And their shape functions: (displacement or rotation, dofs, coefficients of 1, s, s² and s³).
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
POWERS = np.arange(4)
INTEGRALS = 1 / (1 + POWERS + POWERS[:, None])  # of sⁱsʲ from 0 to 1
TWISTING = np.array([[1, -1], [-1, 1]])  # on the twist at each end, for GJ/h = 1


def shear_ratio(section: Section, h: float) -> float:
    """The flexibility in shear over that in bending, of an element that is `h` m long."""
    if section.shear_area is None:
        return 0.0
    return 12 * section.E * section.I / (section.shear_modulus * section.shear_area * h**2)


def bending_stiffness(h: float, shear: float = 0.0) -> Array:
    """The stiffness (4, 4) for EI = 1."""
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    return (BENDING + shear * SHEARING) * units / ((1 + shear) * h**3)


def element_matrices(section: Section, h: float, rotary_inertia: bool) -> tuple[Array, Array]:
    """The stiffness and the mass, both (4, 4), of an element that is `h` m long."""
    shear = shear_ratio(section, h)
    moving, turning = (shape @ INTEGRALS @ shape.T for shape in _polynomials(h, shear))
    mass = section.density * h * (section.A * moving + rotary_inertia * section.I * turning)
    return section.E * section.I * bending_stiffness(h, shear), (mass + mass.T) / 2


def shape_functions(h: float, s: float, shear: float = 0.0) -> Array:
    """The displacement and the rotation (2, 4) that each dof gives, a share `s` along."""
    return _polynomials(h, shear) @ s**POWERS


def _polynomials(h: float, shear: float) -> Array:
    units = np.array([[1, h, 1, h], [1 / h, 1, 1 / h, 1]])
    return (BENT + shear * SHEARED) / (1 + shear) * units[..., None]
