"""The report's pictures of a long record. Their size does not grow with its length."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.reporting.page.state_charts import CARD, shade_changed
from copula_vae.reporting.page.svg import Drawing, box, through
from copula_vae.reporting.page.time_axis import TimeAxis
from copula_vae.reporting.palette import STEEL, severity
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.views.sketch import LEFT, LETTER, RIGHT, shortened

SHADES = 10
ROW, GAP = 18.0, 8.0  # px: a row of the map, and between groups of rows
MOST_ROWS, MOST_OTHERS = 20, 12  # for zones, and for other causes


def change_map(timeline: TimeAxis, width: int) -> Drawing:
    """Causes down, time across, coloured by the probability of a change."""
    causes, diagnosis = timeline.causes, timeline.diagnosis
    shown, p = _map_rows(timeline)
    names = ["Anything", *("Other zones" if c is None else causes.title(c) for c in shown)]
    names = [shortened(name, 0.5 * width) for name in names]
    groups = [0, *(1 if cause is None or causes.is_zone[cause] else 2 for cause in shown)]
    tops = ROW * np.arange(len(names)) + GAP * np.array(groups)
    failed = np.array([1 - timeline.trusted[rows].mean() for rows in timeline.columns])
    floor = tops[-1] + ROW + 26 * failed.any()
    drawing = Drawing(width, floor + 24, "The probability of each change over time")
    x = Scale(0, 1, 0.92 * LETTER * max(map(len, names)) + 8, width - RIGHT)

    # `p_changed` holds whatever the status, so the top row has no grey.
    anything = [np.median(diagnosis.p_changed[rows]) for rows in timeline.columns]
    _cells(drawing, timeline, x, np.c_[anything, p], tops)
    for cause, name, middle in zip([None, *shown], names, tops + ROW / 2, strict=True):
        drawing.text(x.start - 6, middle + 4, name, "end")
        steps = timeline.steps_of(cause) if cause is not None or name == names[0] else []
        at = x(timeline.share(timeline.clock[[step.row for step in steps]]))
        drawing.dots(at, middle, "ring")
        drawing.dots(at, middle, "hole")
    if failed.any():
        bars = zip(x(timeline.spans), failed, strict=True)
        outline = "".join(box(a, floor - 1 - 17 * f, b, floor) for (a, _, b), f in bars if f)
        drawing.path(outline, "cells prop")
        drawing.text(x.start - 6, floor - 4, "Failed", "end")
    time_axis(drawing, timeline, x, floor, int(max((x.end - x.start) // 90, 2)))
    return drawing


def _map_rows(timeline: TimeAxis) -> tuple[list[int | None], Array]:
    """The causes that get a row, and their probabilities (columns, rows).

    Of many zones, only those that stirred do, and None stands for the rest, at their highest. Of
    many other causes, those that never stirred are left out.
    """
    causes, p = timeline.causes, timeline.by_column(timeline.causes.p)
    others = list(range(causes.n_zones, len(causes)))
    if len(others) > MOST_OTHERS:
        others = sorted([c for c in timeline.stirred if not causes.is_zone[c]][:MOST_OTHERS])
    if causes.n_zones <= MOST_ROWS:
        shown = [*range(causes.n_zones), *others]
        return [*shown], p[:, shown]
    zones = sorted([cause for cause in timeline.stirred if causes.is_zone[cause]][:MOST_ROWS])
    rest = np.delete(p[:, causes.is_zone], zones, axis=1).max(1)
    return [*zones, None, *others], np.c_[p[:, zones], rest, p[:, others]]


def _cells(drawing: Drawing, timeline: TimeAxis, x: Scale, p: Array, tops: Array) -> None:
    """`p` is (columns, rows). Neighbours of one shade are drawn as one."""
    starts, _, ends = x(timeline.spans).T
    shades, stretch = np.nan_to_num(np.round(SHADES * p), nan=-1), _stretches(timeline)
    cells: dict[int, list[str]] = defaultdict(list)
    for row, top in zip(shades.T, tops, strict=True):
        first = 0
        for (shade, _), run in groupby(zip(row, stretch, strict=True)):
            last = first + len(list(run)) - 1
            cells[int(shade)].append(box(starts[first], top, ends[last], top + ROW - 1))
            first = last + 1
    for tone, boxes in cells.items():
        drawing.path("".join(boxes), "cells", fill=STEEL if tone < 0 else severity(tone / SHADES))


def histories(timeline: TimeAxis, chosen: Sequence[int]) -> dict[int, Drawing]:
    """Each chosen cause's value over time, with its 95% interval and its lasting changes."""
    causes, x = timeline.causes, Scale(0, 1, LEFT, CARD - RIGHT)
    low, middle, high = (timeline.by_column(q) for q in (causes.q025, causes.q50, causes.q975))
    at = x(timeline.spans[:, 1])
    # A line breaks at a pause, and where a whole column failed its checks.
    drawn = np.flatnonzero(np.isfinite(middle[:, 0]))
    breaks = (np.diff(drawn) > 1) | (np.diff(_stretches(timeline)[drawn]) > 0)
    pieces = np.split(drawn, np.flatnonzero(breaks) + 1)
    alone = [piece[0] for piece in pieces if len(piece) == 1]
    drawings = {}
    for cause in chosen:
        drawing = Drawing(CARD, 120, f"{words.capital(causes.quantity(cause))} over time")
        alike = np.ix_(drawn, np.equal(causes.kinds, causes.kinds[cause]))  # they share an axis
        usual = causes.usual[cause]
        reach = low[alike].min(initial=usual), high[alike].max(initial=usual)
        y = Scale(*causes.window(cause, *reach), 96, 6)
        shade_changed(drawing, causes, cause, x, y)
        drawing.value_axis(y, x, 4, causes.is_share(cause))
        below, trend, above = (y(q[:, cause]) for q in (low, middle, high))
        bands = (
            through([*at[p], *at[p[::-1]]], [*below[p], *above[p[::-1]]], closed=True)
            for p in pieces
        )
        drawing.path("".join(bands), "band")
        drawing.path("".join(through(at[p], trend[p]) for p in pieces), "trend")
        drawing.dots(at[alone], trend[alone], "measured fine")
        mark_steps(drawing, timeline, x, y, timeline.steps_of(cause))
        time_axis(drawing, timeline, x, y.start, 3)
        drawings[cause] = drawing
    return drawings


def mark_steps(
    drawing: Drawing, timeline: TimeAxis, x: Scale, y: Scale, steps: Sequence[Step]
) -> None:
    """An upright line at each lasting change, and a band over a drift."""
    for step in steps:
        start, end = x(timeline.share(timeline.clock[[step.row, step.end]]))
        drawing.path(box(start, y.start, end, y.end) * (step.end != step.row), "danger")
        drawing.line(start, y.start, start, y.end, "whisker")


def _stretches(timeline: TimeAxis) -> Indices:
    """For each column, the number of pauses before it."""
    spans = timeline.spans
    return np.r_[0, np.cumsum(spans[1:, 0] - spans[:-1, 2] > 1e-9)]


def time_axis(drawing: Drawing, timeline: TimeAxis, x: Scale, floor: float, most: int) -> None:
    drawing.line(x.start, floor, x.end, floor, "axis")
    for share, label in timeline.ticks(most):
        drawing.line(x(share), floor, x(share), floor + 4, "axis")
        room = 4 * len(label)
        drawing.text(np.clip(x(share), room, x.end + RIGHT - room), floor + 18, label, "mid")
