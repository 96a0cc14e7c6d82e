"""The report's pictures of the measured frequencies over a long record, and its control chart."""

from collections.abc import Iterator

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.monitored import Monitoring
from copula_vae.reporting.chart import Chart, scatter
from copula_vae.reporting.page.history_charts import mark_steps, over_time
from copula_vae.reporting.page.time_axis import TimeAxis
from copula_vae.reporting.palette import BLUE, RED
from copula_vae.reporting.scale import Scale

MOST_DOTS = 500  # of one kind in one chart; a longer record is thinned evenly
DISTANCES = (0.1, 0.3, 1, 3, 10, 30)  # ticks, as multiples of the control limit


def control_chart(timeline: TimeAxis, monitoring: Monitoring, width: int) -> Chart:
    """Each survey's distance from the healthy bridge, with the limit and the lasting changes."""
    rows = _thinned(timeline, 2 * MOST_DOTS)
    distances = monitoring.distance[rows].clip(DISTANCES[0], DISTANCES[-1])
    highest = max(np.nanmax(distances), 3)
    chart = over_time(timeline, width, np.log([DISTANCES[0], highest]).tolist(), floor=156)
    chart.grid([(np.log(d), "Limit" if d == 1 else f"{d:g}×") for d in DISTANCES if d <= highest])
    chart.line(chart.at(timeline.ends, 0), RED, is_dashed=True)
    dots = chart.at(timeline.clock[rows], np.log(distances))
    chart.dots(dots[distances <= 1], BLUE, 3)
    chart.dots(dots[distances > 1], RED, 3)
    return mark_steps(chart, timeline, timeline.steps)


def frequency_charts(
    timeline: TimeAxis, monitoring: Monitoring
) -> Iterator[tuple[str, float, dict[str, Chart]]]:
    """Each measured frequency's name, its usual value in Hz, and its charts by their captions."""
    rows = _thinned(timeline, MOST_DOTS)
    degrees = timeline.diagnosis.temperatures[rows]

    def in_time(*series: Array) -> Chart:
        chart = scatter(timeline.clock[rows], series, timeline.ticks(3))
        return mark_steps(chart, timeline, timeline.steps)

    for k, name in enumerate(monitoring.names):
        both = monitoring.measured[rows, k], monitoring.corrected[rows, k]
        if np.isnan(both[0]).all():
            continue
        charts = {"Hz, over time": in_time(*both)}
        if len(np.unique(degrees[~np.isnan(degrees + both[0])])) > 1:
            ticks = Scale(np.nanmin(degrees), np.nanmax(degrees), 0, 1).ticks(5, " °C")
            charts["Hz, against temperature"] = scatter(degrees, both, ticks)
        if not np.isnan(damping := 100 * monitoring.damping[rows, k]).all():
            charts["Damping in % of critical, which raises no alert"] = in_time(damping)
        yield name, float(monitoring.healthy[k]), charts


def _thinned(timeline: TimeAxis, most: int) -> Indices:
    """Rows in time order, with the latest among them."""
    return timeline.order[:: -int(np.ceil(len(timeline.order) / most))][::-1]
