"""The picture of `copula-vae place`: the layout, and what each further sensor buys."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, PercentFormatter

from copula_vae.fieldwork.planning.placement.plan import Placement
from copula_vae.reporting import canvas
from copula_vae.reporting.palette import BLUE, MUTED, ORANGE, STEEL
from copula_vae.reporting.structure_axes import PIXELS, draw_sketch
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.sketch import LETTER, shortened
from copula_vae.reporting.views.view import Paint

MARGIN, HEADING, CHART, UNDER_CHART = 0.3, 0.75, 1.7, 0.55  # inches
MOST_LABELS = 20
HALO = withStroke(linewidth=3, foreground="white")  # keeps a line from crossing a label


def draw_placement(placement: Placement, path: Path) -> None:
    """Save the picture as PNG, PDF or SVG, by the suffix of `path`."""
    bridge, width = placement.bridge, canvas.WIDTH - 2 * MARGIN
    paint = Paint.plain(bridge, hollow=bridge.sensors[: placement.n_kept])
    sketch = view_of(bridge).structure(PIXELS * width, paint)
    drawing, above_chart = sketch.height / PIXELS, UNDER_CHART + CHART + 0.5
    kept = f", of which {placement.n_kept} are kept (drawn open)" if placement.n_kept else ""
    with canvas.paper_style():
        figure = Figure((canvas.WIDTH, above_chart + drawing + HEADING))
        axes = canvas.place(figure, MARGIN, above_chart, width, drawing)
        draw_sketch(axes, sketch)
        axes.set_title(shortened(bridge.name, 70 * LETTER), size="x-large", pad=24)
        subtitle = f"{len(bridge.sensors)} sensors{kept}"
        axes.annotate(subtitle, (0, 1), (0, 8), "axes fraction", "offset points", color=MUTED)
        _worth(canvas.place(figure, MARGIN + 0.5, UNDER_CHART, width - 0.5, CHART), placement)
        canvas.save(figure, path.with_suffix(""), [path.suffix[1:]])


def _worth(axes: Axes, placement: Placement) -> None:
    counts, errors = map(np.array, zip(*placement.errors.items(), strict=True))
    chosen = len(placement.bridge.sensors)
    axes.plot(counts, errors, "o-", color=STEEL, mfc="white", mec=MUTED, ms=4)
    axes.plot(chosen, placement.errors[chosen], "o", color=BLUE, ms=7, label=f"These {chosen}")
    under: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "path_effects": [HALO]}
    for point in placement.errors.items() if len(counts) <= MOST_LABELS else ():
        axes.annotate(f"{100 * point[1]:.2f}", point, (0, -12), size=7, **under)
    ends = counts[0] - 1, counts[-1] + 1
    worst, former = placement.error_without.max(), placement.former_error
    axes.hlines(worst, *ends, BLUE, ":", lw=1, label="After the worst loss of one")
    if former is not None:
        axes.hlines(former, *ends, ORANGE, "--", lw=1, label="The file's own sensors")
    axes.legend(loc="upper right", ncols=3, borderaxespad=0)
    axes.set_title(
        "What each sensor buys: the error to expect in a zone's or a support's stiffness"
    )
    axes.margins(y=0.25)
    axes.set(xlabel="Sensors", xlim=(counts[0] - 0.6, counts[-1] + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(MOST_LABELS + 1, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
