"""A sketch on Matplotlib axes."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from copula_vae.reporting.palette import INK, MUTED, WHITE
from copula_vae.reporting.views.sketch import Sketch

PIXELS = 100  # of a sketch, to the inch
POINT = 72 / PIXELS
_ALIGN = {"start": "left", "mid": "center", "end": "right"}
_INK = {"": MUTED, "strong": INK, "light": WHITE}


def draw_sketch(axes: Axes, sketch: Sketch) -> None:
    """Fill the axes with a sketch, whose pixels become their coordinates."""
    common: dict[str, Any] = {"clip_on": False, "zorder": 1}  # one layer: they are drawn in order
    for outline in sketch.outlines:
        x, y, weight = outline.points[:, 0], outline.points[:, 1], POINT * outline.weight
        if outline.fill:
            edge = outline.stroke or "none"
            axes.add_patch(Polygon(outline.points, fc=outline.fill, ec=edge, lw=weight, **common))
        elif outline.is_dots:
            axes.plot(x, y, "o", ms=weight, mew=0, color=outline.stroke, **common)
        else:
            style = "--" if outline.is_dashed else "-"
            axes.plot(x, y, style, lw=weight, color=outline.stroke, solid_capstyle="butt", **common)
    for label in sketch.labels:
        look = {"color": _INK[label.style], "ha": _ALIGN[label.anchor], "size": 12 * POINT}
        axes.text(label.x, label.y, label.text, look)
    axes.set(xlim=(0, sketch.width), ylim=(sketch.height, 0))
    axes.set_axis_off()
