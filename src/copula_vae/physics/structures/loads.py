"""The places on a beam or a deck where weight may be added, as by a lorry or new surfacing."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.structures.girder import Girder
from copula_vae.physics.structures.structure import Part

TONNE = 1000.0  # kg: each load's part holds one
# Low modes hardly tell closer places apart, and each one is an unknown to sample.
MOST_IN_A_SPAN, MOST_IN_ALL = 5, 18
POINTS_IN_A_SPAN = 16  # the masses that stand for a spread load


def stretch_loads(girder: Girder, lanes: Sequence[float | None], girders: int = 1) -> list[Part]:
    """A load on each stretch of each span, at each y of `lanes`. The deck has so many `girders`.

    A span has an odd number of stretches, so that one is at its middle. A beam's that has five gets
    its halves too, since a long load would else be three rare changes at once.
    """
    spans = list(pairwise(girder.span_edges))
    most = MOST_IN_A_SPAN if len(lanes) == 1 else 3
    count = int(np.clip(MOST_IN_ALL // (len(spans) * len(lanes)), 1, most))
    count -= 1 - count % 2
    loads = []
    for span, cuts in product(spans, [count, 2] if count == MOST_IN_A_SPAN else [count]):
        tonnes = girders * tonnes_between(girder, *span)
        for (start, end), y in product(pairwise(np.linspace(*span, cuts + 1).tolist()), lanes):
            across = "" if y is None else f"y = {y:.3g} m, "
            name = f"weight at {across}{start:.4g} to {end:.4g} m"
            loads.append(Part("load", name, start, end, y, tonnes))
    return loads


def tonnes_between(girder: Girder, start: float, end: float) -> float:
    """The mass of this length of the girder, without its point masses."""
    sections = girder.sections_at(np.linspace(start, end, 65)[1::2])
    return float(np.mean([s.density * s.A for s in sections]) * (end - start) / TONNE)


def point_masses(girder: Girder, load: Part) -> tuple[Array, float]:
    """The x in m of the equal masses that spread a tonne along `load`, and each one's kg."""
    start, end = load.start or 0.0, load.end or 0.0
    ends = np.interp([start, end], girder.span_edges, range(len(girder.span_edges)))
    count = max(round(POINTS_IN_A_SPAN * (ends[1] - ends[0])), 1)
    return np.linspace(start, end, 2 * count + 1)[1::2], TONNE / count
