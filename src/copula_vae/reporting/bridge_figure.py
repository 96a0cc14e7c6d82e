"""The picture of `copula-vae check`: the bridge, what it can detect, and its healthy modes."""

from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.fieldwork.planning.detectability.rows import rounded_up, rows_of
from copula_vae.physics.bridge import Bridge
from copula_vae.reporting import canvas
from copula_vae.reporting.palette import BLUE, INK, MUTED, STEEL, WHITE, severity
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.structure_axes import PIXELS, draw_sketch
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.sketch import LEFT, LETTER, Sketch, moved, rectangle, shortened
from copula_vae.reporting.views.view import Paint, View, healthy_shapes

MARGIN, GUTTER, BARS = 30, 24, 90  # px
WIDTH = PIXELS * canvas.WIDTH - 2 * MARGIN
LOSSES = "Smallest loss found and placed 9 times in 10"


def draw_bridge(
    bridge: Bridge, path: str | PathLike[str], detectable_loss: ArrayLike | None = None
) -> None:
    """Save the picture as PNG, PDF or SVG, by the suffix of `path`.

    `detectable_loss` (zones,) holds fractions, and NaN where no loss within the prior shows. As
    (unknowns,), it goes on with the smallest detectable change of each of the others.
    """
    path = Path(path)
    canvas.check_formats([path.suffix[1:].lower()])
    view, page = view_of(bridge), Sketch(WIDTH, 34)
    if view.shows_sensors:
        _add_key(page, view)
    if detectable_loss is None:
        page.add(view.structure(WIDTH, Paint.plain(bridge)))
    else:
        _add_losses(page, view, np.asarray(detectable_loss, dtype=float))
    _add_modes(page, view)
    with canvas.paper_style():
        figure = Figure((canvas.WIDTH, (page.height + MARGIN) / PIXELS))
        box = np.array([MARGIN, MARGIN / 2, WIDTH, page.height]) / PIXELS
        axes = canvas.place(figure, *box)
        draw_sketch(axes, page)
        axes.text(0, 20, shortened(bridge.name, 70 * LETTER), size="x-large")
        canvas.save(figure, path.with_suffix(""), [path.suffix[1:]])


def _add_key(page: Sketch, view: View) -> None:
    kinds, x, y = {sensor.type for sensor in view.bridge.sensors}, 6.0, page.height + 10
    if "displacement" in kinds:
        page.solid(moved([(0, 0), (4, -9), (-4, -9)], x, y), BLUE, None)
        page.text(x + 10, y, "Displacement sensor", "start")
        x += 140
    if "rotation" in kinds:
        page.dots([(x, y - 4)], WHITE, 5, rim=BLUE)
        page.text(x + 10, y, "Rotation sensor", "start")
        x += 115
    if view.has_masses:
        page.solid(rectangle(x - 4, y - 8, x + 4, y), MUTED)
        page.text(x + 10, y, "Point mass", "start")
    page.height += 20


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
            text = f"{shortened(name, WIDTH / 4)}: {size}"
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
