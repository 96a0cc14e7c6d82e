"""A small SVG writer. Every value that it is given is escaped."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from copula_vae.arrays import Array


@dataclass(frozen=True)
class Scale:
    """Maps data from `low`..`high` to pixels from `start`..`end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: ArrayLike) -> Array:
        share = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    def ticks(self, most: int) -> Array:
        """At most `most` round values within the range."""
        least = (self.high - self.low) / (most - 0.001)
        steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
        step = steps[steps >= least][0]
        return step * np.arange(np.ceil(self.low / step - 1e-9), self.high / step + 1e-9) + 0.0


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

    def percent_axis(self, y: Scale, left: float, right: float, most: int) -> None:
        """Rules across the plot at round shares, labelled on the left."""
        ticks = y.ticks(most)
        self.line(left, y(ticks), right, y(ticks), "rule")
        for tick in ticks:
            self.text(left - 6, y(tick) + 4, f"{100 * tick:g}%", "end")


def through(x: Iterable[float], y: Iterable[float], closed: bool = False) -> str:
    """The outline through these points."""
    points = " ".join(f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True))
    return f"M{points}{'z' if closed else ''}" if points else ""


def box(left: ArrayLike, top: ArrayLike, right: ArrayLike, bottom: ArrayLike) -> str:
    a, b, c, d = (np.asarray(edge).item() for edge in (left, top, right, bottom))
    return f"M{a:.1f} {b:.1f}H{c:.1f}V{d:.1f}H{a:.1f}z"
