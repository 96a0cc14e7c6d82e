"""The pictures of `copula-vae check` and `copula-vae place`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.fieldwork.planning.detectability.limits import rounded_up, rows_of
from copula_vae.fieldwork.planning.placement.plan import Placement
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.structure import stated
from copula_vae.reporting import canvas
from copula_vae.reporting.chart import Chart
from copula_vae.reporting.palette import BLUE, INK, MUTED, ORANGE, STEEL, WHITE, severity
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.structure_axes import PIXELS, draw_sketch
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.sketch import LEFT, LETTER, Sketch, rectangle, shortened
from copula_vae.reporting.views.view import Paint, View, draw_sensor, healthy_shapes

MARGIN, GUTTER, BARS = 30, 24, 90  # px
WIDTH = PIXELS * canvas.WIDTH - 2 * MARGIN
MOST_LABELS = 20
LOSSES = "Smallest loss found and placed 9 times in 10"


def draw_bridge(bridge: Bridge, path: Path, smallest: ArrayLike) -> None:
    """The bridge, the `smallest` change (unknowns,) found in each unknown, and its modes."""
    view, page = view_of(bridge), Sketch(WIDTH, 34)
    if view.shows_sensors:
        _add_key(page, view)
    _add_losses(page, view, np.asarray(smallest, dtype=float))
    _add_modes(page, view)
    _save(page, bridge.name, path)


def draw_placement(placement: Placement, path: Path) -> None:
    """The layout, and what each further sensor buys."""
    bridge, page = placement.bridge, Sketch(WIDTH, 24)
    kept = f", with {placement.n_kept} kept (drawn open)" if placement.n_kept else ""
    _add_title(page, f"{len(bridge.sensors)} sensors{kept}")
    paint = Paint.plain(bridge, hollow=bridge.sensors[: placement.n_kept])
    if (view := view_of(bridge)).shows_sensors and len(set(map(_kind, bridge.sensors))) > 1:
        _add_key(page, view)
    page.add(view.structure(WIDTH, paint))
    _add_title(page, "The error to expect in a zone's or a support's stiffness, by sensor count")
    page.add(_errors(placement))
    _save(page, bridge.name, path)


def _save(page: Sketch, title: str, path: Path) -> None:
    """As PNG, PDF or SVG, by the suffix of `path`."""
    with canvas.paper_style():
        figure = Figure((canvas.WIDTH, (page.height + MARGIN) / PIXELS))
        axes = canvas.place(figure, *np.array([MARGIN, MARGIN / 2, WIDTH, page.height]) / PIXELS)
        draw_sketch(axes, page)
        axes.text(0, 20, shortened(title, 70 * LETTER), size="x-large")
        canvas.save(figure, path.with_suffix(""), [path.suffix[1:]])


def _errors(placement: Placement) -> Chart:
    counts, errors = map(np.array, zip(*placement.errors.items(), strict=True))
    levels = [("After the worst loss of one", placement.error_without.max(), (BLUE, 0.8))]
    if placement.former_error is not None:
        levels.append(("The file's own sensors", placement.former_error, (ORANGE, 1.8)))
    shown = np.r_[errors, [error for _, error, _ in levels]]
    margin = 0.2 * np.ptp(shown) + 1e-5
    ends, reach = (counts[0] - 0.6, counts[-1] + 0.6), (shown.min() - margin, shown.max() + margin)
    chart = Chart(WIDTH, ends, reach, 24, 200)
    chart.grid(chart.y.ticks(6, "%"))
    chart.axis(chart.x, chart.y.start, [t for t in chart.x.ticks(MOST_LABELS) if t[0] % 1 == 0])
    for left, (name, error, pen) in zip((LEFT, LEFT + 200), levels, strict=False):
        chart.line([(left, 10), (left + 24, 10)], *pen, is_dashed=True)
        chart.text(left + 30, 14, name, "start")
        chart.line(chart.at(ends, error), *pen, is_dashed=True)
    points = chart.at(counts, errors)
    for (x, y), error in zip(points, errors, strict=True) if len(counts) <= MOST_LABELS else ():
        chart.solid(rectangle(x - 13, y + 8, x + 13, y + 20), WHITE, None)  # hides any line
        chart.text(x, y + 18, f"{100 * error:.2f}", style="strong")
    chart.line(points, STEEL, 2)
    chart.dots(points, WHITE, 4, rim=MUTED)
    chart.dots(points[counts == len(placement.bridge.sensors)], BLUE, 10)
    return chart


def _add_key(page: Sketch, view: View) -> None:
    x, y = 6.0, page.height + 10
    for kind, sensor in sorted({_kind(each): each for each in view.bridge.sensors}.items()):
        symbol = Sketch(0, 0)
        draw_sensor(symbol, sensor, np.zeros(2), 4, Paint())
        page.add(symbol, x, y - 4 - np.nanmean(symbol.outlines[0].points[:, 1]))
        page.text(x + 10, y, f"{kind.capitalize()} sensor", "start")
        x += LETTER * len(kind) + 60
    if view.has_masses:
        page.solid(rectangle(x - 4, y - 8, x + 4, y), MUTED)
        page.text(x + 10, y, "Point mass", "start")
    page.height = y + 10


def _kind(sensor: Sensor) -> str:
    """Its type, after any other word that describes it: 'lateral displacement'."""
    given = (value for key, value in stated(sensor).items() if key not in ("name", "type"))
    return " ".join([*(value for value in given if isinstance(value, str)), sensor.type])


def _add_losses(page: Sketch, view: View, losses: Array) -> None:
    """Bars under the zones if they lie in one row, and else the zones' own colours."""
    bridge, along = view.bridge, view.along(WIDTH)
    zones, most = rounded_up(losses[: bridge.n_zones]), 1 - bridge.prior.lower
    if along:
        page.add(view.structure(WIDTH, Paint.plain(bridge)))
        _add_title(page, LOSSES + f" (grey: none up to {most:.0%})" * bool(np.isnan(zones).any()))
        page.add(_bars(bridge, along, zones))
    else:
        _add_title(page, f"{LOSSES} (darker is harder to find)")
        names = [zone.name for zone in bridge.zones]
        colours = map(severity, np.nan_to_num(zones / most, nan=1).tolist())
        sizes = dict(zip(names, map(_size, zones), strict=True))
        paint = Paint(dict(zip(names, colours, strict=True)), sizes)
        page.add(view.structure(WIDTH, paint))
    if len(losses) > bridge.n_zones:
        _add_title(page, "Smallest other changes found")
        for index, (name, _, size) in enumerate(rows_of(bridge, losses)[bridge.n_zones :]):
            page.height += 16 * (index % 2 == 0)
            text = f"{shortened(name, max(WIDTH / 2 - LETTER * len(size), WIDTH / 4))}: {size}"
            page.text(index % 2 * (WIDTH + GUTTER) / 2, page.height - 4, text, "start")


