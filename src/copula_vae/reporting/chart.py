"""A sketch with two scales, and what every chart of the pages has: rules, an axis and dots."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from copula_vae.arrays import Array
from copula_vae.reporting.palette import BLUE, RULE, STEEL
from copula_vae.reporting.scale import Scale, Ticks
from copula_vae.reporting.views.sketch import LEFT, RIGHT, Sketch

WIDE, CARD = 760, 330  # px: a page's width, and a small chart's, which suits a phone too
TRIMMED = 0.005  # the share of values at each end that an axis need not reach
MANY_DOTS = 30

Range = Sequence[float]


class Chart(Sketch):
    """The plot lies between the pixels `top` and `floor`, with room for an axis under it."""

    def __init__(
        self, width: float, x: Range, y: Range, top: float = 8, floor: float = 116
    ) -> None:
        super().__init__(width, floor + 24)
        self.x, self.y = Scale(x[0], x[1], LEFT, width - RIGHT), Scale(y[0], y[1], floor, top)

    def at(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The pixels (..., 2) of these values."""
        return np.stack(np.broadcast_arrays(self.x(x), self.y(y)), -1)

    def grid(self, ticks: Ticks) -> None:
        """Rules across the plot, labelled on the left."""
        for value, label in ticks:
            self.rule(self.x, self.y(value), RULE, 0.6)
            self.text(self.x.start - 6, float(self.y(value)) + 4, label, "end")

    def upright(self, x: float, stroke: str, weight: float = 1.3, is_dashed: bool = False) -> None:
        self.line(self.at(x, [self.y.low, self.y.high]), stroke, weight, is_dashed)


def scatter(x: Array, series: Sequence[Array], ticks: Ticks) -> Chart:
    """One or two series of dots, the last in front. A wild value is drawn at the axis's end."""
    low, high = np.nanquantile(np.concatenate(series), [TRIMMED, 1 - TRIMMED])
    margin = max(0.08 * (high - low), 1e-3 * abs(high), 1e-6)
    chart = Chart(CARD, (np.nanmin(x), np.nanmax(x)), (low - margin, high + margin))
    chart.grid(chart.y.ticks(4))
    chart.axis(chart.x, chart.y.start, ticks)
    for values, colour in zip(series, (STEEL, BLUE)[-len(series) :], strict=True):
        dots = chart.at(x, values.clip(chart.y.low, chart.y.high))
        chart.dots(dots, colour, 6 if len(x) < MANY_DOTS else 3)
    return chart
