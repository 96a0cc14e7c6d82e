"""The report's pictures of the measured frequencies over a long record, and its control chart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.monitored import Monitoring
from copula_vae.reporting.page.history_charts import mark_steps, time_axis
from copula_vae.reporting.page.state_charts import CARD
from copula_vae.reporting.page.svg import Drawing
from copula_vae.reporting.page.time_axis import TimeAxis
from copula_vae.reporting.scale import Scale
from copula_vae.reporting.views.sketch import LEFT, RIGHT

MOST_DOTS = 500  # of one kind in one chart; a longer record is thinned evenly
TRIMMED = 0.005  # the share of values at each end that an axis need not reach
TOP, FLOOR, HEIGHT = 8, 116, 140  # px
DISTANCES = (0.1, 0.3, 1, 3, 10, 30)  # ticks, as multiples of the control limit


class FrequencyCharts(NamedTuple):
    name: str
    healthy: float  # Hz
    over_time: Drawing
    by_temperature: Drawing | None
    damping: Drawing | None


def control_chart(timeline: TimeAxis, monitoring: Monitoring, width: int) -> Drawing:
    """Each survey's distance from the healthy bridge, with the limit and the lasting changes."""
    drawing = Drawing(width, HEIGHT + 40, "Distance from the healthy bridge over time")
    rows, x = _thinned(timeline, 2 * MOST_DOTS), Scale(0, 1, LEFT, width - RIGHT)
    distances = monitoring.distance[rows].clip(DISTANCES[0], DISTANCES[-1])
    y = Scale(np.log(DISTANCES[0]), np.log(max(np.nanmax(distances), 3)), FLOOR + 40, TOP)
    for tick in (tick for tick in DISTANCES if np.log(tick) <= y.high):
        at = y(np.log(tick))
        drawing.line(x.start, at, x.end, at, "threshold" if tick == 1 else "rule")
        drawing.text(x.start - 6, at + 4, "Limit" if tick == 1 else f"{tick:g}×", "end")
    across, up = x(timeline.share(timeline.clock[rows])), y(np.log(distances))
    drawing.dots(across[distances <= 1], up[distances <= 1], "measured fine")
    drawing.dots(across[distances > 1], up[distances > 1], "over fine")
    mark_steps(drawing, timeline, x, y, timeline.steps)
    time_axis(drawing, timeline, x, y.start, int(max((x.end - x.start) // 90, 2)))
    return drawing


def frequency_charts(timeline: TimeAxis, monitoring: Monitoring) -> Iterator[FrequencyCharts]:
    """For each frequency that was measured: as it was, and corrected for the weather."""
    rows = _thinned(timeline, MOST_DOTS)
    temperatures = timeline.diagnosis.temperatures[rows]
    for k, name in enumerate(monitoring.names):
        both = monitoring.measured[rows, k], monitoring.corrected[rows, k]
        if np.isnan(both[0]).all():
            continue
        has_spread = len(np.unique(temperatures[~np.isnan(temperatures + both[0])])) > 1
        damping = 100 * monitoring.damping[rows, k]
        yield FrequencyCharts(
            name,
            float(monitoring.healthy[k]),
            _over_time(timeline, rows, both, f"The frequency of {name} over time"),
            _by_temperature(temperatures, both, name) if has_spread else None,
            None
            if np.isnan(damping).all()
            else _over_time(timeline, rows, (damping,), f"The damping of {name} over time"),
        )


def _thinned(timeline: TimeAxis, most: int) -> Indices:
    """Rows in time order, with the latest among them."""
    return timeline.order[:: -int(np.ceil(len(timeline.order) / most))][::-1]


def _over_time(
    timeline: TimeAxis, rows: Indices, series: tuple[Array, ...], description: str
) -> Drawing:
    drawing, x = Drawing(CARD, HEIGHT, description), Scale(0, 1, LEFT, CARD - RIGHT)
    y = _plot(drawing, x, timeline.share(timeline.clock[rows]), series)
    mark_steps(drawing, timeline, x, y, timeline.steps)
    time_axis(drawing, timeline, x, FLOOR, 3)
    return drawing


def _by_temperature(temperatures: Array, series: tuple[Array, ...], name: str) -> Drawing:
    drawing = Drawing(CARD, HEIGHT, f"The frequency of {name} against temperature")
    x = Scale(np.nanmin(temperatures), np.nanmax(temperatures), LEFT, CARD - RIGHT)
    _plot(drawing, x, temperatures, series)
    drawing.line(x.start, FLOOR, x.end, FLOOR, "axis")
    for tick in x.ticks(5):
        drawing.line(x(tick), FLOOR, x(tick), FLOOR + 4, "axis")
        drawing.text(x(tick), FLOOR + 18, f"{tick:g} °C".replace("-", "−"), "mid")
    return drawing


def _plot(drawing: Drawing, x: Scale, across: Array, series: tuple[Array, ...]) -> Scale:
    """Dots on one axis, the last series in front. A wild value is drawn at the axis's end."""
    low, high = np.nanquantile(np.concatenate(series), [TRIMMED, 1 - TRIMMED])
    margin = max(0.08 * (high - low), 1e-3 * abs(high), 1e-6)
    y = Scale(low - margin, high + margin, FLOOR, TOP)
    drawing.value_axis(y, x, 4, percent=False)
    for values, style in zip(series, ("raw fine", "measured fine")[-len(series) :], strict=True):
        drawing.dots(x(across), y(values.clip(y.low, y.high)), style)
    return y