def _bars(bridge: Bridge, along: Scale, losses: Array) -> Sketch:
    sketch = Sketch(WIDTH, BARS + 22)
    heights = np.nan_to_num(losses, nan=1 - bridge.prior.lower)
    y = Scale(0, heights.max(), sketch.height - 4, 18)
    ends = along(np.array([(zone.start, zone.end) for zone in bridge.zones], dtype=float))
    is_roomy = np.diff(ends).min() > 4 * LETTER
    for tick, label in () if is_roomy else y.ticks(5, "%"):
        sketch.rule(along, y(tick), STEEL, 0.5)
        sketch.text(LEFT - 6, float(y(tick)) + 4, label, "end")
    for (start, end), top, loss in zip(ends, y(heights), losses, strict=True):
        gap = 0.07 * (end - start)
        bar = rectangle(start + gap, top, end - gap, y.start)
        sketch.solid(bar, STEEL if np.isnan(loss) else BLUE, None)
        if is_roomy:
            sketch.text((start + end) / 2, top - 4, _size(loss), style="strong")
    sketch.rule(along, y.start, INK)
    return sketch


def _add_modes(page: Sketch, view: View) -> None:
    shapes = healthy_shapes(view)
    columns = 1 if len(shapes) <= 4 and view.along(WIDTH) else 2
    width = (WIDTH - GUTTER * (columns - 1)) / columns
    top = page.height
    for index, (frequency, model, dots) in enumerate(shapes):
        top = top if index % columns else page.height
        panel = Sketch(width, 0)
        _add_title(panel, f"Healthy mode {index + 1}: {frequency:.4g} Hz")
        panel.add(view.shape(width, model, dots))
        page.add(panel, index % columns * (width + GUTTER), top)


def _add_title(sketch: Sketch, text: str) -> None:
    sketch.text(0, sketch.height + 24, text, "start", "strong")
    sketch.height += 30


def _size(loss: float) -> str:
    return "none" if np.isnan(loss) else f"{100 * loss:.2g}%"
