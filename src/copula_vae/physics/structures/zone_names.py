"""What people call a stretch of a girder."""

import math
from itertools import pairwise

from copula_vae.physics.structures.girder import Girder

_SHARES = {
    "whole length": (0, 1),
    "first half": (0, 1 / 2),
    "second half": (1 / 2, 1),
    "first third": (0, 1 / 3),
    "middle third": (1 / 3, 2 / 3),
    "last third": (2 / 3, 1),
}
_ROUNDING = 0.005  # of the span: 8.3 m is a third of 25


def stretch_names(girder: Girder) -> list[str]:
    """A name for each zone: its share of a span if all have such a name, or else its metres."""
    zones = list(pairwise(girder.zone_edges))
    shares = [_share_of_span(girder, *zone) for zone in zones]
    if all(shares) and len(set(shares)) == len(shares):
        return shares
    # Enough decimals to give the shortest zone's length two digits.
    decimals = max(1, 1 - math.floor(math.log10(min(end - start for start, end in zones))))
    return [f"{round(start, decimals):g} to {round(end, decimals):g} m" for start, end in zones]


def _share_of_span(girder: Girder, start: float, end: float) -> str:
    spans = list(pairwise(girder.span_edges))
    for k, (left, right) in enumerate(spans, 1):
        span = f"span {k}, " if len(spans) > 1 else ""
        first, last = ((x - left) / (right - left) for x in (start, end))
        for name, ends in _SHARES.items():
            if max(abs(first - ends[0]), abs(last - ends[1])) < _ROUNDING:
                return span + name
    return ""
