"""The report's pictures of one measurement."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from copula_vae.alerts.assessment.calls import SUSPECT, Calls, share_of
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.sentences import capital, marks
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.physics.observation.mac import mac
from copula_vae.reporting.chart import CARD, Chart
from copula_vae.reporting.density import violin
from copula_vae.reporting.palette import BLUE, INK, MUTED, RED, WASH, WHITE, severity
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.views.sketch import Sketch, rectangle, shortened
from copula_vae.reporting.views.view import Paint, Readings, View

MAX_DOTS = 800


def profile(view: View, calls: Calls, width: int) -> Sketch:
    """The structure, coloured and marked, under violins if its zones lie in one row."""
    causes = calls.causes
    names = [unknown.name for unknown in causes.unknowns]
    # A sensor may be called after a part. The part comes first, and keeps the name.
    colours = {name: severity(causes.p[calls.row, names.index(name)]) for name in names}
    colours |= {names[zone.cause]: BLUE for zone in calls.stiffer}
    paint, along = Paint(colours, marks(calls)), view.along(width)
    sketch = _violins(causes, calls.row, along, paint, width) if along else Sketch(width, 0)
    sketch.add(view.structure(width, paint))
    return sketch


def _violins(causes: Causes, row: int, x: Scale, paint: Paint, width: int) -> Sketch:
    diagnosis, zones = causes.diagnosis, causes.diagnosis.bridge.zones
    draws = diagnosis.samples[row].astype(float)
    lowest, highest = np.quantile(draws, [0.003, 0.997], axis=0)
    window = causes.window(0, lowest.min() - 0.03, max(highest.max(), 1.07))
    chart = Chart(width, (x.low, x.high), window, 26, 215 if width > CARD else 175)
    chart.height = chart.y.start + 6
    chart.text(0, 12, "Stiffness, as a share of the healthy value", "start")
    cause_grid(chart, causes, 0, 7)
    ends = x(np.array([(zone.start, zone.end) for zone in zones], dtype=float))
    centres, reach = ends.mean(1), np.minimum(0.42 * np.ptp(ends, axis=1), 30)
    for zone, values, centre, half in zip(zones, draws.T, centres, reach, strict=True):
        heights, widths = violin(values.clip(*window), window, 64 if half > 3 else 24)
        across, up = centre + half * np.r_[-widths, widths[::-1]], np.r_[heights, heights[::-1]]
        chart.solid(np.c_[across, chart.y(up)], paint.colour(zone.name), MUTED)
    quantiles = diagnosis.q025, diagnosis.q50, diagnosis.q975
    low, middle, high = (np.c_[centres, chart.y(q[row])] for q in quantiles)
    chart.line(np.stack([low, high], 1), INK, 1.3)
    chart.dots(middle, WHITE, 4.5 if reach.min() > 3 else 1, INK)
    return chart


def cause_grid(chart: Chart, causes: Causes, cause: int, most: int) -> None:
    """Rules at a cause's round values, with a tint where it counts as changed."""
    chart.grid(chart.y.ticks(most, "%" * causes.is_share(cause)))
    for edge, end in _changed_ranges(causes, cause, chart.y):
        chart.solid(rectangle(chart.x.start, float(chart.y(edge)), chart.x.end, end), WASH, None)
        chart.line(chart.at([chart.x.low, chart.x.high], edge), RED, is_dashed=True)


def _changed_ranges(causes: Causes, cause: int, scale: Scale) -> list[tuple[float, float]]:
    """Each edge of the unchanged range, with the pixel of the axis's end beyond it."""
    edges = (causes.least[cause], scale.start), (causes.most[cause], scale.end)
    return [(edge, end) for edge, end in edges if scale.low <= edge <= scale.high]


def joint(calls: Calls) -> dict[str, Any] | None:
    """The two causes that single figures explain worst, if anything is suspect."""
    causes = calls.causes
    suspects = [cause for cause in calls.ranking if not calls.groups or cause in calls.groups[0]]
    if len(suspects) < 2 or calls.each[suspects[0]] not in SUSPECT:
        return None
    first, second = suspects[:2]
    if calls.each[second] == "likely":  # both have changed, so neither passes for the other
        return None
    if calls.each[second] not in SUSPECT:  # then show the one most easily mistaken for the first
        draws = causes.draws(calls.row)
        centred = draws - draws.mean(0)
        correlation = np.abs(centred[:, first] @ centred) / (centred.std(0) + 1e-9)
        second = max(suspects[1:], key=lambda cause: correlation[cause])
    pair = sorted((first, second))
    a, b = causes.changed(calls.row)[:, pair].T
    return {
        "name": capital(causes, causes.names(pair)),
        "chart": _joint_chart(causes, calls.row, pair),
        "outcomes": {
            f"{causes.title(pair[0])} only": share_of(a & ~b),
            f"{causes.title(pair[1])} only": share_of(~a & b),
            "Both": share_of(a & b),
            "Neither": share_of(~a & ~b),
        },
    }


def _joint_chart(causes: Causes, row: int, pair: Sequence[int]) -> Chart:
    """Joint draws of two causes, against the values at which each counts as changed."""
    draws = causes.draws(row)[:, pair]
    draws = draws[:: -(-len(draws) // MAX_DOTS)]
    x, y = (causes.window(c, v.min(), v.max()) for c, v in zip(pair, draws.T, strict=True))
    chart = Chart(CARD, x, y, 26, 282)
    cause_grid(chart, causes, pair[1], 7)
    chart.axis(chart.x, chart.y.start, chart.x.ticks(6, "%" * causes.is_share(pair[0])))
    for edge, end in _changed_ranges(causes, pair[0], chart.x):
        chart.solid(rectangle(float(chart.x(edge)), chart.y.start, end, chart.y.end), WASH, None)
        chart.upright(edge, RED, 1, is_dashed=True)
    for layer in range(8):  # dots within one outline do not darken each other
        chart.dots(chart.at(*draws[layer::8].T), BLUE + "59", 3.5)
    across, up = (shortened(capital(causes, causes.quantity(cause)), CARD) for cause in pair)
    chart.height += 16
    chart.text(0, 12, up, "start")
    chart.text(chart.x.end, chart.height - 4, across, "end")
    return chart


def shape_fits(
    view: View, diagnosis: Diagnosis, row: int, mode: int
) -> Iterator[tuple[str, float, Sketch]]:
    """Each type of sensor, its MAC or NaN, and the measured shape over the best-fitting model's."""
    for group in map(list, view.bridge.sensor_groups):
        sensors = [view.bridge.sensors[index] for index in group]
        measured = diagnosis.measured_shapes[row, mode, group]
        fitted = diagnosis.fitted_shapes[row, mode, group]
        if seen := np.isfinite(measured).sum():
            sketch = view.shape(CARD, Readings(sensors, fitted), Readings(sensors, measured))
            yield sensors[0].type, float(mac(measured, fitted)) if seen > 1 else np.nan, sketch
