"""What the zones of girders are called."""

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


def zone_names(girder: Girder) -> list[list[str]]:
    """For each girder. The user may name each stretch of a deck, or each zone of each girder."""
    given, count = list(girder.zone_names), len(girder.zone_edges) - 1
    if len(given) == count * len(girder.lines):
        return [given[start : start + count] for start in range(0, len(given), count)]
    if len(girder.lines) == 1:
        return [[f"zone {k}" for k in range(1, count + 1)]]
    stretches = given or _stretch_names(girder)
    return [[f"girder {g + 1}, {name}" for name in stretches] for g in range(len(girder.lines))]


def _stretch_names(girder: Girder) -> list[str]:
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
