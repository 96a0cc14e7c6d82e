"""The report's pictures of a long record. Their size does not grow with its length."""

from collections import defaultdict
from itertools import groupby

import numpy as np

from copula_vae.reporting.page.state_charts import CARD, LEFT, RIGHT
from copula_vae.reporting.page.svg import Drawing, Scale, box, through
from copula_vae.reporting.page.timeline import Timeline
from copula_vae.reporting.palette import STEEL, severity
from copula_vae.reporting.sketch import spaced

SHADES = 10


def damage_map(timeline: Timeline, width: int) -> Drawing:
    """Zones down, time across, coloured by the probability of damage."""
    diagnosis = timeline.diagnosis
    n_zones = diagnosis.bridge.n_zones
    pitch = float(np.clip(360 // n_zones, 4, 22))
    failed = np.array([1 - timeline.trusted[rows].mean() for rows in timeline.columns])
    top = 20.0
    bottom = top + n_zones * pitch
    floor = bottom + 26 * failed.any()
    drawing = Drawing(width, floor + 24, "The probability of damage in each zone over time")
    x = Scale(0, 1, LEFT, width - RIGHT)
    starts, _, ends = x(timeline.spans).T
    shades = np.nan_to_num(np.round(SHADES * timeline.by_column(diagnosis.p_damaged)), nan=-1)
    stretch = _stretches(timeline)
    cells: dict[int, list[str]] = defaultdict(list)
    for zone in range(n_zones):
        y = top + zone * pitch
        runs = groupby(range(len(starts)), lambda c, z=zone: (shades[c, z], stretch[c]))  # type: ignore[misc]
        for (shade, _), run in runs:
            columns = list(run)
            cell = box(starts[columns[0]], y, ends[columns[-1]], y + pitch - (pitch > 8))
            cells[int(shade)].append(cell)
    for tone, boxes in cells.items():
        drawing.path("".join(boxes), "cells", fill=STEEL if tone < 0 else severity(tone / SHADES))

    middles = top + (np.arange(n_zones) + 0.5) * pitch
    drawing.text(LEFT - 6, 12, "Zone", "end")
    for zone in spaced(middles, 14):
        drawing.text(LEFT - 6, middles[zone] + 4, zone + 1, "end")
    for zone, changes in enumerate(timeline.changes):
        at = x(timeline.share(timeline.clock[[change.row for change in changes]]))
        drawing.dots(at, middles[zone], "ring")
        drawing.dots(at, middles[zone], "hole")
    if failed.any():
        bars = zip(starts, ends, failed, strict=True)
        outline = "".join(box(a, floor - 1 - 17 * f, b, floor) for a, b, f in bars if f)
        drawing.path(outline, "cells prop")
        drawing.text(LEFT - 3, floor - 4, "Unused", "end")
    _time_axis(drawing, timeline, x, floor, width // 100)
    return drawing


def zone_histories(timeline: Timeline) -> list[Drawing]:
    """Each zone's stiffness over time, with its 95% interval and its lasting changes."""
    diagnosis = timeline.diagnosis
    prior = diagnosis.bridge.prior.zone
    x, y = Scale(0, 1, LEFT, CARD - RIGHT), Scale(prior.lower, prior.upper, 96, 6)
    low, middle, high = (
        y(timeline.by_column(q)) for q in (diagnosis.q025, diagnosis.q50, diagnosis.q975)
    )
    at = x(timeline.spans[:, 1])
    # A line breaks at a pause, and where a whole column failed its checks.
    drawn = np.flatnonzero(np.isfinite(middle[:, 0]))
    breaks = (np.diff(drawn) > 1) | (np.diff(_stretches(timeline)[drawn]) > 0)
    pieces = np.split(drawn, np.flatnonzero(breaks) + 1)
    alone = [piece[0] for piece in pieces if len(piece) == 1]
    threshold = y(np.clip(diagnosis.threshold, y.low, y.high))
    drawings = []
    for zone, changes in enumerate(timeline.changes):
        drawing = Drawing(CARD, 120, f"The stiffness of zone {zone + 1} over time")
        drawing.path(box(x.start, threshold, x.end, y.start), "danger")
        drawing.percent_axis(y, x.start, x.end, 4)
        drawing.line(x.start, threshold, x.end, threshold, "threshold")
        bands = (
            through([*at[p], *at[p[::-1]]], [*low[p, zone], *high[p[::-1], zone]], closed=True)
            for p in pieces
        )
        drawing.path("".join(bands), "band")
        drawing.path("".join(through(at[p], middle[p, zone]) for p in pieces), "trend")
        drawing.dots(at[alone], middle[alone, zone], "measured fine")
        when = x(timeline.share(timeline.clock[[change.row for change in changes]]))
        drawing.line(when, y.start, when, y.end, "whisker")
        _time_axis(drawing, timeline, x, y.start, 3)
        drawings.append(drawing)
    return drawings


def _stretches(timeline: Timeline) -> np.ndarray:
    """For each column, the number of pauses before it."""
    spans = timeline.spans
    return np.r_[0, np.cumsum(spans[1:, 0] - spans[:-1, 2] > 1e-9)]


def _time_axis(drawing: Drawing, timeline: Timeline, x: Scale, floor: float, most: int) -> None:
    drawing.line(x.start, floor, x.end, floor, "axis")
    for share, label in timeline.ticks(most):
        drawing.line(x(share), floor, x(share), floor + 4, "axis")
        room = 4 * len(label)
        drawing.text(np.clip(x(share), room, x.end + RIGHT - room), floor + 18, label, "mid")
