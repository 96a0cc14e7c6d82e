"""Where the nodes go."""

from collections.abc import Sequence

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.physics.structures.girder import Girder, Support
from copula_vae.physics.structures.sections import along
from copula_vae.physics.structures.sensors import LATERAL

# Features nearer than this share of the length share a node: a sliver ruins the conditioning.
MERGE_DISTANCE = 1e-3
# A Hermite element's frequency error is (kh)⁴/1440 at wavenumber k: 0.009% at this kh.
PHASE_PER_ELEMENT = 0.6
# Shear strain is constant along an element, which adds up to (kh)²/24 of its share of the energy.
PHASE_WITH_SHEAR = 0.25
PHASE_WITH_TWIST = 0.4  # twist is linear along an element, so a reading errs by up to (kh)²/8
TAPER_PER_ELEMENT = 0.3  # the most by which log EI changes along one
PIER_ELEMENTS = 12


def place_nodes(girder: Girder, n_modes: int, also: Sequence[float] = (), least: int = 0) -> Array:
    """Node positions (nodes,) in m, with one at every support, step, mass, zone edge and `also`.

    Unless the girder fixes their number, each span gets at `least` so many elements. A joint has
    a node on each side, and over a support a third between them, for the seat.
    """
    corners = _corners(girder, also)
    lengths = np.diff(corners)
    section = along(girder.sections, np.c_[corners[:-1], corners[1:]], [0, 0.5, 1])
    bending = section.E * section.I
    # A bending wave's phase grows as (ρA/EI)^¼ per metre.
    phase = lengths * (section.density * section.A / bending)[:, 1] ** 0.25
    if girder.elements is None:
        # Each inner support can add a half-wave to the highest mode.
        inner = sum(0 < support.x < girder.length for support in girder.supports)
        total = np.pi * (n_modes + inner + 0.5)
        shears = section.shear_area + (LATERAL in girder.motion) * section.shear_area_lateral
        each = PHASE_WITH_TWIST if "twist" in girder.motion else PHASE_PER_ELEMENT
        for_modes = total * phase / phase.sum() / np.where(shears[:, 1], PHASE_WITH_SHEAR, each)
        shares = lengths / np.diff(girder.span_edges)[girder.span_at(corners[:-1] + lengths / 2)]
        for_taper = np.ptp(np.log(bending), axis=1) / TAPER_PER_ELEMENT
        counts = np.ceil(np.max([for_modes, least * shares, for_taper], 0)).astype(int)
    elif girder.elements < len(lengths):
        raise InputError(
            f"elements: {girder.elements} is too few, because the supports, steps, masses and "
            f"zones cut the beam into {len(lengths)} pieces. Raise it, or leave it out."
        )
    else:
        counts = np.ones(len(lengths), dtype=int)
        for _ in range(girder.elements - len(lengths)):
            counts[np.argmax(phase / counts)] += 1
    nodes = _divided(corners, counts)
    joints = [joint.x for joint in girder.joints]
    seats = [support.x for support in girder.supports if support.carries and support.x in joints]
    return np.sort(np.r_[nodes, [nodes[ends_at(nodes, x)[0]] for x in joints + seats]])


def pier_nodes(pier: Support) -> Array:
    """Their heights above the footing, in m."""
    corners = np.array([0, *(section.to for section in pier.section)])
    return _divided(corners, np.ceil(PIER_ELEMENTS * np.diff(corners) / pier.height).astype(int))


def ends_at(nodes: Array, x: float) -> list[int]:
    """The node nearest to x, or at a joint those on its left and on its right."""
    distances = np.abs(nodes - x)
    nearest = np.flatnonzero(nodes == nodes[distances.argmin()]).tolist()
    return sorted({nearest[0], nearest[-1]})


def count_elements(nodes: Array) -> int:
    return int(np.count_nonzero(np.diff(nodes)))


def _divided(corners: Array, counts: Sequence[int] | Array) -> Array:
    pieces = [
        np.linspace(start, end, count, endpoint=False)
        for start, end, count in zip(corners[:-1], corners[1:], counts, strict=True)
    ]
    return np.concatenate([*pieces, corners[-1:]])


def _corners(girder: Girder, also: Sequence[float]) -> Array:
    # In order of how much a small shift would matter; an earlier point absorbs a later one.
    wanted = [
        *(support.x for support in girder.supports),
        *(joint.x for joint in girder.joints),
        *girder.zone_edges,
        *(section.to for sections in girder.line_sections for section in sections),
        *also,
        *(mass.x for mass in girder.masses if mass.y is None or len(girder.lines) == 1),
    ]
    kept = [0.0, girder.length]
    for x in wanted:
        if min(abs(x - other) for other in kept) >= MERGE_DISTANCE * girder.length:
            kept.append(x)
    return np.sort(kept)
