"""The report's pictures of a long record. Their size does not grow with its length."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.reporting.chart import CARD, Chart, Range
from copula_vae.reporting.page.state_charts import cause_grid
from copula_vae.reporting.page.time_axis import TimeAxis
from copula_vae.reporting.palette import BLUE, INK, STEEL, WASH, WHITE, severity
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.views.sketch import LETTER, RIGHT, Sketch, rectangle, shortened

SHADES = 10
ROW, GAP = 18.0, 8.0  # px: a row of the map, and between groups of rows
MOST_ROWS, MOST_OTHERS = 20, 12  # for zones, and for other causes


def change_map(timeline: TimeAxis, width: int) -> Sketch:
    """Causes down, time across, coloured by the probability of a change."""
    causes, diagnosis = timeline.causes, timeline.diagnosis
    shown, p = _map_rows(timeline)
    names = ["Anything", *("Other zones" if c is None else causes.title(c) for c in shown)]
    names = [shortened(name, 0.5 * width) for name in names]
    groups = [0, *(1 if cause is None or causes.is_zone[cause] else 2 for cause in shown)]
    tops = ROW * np.arange(len(names)) + GAP * np.array(groups)
    failed = np.array([1 - timeline.trusted[rows].mean() for rows in timeline.columns])
    floor = tops[-1] + ROW + 26 * failed.any()
    x = Scale(*timeline.ends, 0.92 * LETTER * max(map(len, names)) + 8, width - RIGHT)
    sketch = Sketch(width, 0)

    # `p_changed` holds whatever the status, so the top row has no grey.
    anything = [np.median(diagnosis.p_changed[rows]) for rows in timeline.columns]
    _cells(sketch, timeline, x, np.c_[anything, p], tops)
    for cause, name, middle in zip([None, *shown], names, tops + ROW / 2, strict=True):
        sketch.text(x.start - 6, middle + 4, name, "end")
        steps = timeline.steps_of(cause) if cause is not None or name == names[0] else []
        sketch.dots([(x(timeline.clock[step.row]), middle) for step in steps], WHITE, 4.5, INK)
    if failed.any():
        bars = zip(x(timeline.spans), failed, strict=True)
        boxes = [rectangle(a, floor - 1 - 17 * share, b, floor) for (a, _, b), share in bars]
        sketch.solid(np.array(boxes)[failed > 0], STEEL, None)
        sketch.text(x.start - 6, floor - 4, "Failed", "end")
    sketch.axis(x, floor, timeline.ticks(int(max((x.end - x.start) // 90, 2))))
    return sketch


def _map_rows(timeline: TimeAxis) -> tuple[list[int | None], Array]:
    """The causes that get a row, and their probabilities (columns, rows).

    Of many zones, only those ever suspected do, and None stands for the rest, at their highest. Of
    many other causes, those never suspected are left out.
    """
    causes, p = timeline.causes, timeline.by_column(timeline.causes.p)
    others = list(range(causes.n_zones, len(causes)))
    if len(others) > MOST_OTHERS:
        others = sorted([c for c in timeline.suspected if not causes.is_zone[c]][:MOST_OTHERS])
    if causes.n_zones <= MOST_ROWS:
        shown = [*range(causes.n_zones), *others]
        return [*shown], p[:, shown]
    zones = sorted([cause for cause in timeline.suspected if causes.is_zone[cause]][:MOST_ROWS])
    rest = np.delete(p[:, causes.is_zone], zones, axis=1).max(1)
    return [*zones, None, *others], np.c_[p[:, zones], rest, p[:, others]]


def _cells(sketch: Sketch, timeline: TimeAxis, x: Scale, p: Array, tops: Array) -> None:
    """`p` is (columns, rows). Neighbours of one shade are drawn as one."""
    starts, _, ends = x(timeline.spans).T
    shades, stretch = np.nan_to_num(np.round(SHADES * p), nan=-1), _stretches(timeline)
    cells: dict[str, list[Array]] = {}
    for row, top in zip(shades.T, tops, strict=True):
        first = 0
        for (shade, _), run in groupby(zip(row, stretch, strict=True)):
            last = first + len(list(run)) - 1
            box = rectangle(starts[first], top, ends[last] + 0.5, top + ROW - 1)  # leaves no seam
            cells.setdefault(STEEL if shade < 0 else severity(shade / SHADES), []).append(box)
            first = last + 1
    for colour, boxes in cells.items():
        sketch.solid(boxes, colour, None)


def histories(timeline: TimeAxis, chosen: Sequence[int]) -> dict[int, Chart]:
    """Each chosen cause's value over time, with its 95% interval and its lasting changes."""
    causes, charts = timeline.causes, {}
    low, middle, high = (timeline.by_column(q) for q in (causes.q025, causes.q50, causes.q975))
    # A line breaks at a pause, and where a whole column failed its checks.
    drawn = np.flatnonzero(np.isfinite(middle[:, 0]))
    breaks = (np.diff(drawn) > 1) | (np.diff(_stretches(timeline)[drawn]) > 0)
    for cause in chosen:
        alike = np.ix_(drawn, np.equal(causes.kinds, causes.kinds[cause]))  # they share an axis
        usual = causes.usual[cause]
        reach = low[alike].min(initial=usual), high[alike].max(initial=usual)
        chart = over_time(timeline, CARD, causes.window(cause, *reach), floor=96)
        cause_grid(chart, causes, cause, 4)
        lines = chart.at(timeline.spans[:, 1], [q[:, cause] for q in (low, middle, high)])
        for below, trend, above in np.split(lines[:, drawn], np.flatnonzero(breaks) + 1, axis=1):
            chart.solid([*below, *above[::-1]], BLUE + "33", BLUE + "33")
            chart.line(trend, BLUE, 1.5) if len(trend) > 1 else chart.dots(trend, BLUE, 3)
        charts[cause] = mark_steps(chart, timeline, timeline.steps_of(cause))
    return charts


def over_time(timeline: TimeAxis, width: int, y: Range, floor: float) -> Chart:
    chart = Chart(width, timeline.ends, y, floor=floor)
    chart.axis(chart.x, floor, timeline.ticks(width // 100))
    return chart


def mark_steps(chart: Chart, timeline: TimeAxis, steps: Sequence[Step]) -> Chart:
    """With an upright line at each lasting change, and a band over a drift."""
    for step in steps:
        start, end = chart.x(timeline.clock[[step.row, step.end]])
        chart.solid(rectangle(start, chart.y.start, end, chart.y.end), WASH, None)
        chart.upright(timeline.clock[step.row], INK)
    return chart


def _stretches(timeline: TimeAxis) -> Indices:
    """For each column, the number of pauses before it."""
    spans = timeline.spans
    return np.r_[0, np.cumsum(spans[1:, 0] - spans[:-1, 2] > 1e-3)]
