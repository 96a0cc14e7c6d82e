"""A picture as plain outlines and labels. The pages write it as SVG, and Matplotlib draws it too.

Coordinates are in pixels, with y running down.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.reporting.palette import INK, STEEL
from copula_vae.reporting.scale import Scale, Ticks

LEFT, RIGHT = 46, 16  # margins, which line a structure up with the charts above it
LETTER, LINE = 6.8, 14.0  # the room that a label's character and its line need


class Outline(NamedTuple):
    points: Array  # (n, 2); a row of NaN lifts the pen
    fill: str | None = None  # None: an open line
    stroke: str | None = INK
    weight: float = 1.0  # a line's width, or a dot's
    is_dots: bool = False
    is_dashed: bool = False


class Label(NamedTuple):
    x: float
    y: float  # of the baseline
    text: str
    anchor: str = "mid"  # or start, or end
    style: str = ""  # or strong; or light, on a dark ground

    @property
    def reach(self) -> tuple[float, float]:
        """About where it starts and ends."""
        width = LETTER * len(self.text)
        start = self.x - width * {"start": 0, "mid": 0.5, "end": 1}[self.anchor]
        return start, start + width


@dataclass
class Sketch:
    """Outlines are drawn in order, and labels over them. It grows down as rows are added."""

    width: float
    height: float
    outlines: list[Outline] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def line(
        self, points: ArrayLike, stroke: str = INK, weight: float = 1.0, is_dashed: bool = False
    ) -> None:
        self.outlines.append(Outline(_joined(points), None, stroke, weight, is_dashed=is_dashed))

    def rule(self, x: Scale, y: ArrayLike, stroke: str, weight: float = 1.0) -> None:
        """A level line from one end of `x` to the other."""
        self.line(np.c_[[x.start, x.end], [y, y]], stroke, weight)

    def solid(self, points: ArrayLike, fill: str, stroke: str | None = INK) -> None:
        self.outlines.append(Outline(_joined(points), fill, stroke))

    def dots(self, points: ArrayLike, fill: str, size: float, rim: str | None = None) -> None:
        centres = np.asarray(points, dtype=float).reshape(-1, 2)
        if rim:
            self.outlines.append(Outline(centres, None, rim, size + 2.4, is_dots=True))
        self.outlines.append(Outline(centres, None, fill, size, is_dots=True))

    def text(self, x: float, y: float, text: str, anchor: str = "mid", style: str = "") -> None:
        self.labels.append(Label(float(x), float(y), text, anchor, style))

    def add(self, other: "Sketch", left: float = 0, top: float | None = None) -> None:
        """Draw another sketch at this place, or else underneath."""
        top = self.height if top is None else top
        self.outlines += [o._replace(points=moved(o.points, left, top)) for o in other.outlines]
        self.labels += [la._replace(x=la.x + left, y=la.y + top) for la in other.labels]
        self.height = max(self.height, top + other.height)

    def has_room(self, label: Label) -> bool:
        """Whether it would touch no other label."""
        start, end = label.reach
        near = (other.reach for other in self.labels if abs(other.y - label.y) < LINE - 1)
        return all(end + 4 <= left or right + 4 <= start for left, right in near)

    def inside(self, label: Label) -> Label:
        """The label, moved sideways if it overhangs an edge."""
        start, end = label.reach
        return label._replace(x=label.x + max(-start, 0) - max(end - self.width, 0))

    def axis(self, x: Scale, top: float, ticks: Ticks) -> None:
        self.rule(x, top, STEEL)
        self.line([moved([(0, 0), (0, 4)], x(value), top) for value, _ in ticks], STEEL)
        self.labels += [self.inside(Label(float(x(v)), top + 18, text)) for v, text in ticks]
        self.height = max(self.height, top + 24)

    def add_ruler(self, x: Scale) -> None:
        """In metres, along the bottom."""
        self.axis(x, self.height + 4, x.ticks(int(self.width // 70), " m"))


def _joined(points: ArrayLike) -> Array:
    """One figure (n, 2) as it is, or several (figures, n, 2) with the pen lifted between them."""
    figures = np.asarray(points, dtype=float)
    if figures.ndim == 3:
        figures = np.pad(figures, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return figures.reshape(-1, 2)


def moved(points: ArrayLike, x: ArrayLike, y: ArrayLike) -> Array:
    return np.asarray(points, dtype=float) + np.array([x, y])


def rectangle(left: float, top: float, right: float, bottom: float) -> Array:
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)], dtype=float)


def shortened(text: str, room: float) -> str:
    """The text on one line, with its middle left out if it needs more than `room` pixels."""
    text, most = " ".join(text.split()), max(int(room / LETTER), 3)
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[: most - 1 - half]}…{text[-half:]}"
