"""A small SVG writer. Every value that it is given is escaped."""

from collections.abc import Iterable

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from copula_vae.reporting.scale import Scale
from copula_vae.reporting.views.sketch import Outline, Sketch


class Drawing:
    """Elements are styled by their CSS class, in report.css. y runs down."""

    def __init__(self, width: float, height: float, description: str) -> None:
        self._open = Markup('<svg viewBox="0 0 {:g} {:g}" role="img" aria-label="{}">').format(
            width, height, description
        )
        self._parts: list[Markup] = []

    def __html__(self) -> Markup:
        return self._open + Markup("").join(self._parts) + Markup("</svg>")

    def path(self, outline: str, style: str = "", **attributes: str) -> None:
        if outline:
            given = {"class": style, "d": outline} | attributes
            pairs = (Markup('{}="{}"').format(*pair) for pair in given.items() if pair[1])
            self._parts.append(Markup("<path {}/>").format(Markup(" ").join(pairs)))

    def line(self, x1: ArrayLike, y1: ArrayLike, x2: ArrayLike, y2: ArrayLike, style: str) -> None:
        """Straight lines, broadcast over the ends given."""
        ends = np.stack(np.broadcast_arrays(x1, y1, x2, y2), -1).reshape(-1, 4)
        self.path("".join(f"M{a:.1f} {b:.1f} {c:.1f} {d:.1f}" for a, b, c, d in ends), style)

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        """Dots as wide as the class's stroke; NaN is skipped."""
        points = np.stack(np.broadcast_arrays(x, y), -1).reshape(-1, 2)
        points = points[np.isfinite(points).all(1)]
        self.path("".join(f"M{a:.1f} {b:.1f}h0" for a, b in points), f"dots {style}")

    def text(self, x: ArrayLike, y: ArrayLike, words: object, style: str = "") -> None:
        form = Markup('<text x="{:.1f}" y="{:.1f}" class="{}">{}</text>')
        self._parts.append(form.format(np.asarray(x).item(), np.asarray(y).item(), style, words))

    def sketch(self, sketch: Sketch, top: float = 0) -> None:
        """A picture of a structure, moved down by `top`."""
        for outline in sketch.outlines:
            self.path(
                _traced(outline, top),
                "dots" if outline.is_dots else "",
                fill=outline.fill or "none",
                stroke=outline.stroke or "none",
                **{"stroke-width": "" if outline.weight == 1 else f"{outline.weight:.2g}"},
            )
        for label in sketch.labels:
            style = f"{label.anchor} {label.style}".strip()
            self.text(label.x, top + label.y, label.text, style)

    def value_axis(self, y: Scale, x: Scale, most: int, percent: bool = True) -> None:
        """Rules across the plot at round values, labelled on the left."""
        ticks = y.ticks(most)
        self.line(x.start, y(ticks), x.end, y(ticks), "rule")
        for tick in ticks:
            self.text(x.start - 6, y(tick) + 4, tick_label(tick, percent), "end")


def tick_label(tick: float, percent: bool) -> str:
    return f"{100 * tick:g}%" if percent else f"{tick:g}"


def through(x: Iterable[float], y: Iterable[float], closed: bool = False) -> str:
    """The outline through these points."""
    points = " ".join(f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True))
    return f"M{points}{'z' if closed else ''}" if points else ""


def box(left: ArrayLike, top: ArrayLike, right: ArrayLike, bottom: ArrayLike) -> str:
    a, b, c, d = (np.asarray(edge).item() for edge in (left, top, right, bottom))
    return f"M{a:.1f} {b:.1f}H{c:.1f}V{d:.1f}H{a:.1f}z"


def _traced(outline: Outline, top: float) -> str:
    points = outline.points + np.array([0, top])
    lifted = ~np.isfinite(points).all(1)
    if outline.is_dots:
        return "".join(f"M{x:.1f} {y:.1f}h0" for x, y in points[~lifted])
    strokes = np.split(points[~lifted], np.flatnonzero(np.diff(lifted.cumsum()[~lifted])) + 1)
    return "".join(through(stroke[:, 0], stroke[:, 1], bool(outline.fill)) for stroke in strokes)
