"""Whether matrices could be a real structure's, whatever their units."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import eye_array

from copula_vae.arrays import Array
from copula_vae.bridge_file.fields import Field
from copula_vae.structures.matrices import Matrices
from copula_vae.structures.symmetric import factorise, scaled

# A K with a unit diagonal and an eigenvalue below this is singular, but for rounding.
SINGULAR = 4e-15
NEGATIVE = 1e-4  # of the diagonal: an eigenvalue below minus this is no rounding error
# K must still stand with every zone down to this factor. The margin is for rounding.
LEAST_FACTOR = 0.02
ITERATIONS = 4  # of inverse iteration; a mechanism stands out at once


def refuse_unreal(model: Matrices, keys: dict[str, Field], shares: Sequence[Field]) -> None:
    """`shares` has the field of each of the model's pieces that has a matrix."""
    stiffness, mass = model.stiffness.sparse(), model.mass.sparse()
    diagonal = np.where(model.free, stiffness.diagonal(), 0)
    _refuse_mechanism(keys["stiffness"], stiffness, diagonal, np.flatnonzero(model.free))
    if _is_indefinite(mass, np.where(model.free, abs(mass.diagonal()), 0)):
        keys["mass"].refuse(
            "gives some motion a negative mass. Check its sign, and that it is the mass matrix."
        )
    matrices = [piece.matrix.sparse() for piece in model.pieces if piece.matrix]
    for field, matrix in zip(shares, matrices, strict=True):
        own = abs(matrix.diagonal()) * model.free
        if not own.any():
            field.refuse("stiffens no free dof. Give the matrix of elements that can move.")
        if _is_indefinite(matrix, diagonal * (own > 0)):
            field.refuse(
                "gives some motion a negative stiffness. Give the stiffness of its own elements: "
                "the whole minus the model without them, and not the reverse."
            )
    _refuse_excess(shares, matrices, stiffness, diagonal)


def _refuse_mechanism(field: Field, stiffness: Any, diagonal: Array, free: Any) -> None:
    remedy = "Export it with its supports applied, or list the dofs that they hold under held."
    if not len(free):
        field.refuse("every dof is held. List only those that supports hold under held.")
    if (diagonal[free] <= 0).any():
        dof = free[diagonal[free].argmin()]
        fault = "is a mechanism" if diagonal[dof] == 0 else "is not a stiffness"
        field.refuse(f"{fault}: dof {dof + 1} has a stiffness of {diagonal[dof]:g}. {remedy}")
    unit = scaled(stiffness, diagonal)
    # The shift lets a mechanism be factorised too, so that its motion can be named.
    for shift in (0, NEGATIVE**2, NEGATIVE):
        if (factors := factorise(unit + shift * eye_array(len(free)))) is not None:
            break
    else:
        field.refuse(
            "gives some motion a negative stiffness. Check its signs, and export it from a linear "
            "elastic model that stands."
        )
    motion = np.random.default_rng(0).standard_normal(len(free))
    for _ in range(ITERATIONS):
        motion = factors.solve(motion)
        motion /= np.linalg.norm(motion)
    if shift or motion @ (unit @ motion) < SINGULAR:
        dof = free[abs(motion).argmax()]
        field.refuse(f"is a mechanism: dof {dof + 1}, for one, can move without strain. {remedy}")


def _is_indefinite(matrix: Any, diagonal: Array) -> bool:
    unit = scaled(matrix, diagonal)
    if not unit.shape[0]:
        return False
    shift = NEGATIVE * abs(unit.diagonal()).max()
    return factorise(unit + shift * eye_array(unit.shape[0])) is None


def _refuse_excess(
    fields: Sequence[Field], matrices: list[Any], stiffness: Any, diagonal: Array
) -> None:
    def exceed(shares: list[Any]) -> bool:
        return factorise(scaled(stiffness - (1 - LEAST_FACTOR) * sum(shares), diagonal)) is None

    if not exceed(matrices):
        return
    first = bisect_left(range(len(matrices)), True, key=lambda k: exceed(matrices[: k + 1]))
    if exceed([matrices[first]]):
        fields[first].refuse(
            "exceeds the whole: it is stiffer than `stiffness`, of which it must be a part. Check "
            "that both have the same units and dofs, and that `stiffness` includes every zone."
        )
    fields[first].refuse(
        "exceeds the whole, together with those before it. Put each element in one zone at most, "
        "and check that `stiffness` includes every zone."
    )
