"""The report's pictures of one measurement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import Calls
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.headlines import marks
from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.physics.observation.mac import mac
from copula_vae.reporting.density import violin
from copula_vae.reporting.page.svg import Drawing, box, through, tick_label
from copula_vae.reporting.palette import severity
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.views.sketch import LEFT, RIGHT, shortened
from copula_vae.reporting.views.view import Paint, Readings, View

CARD = 330  # the width of a small chart, which suits a phone too
MAX_DOTS = 800


class ModeFit(NamedTuple):
    number: int
    measured: float  # Hz, or NaN
    fitted: float
    shapes: list[tuple[str, float, Drawing]]  # each type of sensor, its MAC or NaN, and its chart


def profile(view: View, causes: Causes, calls: Calls | None, width: int) -> Drawing:
    """The structure, coloured and marked, under violins if its zones lie in one row.

    Without `calls`, the bare structure.
    """
    paint, along = Paint(), view.along(width)
    if calls:
        names = (unknown.name for unknown in causes.unknowns)
        colours = map(severity, causes.p[calls.row])
        paint = Paint(dict(zip(names, colours, strict=True)), marks(causes, calls))
    sketch = view.structure(width, paint)
    plot = 0 if not (calls and along) else 215 if width > CARD else 175
    drawing = Drawing(width, plot + sketch.height + 6, "The bridge, with its zones")
    if calls and along:
        _violins(drawing, causes, calls.row, along, plot, paint)
    drawing.sketch(sketch, plot + 6)
    return drawing


def _violins(
    drawing: Drawing, causes: Causes, row: int, x: Scale, bottom: float, paint: Paint
) -> None:
    diagnosis, zones = causes.diagnosis, causes.diagnosis.bridge.zones
    draws = diagnosis.samples[row].astype(float)
    lowest, highest = np.quantile(draws, [0.003, 0.997], axis=0)
    y = Scale(*causes.window(0, lowest.min() - 0.03, max(highest.max(), 1.07)), bottom, 26)
    drawing.text(0, 12, "Stiffness, as a share of the healthy value")
    shade_changed(drawing, causes, 0, x, y)
    drawing.value_axis(y, x, 7)
    ends = x(np.array([(zone.start, zone.end) for zone in zones], dtype=float))
    centres, reach = ends.mean(1), np.minimum(0.42 * np.ptp(ends, axis=1), 30)
    for zone, values, centre, half in zip(zones, draws.T, centres, reach, strict=True):
        nodes = 64 if half > 3 else 24
        heights, widths = violin(values.clip(y.low, y.high), (y.low, y.high), nodes)
        across = centre + half * np.r_[-widths, widths[::-1]]
        outline = through(across, y(np.r_[heights, heights[::-1]]), closed=True)
        drawing.path(outline, "violin", fill=paint.colour(zone.name))
    if reach.min() > 3:
        drawing.line(centres, y(diagnosis.q025[row]), centres, y(diagnosis.q975[row]), "whisker")
        drawing.dots(centres, y(diagnosis.q50[row]), "ring")
    drawing.dots(centres, y(diagnosis.q50[row]), "hole" if reach.min() > 3 else "speck")


def shade_changed(drawing: Drawing, causes: Causes, cause: int, x: Scale, y: Scale) -> None:
    """Tint the heights at which the cause counts as changed, and rule their edges."""
    for edge, end in _changed_ranges(causes, cause, y):
        drawing.path(box(x.start, edge, x.end, end), "danger")
        drawing.line(x.start, edge, x.end, edge, "threshold")


def _changed_ranges(causes: Causes, cause: int, scale: Scale) -> list[tuple[Array, float]]:
    """In pixels, from each edge of the unchanged range to the end of the axis."""
    edges = (causes.least[cause], scale.start), (causes.most[cause], scale.end)
    return [(scale(edge), end) for edge, end in edges if scale.low <= edge <= scale.high]


def joint(causes: Causes, row: int, pair: Sequence[int]) -> Drawing:
    """Joint draws of two causes, against the values at which each counts as changed."""
    drawing = Drawing(CARD, 322, f"{words.capital(causes.names(pair))} together")
    draws = causes.draws(row)[:, pair]
    draws = draws[:: -(-len(draws) // MAX_DOTS)]
    first, second = (causes.window(c, v.min(), v.max()) for c, v in zip(pair, draws.T, strict=True))
    x, y = Scale(*first, LEFT, CARD - RIGHT), Scale(*second, 282, 26)
    drawing.value_axis(y, x, 7, causes.is_share(pair[1]))
    ticks = x.ticks(6)
    drawing.line(x(ticks), y.start, x(ticks), y.end, "rule")
    for tick in ticks:
        drawing.text(x(tick), y.start + 17, tick_label(tick, causes.is_share(pair[0])), "mid")
    shade_changed(drawing, causes, pair[1], x, y)
    for edge, end in _changed_ranges(causes, pair[0], x):
        drawing.path(box(edge, y.start, end, y.end), "danger")
        drawing.line(edge, y.start, edge, y.end, "threshold")
    # Dots within one path do not darken each other, so they go in layers.
    for layer in range(8):
        drawing.dots(x(draws[layer::8, 0]), y(draws[layer::8, 1]), "draws")
    across, up = (shortened(words.capital(causes.quantity(cause)), CARD) for cause in pair)
    drawing.text(0, 12, up)
    drawing.text(x.end, 318, across, "end")
    return drawing


def mode_fits(view: View, diagnosis: Diagnosis, row: int) -> list[ModeFit]:
    """Each mode as measured, beside the best-fitting model's."""
    bridge, fits = diagnosis.bridge, []
    for mode in range(bridge.n_modes):
        shapes = []
        for group in map(list, bridge.sensor_groups):
            measured = diagnosis.measured_shapes[row, mode, group]
            fitted = diagnosis.fitted_shapes[row, mode, group]
            if seen := np.isfinite(measured).sum():
                match = float(mac(measured, fitted)) if seen > 1 else np.nan
                chart = shape_chart(view, group, measured, fitted)
                shapes.append((bridge.sensors[group[0]].type, match, chart))
        frequencies = diagnosis.measured_frequencies, diagnosis.fitted_frequencies
        fits.append(ModeFit(mode + 1, frequencies[0][row, mode], frequencies[1][row, mode], shapes))
    return fits


def shape_chart(view: View, group: Sequence[int], measured: Array, model: Array) -> Drawing:
    """A measured shape as dots over the model's, both at the sensors `group`, of one type."""
    sensors = [view.bridge.sensors[index] for index in group]
    sketch = view.shape(CARD, Readings(sensors, model), Readings(sensors, measured))
    drawing = Drawing(CARD, sketch.height, f"Measured and modelled {sensors[0].type}s")
    drawing.sketch(sketch)
    return drawing
