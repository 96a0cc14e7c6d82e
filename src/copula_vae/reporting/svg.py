"""A sketch as SVG, for the pages. Every text is escaped."""

import numpy as np
from markupsafe import Markup

from copula_vae.reporting.views.sketch import Outline, Sketch

# From one extreme to the other and back, eased so that the motion is nearly harmonic.
_SWING = Markup(
    '<animate attributeName="d" values="{0};{1};{0}" dur="2s" begin="indefinite" calcMode="spline" '
    'keyTimes="0;.5;1" keySplines=".37 0 .63 1;.37 0 .63 1" repeatCount="indefinite"/>'
)


def svg(sketch: Sketch, description: str, opposite: Sketch | None = None) -> Markup:
    """With `opposite`, the same picture half a cycle later, a script can set it swinging."""
    start = Markup('<svg viewBox="0 0 {:g} {:.0f}" role="img" aria-label="{}">')
    parts = [start.format(sketch.width, sketch.height, description)]
    for outline, later in zip(sketch.outlines, (opposite or sketch).outlines, strict=True):
        if path := _traced(outline):
            is_still = np.array_equal(outline.points, later.points, equal_nan=True)
            swing = "" if is_still else _SWING.format(path, _traced(later))
            parts.append(Markup('<path d="{}"{}>{}</path>').format(path, _look(outline), swing))
    text = Markup('<text x="{0.x:.1f}" y="{0.y:.1f}" class="{1}">{0.text}</text>')
    parts += [text.format(each, f"{each.anchor} {each.style}".strip()) for each in sketch.labels]
    return Markup("").join(parts) + Markup("</svg>")


def _look(outline: Outline) -> Markup:
    attributes = {
        "fill": outline.fill or "none",
        "stroke": outline.stroke,
        "stroke-width": outline.weight != 1 and f"{outline.weight:.2g}",
        "stroke-linecap": outline.is_dots and "round",
        "stroke-dasharray": outline.is_dashed and "5 4",
    }
    return Markup("").join(Markup(' {}="{}"').format(*p) for p in attributes.items() if p[1])


def _traced(outline: Outline) -> str:
    is_drawn = np.isfinite(outline.points.sum(1))
    starts = np.r_[True, ~is_drawn[:-1]] | outline.is_dots
    end = "h0" if outline.is_dots else "z" if outline.fill else ""
    pairs = zip(starts[is_drawn].tolist(), outline.points[is_drawn].tolist(), strict=True)
    steps = "".join(f"{end + 'M' if start else ' '}{x:.1f} {y:.1f}" for start, (x, y) in pairs)
    return steps and steps.removeprefix(end) + end
