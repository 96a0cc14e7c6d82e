"""Where the nodes go."""

from collections.abc import Sequence

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.physics.structures.girder import Girder

# Features nearer than this share of the length share a node: a sliver ruins the conditioning.
MERGE_DISTANCE = 1e-3
# A Hermite element's frequency error is (kh)⁴/1440 at wavenumber k: 0.009% at this kh.
PHASE_PER_ELEMENT = 0.6
# Shear strain is constant along an element, which adds up to (kh)²/24 of its share of the energy.
PHASE_WITH_SHEAR = 0.25


def place_nodes(girder: Girder, n_modes: int, also: Sequence[float] = (), least: int = 0) -> Array:
    """Node positions (nodes,) in m, with one at every support, step, mass, zone edge and `also`.

    Unless the girder fixes their number, each span gets at `least` so many elements.
    """
    corners = _corners(girder, also)
    lengths = np.diff(corners)
    middles = corners[:-1] + lengths / 2
    sections = girder.sections_at(middles)
    # A bending wave's phase grows as (ρA/EI)^¼ per metre.
    phase = lengths * np.array([(s.density * s.A / (s.E * s.I)) ** 0.25 for s in sections])
    if girder.elements is None:
        # Each inner support can add a half-wave to the highest mode.
        inner = sum(0 < support.x < girder.length for support in girder.supports)
        total = np.pi * (n_modes + inner + 0.5)
        each = [PHASE_WITH_SHEAR if s.shear_area else PHASE_PER_ELEMENT for s in sections]
        shares = lengths / np.diff(girder.span_edges)[girder.span_at(middles)]
        wanted = np.maximum(total * phase / phase.sum() / each, least * shares)
        counts = np.ceil(wanted).astype(int)
    elif girder.elements < len(lengths):
        raise InputError(
            f"elements: {girder.elements} is too few, because the supports, steps, masses and "
            f"zones cut the beam into {len(lengths)} pieces. Raise it, or leave it out."
        )
    else:
        counts = np.ones(len(lengths), dtype=int)
        for _ in range(girder.elements - len(lengths)):
            counts[np.argmax(phase / counts)] += 1
    pieces = [
        np.linspace(start, end, count, endpoint=False)
        for start, end, count in zip(corners[:-1], corners[1:], counts, strict=True)
    ]
    return np.concatenate([*pieces, [girder.length]])


def nearest_node(nodes: Array, x: float) -> int:
    return int(np.abs(nodes - x).argmin())


def _corners(girder: Girder, also: Sequence[float]) -> Array:
    # In order of how much a small shift would matter; an earlier point absorbs a later one.
    wanted = [
        *(support.x for support in girder.supports),
        *girder.zone_edges,
        *(section.to for section in girder.sections),
        *also,
        *(mass.x for mass in girder.masses),
    ]
    kept = [0.0, girder.length]
    for x in wanted:
        if min(abs(x - other) for other in kept) >= MERGE_DISTANCE * girder.length:
            kept.append(x)
    return np.sort(kept)
