"""An export's frequencies against those that OpenSees itself finds."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from copula_vae import text
from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.opensees.assembly import Mesh, analyse, quiet
from copula_vae.physics.solvers.pencil import lanczos, ritz_pairs
from copula_vae.physics.structures.symmetric import factorise

MODES = 3  # that are compared
# ARPACK stalls within a cluster, such as the first modes of a viaduct's spans. So OpenSees is asked
# for all modes up to a gap of this ratio, or for this many.
GAP, MOST_MODES = 1.1, 60
AGREEMENT = 0.005  # in frequency. Rounding alone parts the two by 0.1% on a very fine mesh.
DENSE_DOFS = 200  # up to which LAPACK may solve it, as ARPACK cannot with very few masses
# Times the largest stiffness. Too little lets the ties stretch, and too much drowns the rest.
PENALTIES = (1e4, 1e6, 1e2)
UNCONVERGED = 1e-100  # ω²: when ARPACK gives up, OpenSees returns such numbers
ASYMMETRY = 1e-6  # of the diagonal


def refuse_disagreement(mesh: Mesh, stiffness: Any, mass: Any, tangent: Any) -> None:
    """`stiffness` and `mass` are on the free dofs, and `tangent` is K as OpenSees gave it."""
    ours, closest = _own_frequencies(stiffness, mass), np.empty(0)
    count = next((k for k in range(MODES, len(ours)) if ours[k] > GAP * ours[k - 1]), len(ours))
    with quiet(mesh.ops):
        for theirs in _their_frequencies(mesh, count, tangent.diagonal().max()):
            # Their Lanczos may miss a copy of a repeated mode, so each is held to our nearest.
            misses = abs(theirs[:, None] / ours - 1)
            if max(misses.min(1).max(), misses[0, 0]) < AGREEMENT:
                return
            closest = closest if closest.size else theirs
    found = f"finds {_hertz(closest)}" if closest.size else "cannot find its modes"
    remedy = "Check that `ops.eigen` solves the model, and that no tie contradicts another."
    if lopsided := _unsymmetric_elements(mesh, tangent):
        remedy = (
            f"The tangent is not symmetric in elements {text.listing(map(str, lopsided))}. "
            "Export before loading them, or put linear springs in their place."
        )
    raise InputError(
        f"The exported matrices give {_hertz(ours[:MODES])}, but OpenSees {found}. {remedy}"
    )


def _own_frequencies(stiffness: Any, mass: Any) -> Array:
    count = min(MOST_MODES, int(np.count_nonzero(mass.diagonal())))
    if not count:
        raise InputError("No free dof has mass. Give the nodes or the elements their masses.")
    if (factors := factorise(stiffness)) is None:
        raise InputError(
            "The model is a mechanism, or has buckled: some motion meets no stiffness. Check its "
            "supports and ties. A cable needs its tension, so analyse the dead load first."
        )
    if stiffness.shape[0] > DENSE_DOFS:
        values = lanczos(stiffness, mass, factors, count)[0]
    else:
        dense = stiffness.toarray()[None], mass.toarray()[None]
        values = ritz_pairs(*dense, np.empty((1, 0)), count)[0][0]
    return np.asarray(np.sqrt(values) / (2 * np.pi))


def _their_frequencies(mesh: Mesh, count: int, stiffest: float) -> Iterator[Array]:
    """By each handler and solver in turn, since every one fails on some models."""
    ops = mesh.ops
    penalties = [("Penalty", factor * stiffest, factor * stiffest) for factor in PENALTIES]
    handlers = [*(penalties if ops.getConstrainedNodes() else ()), ("Transformation",)]
    solvers = [(count,), (1,), *([("-fullGenLapack", count)] if mesh.size <= DENSE_DOFS else [])]
    for solver in solvers:
        for handler in handlers:
            values = np.empty(0)
            with suppress(Exception):  # OpenSeesPy's error is not exported in every version
                analyse(ops, handler, "UmfPack", ("Newmark", 0.5, 0.25))
                values = np.sort(ops.eigen(*solver))
            ops.wipeAnalysis()
            if values.size and (values > UNCONVERGED).all():
                yield np.sqrt(values[:MODES]) / (2 * np.pi)


def _unsymmetric_elements(mesh: Mesh, tangent: Any) -> list[int]:
    gaps, root = (tangent - tangent.T).tocoo(), np.sqrt(abs(tangent.diagonal()))
    is_large = abs(gaps.data) > ASYMMETRY * root[gaps.row] * root[gaps.col]
    dofs = set(gaps.row[is_large].tolist())
    nodes = {node for node, own in mesh.dofs.items() if dofs.intersection(own)}
    return [tag for tag, own in mesh.elements.items() if nodes.issuperset(own)]


def _hertz(frequencies: Array) -> str:
    return ", ".join(f"{f:.4g}" for f in frequencies) + " Hz"
