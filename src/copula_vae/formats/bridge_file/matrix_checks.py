"""Whether matrices could be a real structure's, whatever their units."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import diags_array, eye_array

from copula_vae import cache
from copula_vae.arrays import Array
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.physics.structures.matrices import Matrices
from copula_vae.physics.structures.symmetric import factorise, scaled

# A K with a unit diagonal and an eigenvalue below this is singular, but for rounding.
SINGULAR = 4e-15
NEGATIVE = 1e-4  # of the diagonal: an eigenvalue below minus this is no rounding error
# K must still stand with every zone down to this factor. The margin is for rounding.
LEAST_FACTOR = 0.02
ITERATIONS = 4  # of inverse iteration; a mechanism stands out at once
PENALTY = 1e8  # times a dof's couplings, and a typical dof's stiffness: the usual least penalty
CACHED_DOFS = 5000  # the checks of a larger model take seconds, so a pass is remembered


def held_by_penalty(model: Matrices) -> list[int]:
    """The dofs, from 1, that a huge number on the diagonal holds, such as Abaqus's 1e36."""
    entries, diagonal = model.stiffness.entries, model.stiffness.diagonal()
    couplings, strongest = entries[entries["row"] != entries["column"]], np.zeros(model.size)
    for end in ("row", "column"):
        np.maximum.at(strongest, couplings[end], abs(couplings["value"]))
    # A support that is listed stays a spring, however stiff.
    springs = [p.matrix.diagonal() for p in model.pieces if p.matrix and p.part.kind == "spring"]
    is_alone = diagonal - sum(springs) > PENALTY * strongest
    # A dof on a spring of its own is alone too, so it is also held against the others.
    usual = diagonal[~is_alone & (diagonal > 0)]
    typical = np.median(usual) if len(usual) else diagonal[diagonal > 0].min(initial=np.inf)
    return (np.flatnonzero(is_alone & (diagonal > PENALTY * typical)) + 1).tolist()


def refuse_unreal(model: Matrices, keys: dict[str, Field], shares: Sequence[Field]) -> None:
    """`shares` has the field of each of the model's pieces that has a matrix."""
    passed = cache.key_of("checked", model.key) if model.size >= CACHED_DOFS else None
    if passed and cache.load(passed) is not None:
        return
    stiffness, mass = model.stiffness.sparse(), model.mass.sparse()
    diagonal = np.where(model.free, stiffness.diagonal(), 0)
    is_idle = ~model.free & (np.diff(stiffness.indptr) > 0) & (stiffness.diagonal() == 0)
    if idle := sorted(set(np.flatnonzero(is_idle) + 1) - set(model.held)):
        keys["stiffness"].refuse(
            f"joins dof {idle[0]} to others, but gives it no stiffness of its own. The file may be "
            "cut short. If that is a Lagrange multiplier, export with the constraints eliminated."
        )
    matrices = [piece.matrix.sparse() for piece in model.pieces if piece.matrix]
    # If it stands with every part at its weakest, one factorisation has passed two checks.
    stands = bool((diagonal[model.free] > 0).all())
    stands = stands and _softest(_weakened(stiffness, matrices, diagonal))[0] >= SINGULAR
    if not stands:
        _refuse_mechanism(keys["stiffness"], stiffness, diagonal, np.flatnonzero(model.free))
    if _is_indefinite(mass, np.where(model.free, abs(mass.diagonal()), 0)):
        keys["mass"].refuse(
            "gives some motion a negative mass. Check its sign, and that it is the mass matrix."
        )
    for field, matrix in zip(shares, matrices, strict=True):
        own = abs(matrix.diagonal()) * model.free
        if not own.any():
            field.refuse("stiffens no free dof. Give the matrix of elements that can move.")
        if _is_indefinite(matrix, diagonal * (own > 0)):
            field.refuse(
                "gives some motion a negative stiffness. Give the stiffness of its own elements: "
                "the whole minus the model without them, and not the reverse."
            )
    if not stands and model.geometric:
        # Weak parts may buckle under their load, and a cable's material alone is a mechanism.
        stiffness = stiffness - model.geometric.sparse() + diags_array(NEGATIVE**2 * diagonal)
    if not stands:
        _refuse_excess(shares, matrices, stiffness, diagonal)
    if passed:
        cache.store(passed, {})


def _weakened(stiffness: Any, shares: list[Any], diagonal: Array) -> Any:
    return scaled(stiffness - (1 - LEAST_FACTOR) * sum(shares), diagonal)


def _softest(unit: Any) -> tuple[float, int]:
    """The least eigenvalue, or -inf if it is not positive, and the row that moves most in it."""
    if not unit.shape[0] or (factors := factorise(unit)) is None:
        return -np.inf, 0
    motion = np.random.default_rng(0).standard_normal(unit.shape[0])
    for _ in range(ITERATIONS):
        motion = factors.solve(motion)
        motion /= np.linalg.norm(motion)
    return motion @ (unit @ motion), int(abs(motion).argmax())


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
        least, row = _softest(unit + shift * eye_array(len(free)))
        if not shift and least >= SINGULAR:
            return
        if np.isfinite(least):
            dof = free[row] + 1
            field.refuse(f"is a mechanism: dof {dof}, for one, can move without strain. {remedy}")
    field.refuse(
        "gives some motion a negative stiffness. Check its signs, and export it from a linear "
        "elastic model that stands."
    )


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
        return factorise(_weakened(stiffness, shares, diagonal)) is None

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
