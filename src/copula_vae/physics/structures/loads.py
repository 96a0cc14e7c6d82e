"""The places on a beam or a deck where weight may be added, as by a lorry or new surfacing."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from copula_vae.physics.structures.girder import Girder, PointMass
from copula_vae.physics.structures.sections import properties_at
from copula_vae.physics.structures.structure import Part

TONNE = 1000.0  # kg: each load's part holds one
# Low modes hardly tell closer places apart, and each one is an unknown to sample.
MOST_IN_A_SPAN, MOST_IN_ALL, MOST_LANES = 5, 18, 6
POINTS_IN_A_SPAN = 16  # the masses that stand for a spread load


def stretch_loads(girder: Girder) -> list[Part]:
    """A load on each stretch of each span, in each lane.

    A span has an odd number of stretches, so that one is at its middle. A beam's that has five gets
    its halves too, since a long load would else be three rare changes at once.
    """
    spans, lanes = list(pairwise(girder.span_edges)), _lanes(girder)
    most = MOST_IN_A_SPAN if len(lanes) == 1 else 3
    count = int(np.clip(MOST_IN_ALL // (len(spans) * len(lanes)), 1, most))
    count -= 1 - count % 2
    loads = []
    for span, cuts in product(spans, [count, 2] if count == MOST_IN_A_SPAN else [count]):
        tonnes = tonnes_between(girder, *span)
        for (start, end), y in product(pairwise(np.linspace(*span, cuts + 1).tolist()), lanes):
            across = "" if y is None else f"y = {y:.3g} m, "
            name = f"weight at {across}{start:.4g} to {end:.4g} m"
            loads.append(Part("load", name, start, end, y, tonnes))
    return loads


def tonnes_between(girder: Girder, start: float, end: float) -> float:
    """The mass of this length of all the girders, without their point masses."""
    x = np.linspace(start, end, 65)[1::2]
    girders = (properties_at(sections, x) for sections in girder.line_sections)
    return float(sum((own.density * own.A).mean() for own in girders) * (end - start) / TONNE)


def point_masses(girder: Girder, load: Part) -> list[PointMass]:
    """The equal masses that spread a tonne along `load`."""
    start, end = load.start or 0.0, load.end or 0.0
    ends = np.interp([start, end], girder.span_edges, range(len(girder.span_edges)))
    count = max(round(POINTS_IN_A_SPAN * (ends[1] - ends[0])), 1)
    places = np.linspace(start, end, 2 * count + 1)[1::2].tolist()
    return [PointMass(x, TONNE / count, load.y) for x in places]


def radius_of_gyration(girder: Girder) -> float:
    """Of a spine's mass about its axis, in m, at its narrowest."""
    section = properties_at(girder.sections, np.linspace(0, girder.length, 33))
    return float(np.sqrt(section.twist_inertia / (section.density * section.A)).min())


def _lanes(girder: Girder) -> Sequence[float | None]:
    """The y of each, in m."""
    if "twist" in girder.motion:
        return [-radius_of_gyration(girder), radius_of_gyration(girder)]
    if len(girder.lines) == 1:
        return [None]
    first, last = girder.lines[0].y or 0.0, girder.lines[-1].y or 0.0
    return list(np.linspace(first, last, min(len(girder.lines), MOST_LANES)).tolist())
