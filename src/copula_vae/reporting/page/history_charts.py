"""The report's pictures of a long record. Their size does not grow with its length."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from copula_vae.alerts.assessment.calls import POSSIBLE
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.monitored import Step
from copula_vae.reporting.chart import CARD, Chart, Range, scatter
from copula_vae.reporting.page.state_charts import cause_grid
from copula_vae.reporting.palette import BLUE, INK, RED, STEEL, WASH, WHITE, severity
from copula_vae.reporting.scale import Scale, Ticks, clock_ticks
from copula_vae.reporting.views.sketch import LETTER, RIGHT, Sketch, rectangle, shortened

COLUMNS = 120  # of a chart; more measurements than this share columns
SHADES = 10
ROW, GAP = 18.0, 8.0  # px: a row of the map, and between groups of rows
MOST_ROWS, MOST_OTHERS = 20, 12  # for zones, and for other causes
FEW_ZONES = 8  # so many all get a chart, suspected or not
MOST_DOTS = 500  # of one kind in one chart; a longer record is thinned evenly
DISTANCES = (0.1, 0.3, 1, 3, 10, 30)  # ticks, as multiples of the control limit


class History(Timeline):
    """A timeline in a chart's columns, and its charts."""

    @property
    def ends(self) -> tuple[float, float]:
        return self.clock.min(), self.clock.max()

    def steps_of(self, cause: int) -> list[Step]:
        """The lasting changes that this cause may have made."""
        return [
            step
            for step in self.steps
            if any(each.unknown == cause and each.p >= POSSIBLE for each in step.causes)
        ]

    @cached_property
    def suspected(self) -> list[int]:
        """The causes that ever came under suspicion or lastingly changed, the gravest first."""
        interest = np.nan_to_num(self.by_column(self.causes.p)).max(0)
        for cause in (cause for step in self.steps for cause in step.causes):
            interest[cause.unknown] += cause.p
        return [cause for cause in np.argsort(-interest).tolist() if interest[cause] >= POSSIBLE]

    @cached_property
    def columns(self) -> list[Indices]:
        """The rows that each column of a chart stands for."""
        slots = np.interp(self.clock[self.order], self.ends, (0, COLUMNS - 1)).round()
        return np.split(self.order, np.flatnonzero(np.diff(slots)) + 1)

    @cached_property
    def spans(self) -> Array:
        """(columns, 3): start, middle and end, on the clock. A long pause is left as a gap."""
        middle = np.array([self.clock[rows].mean() for rows in self.columns])
        gaps = np.diff(middle)
        usual = np.median(gaps)
        reach = np.where(gaps > 4 * usual, usual, gaps) / 2
        start, end = middle - np.r_[reach[0], reach], middle + np.r_[reach, reach[-1]]
        return np.stack([start, middle, end], -1).clip(*self.ends)

    def by_column(self, values: Array) -> Array:
        """(n, causes) -> (columns, causes): the median of the trusted rows, or NaN."""
        kept = (rows[self.trusted[rows]] for rows in self.columns)
        empty = np.full(values.shape[1], np.nan)
        return np.array([np.median(values[rows], 0) if len(rows) else empty for rows in kept])

    @cached_property
    def pauses(self) -> Indices:
        """For each column, the number of pauses before it."""
        return np.r_[0, np.cumsum(self.spans[1:, 0] - self.spans[:-1, 2] > 1e-3)]

    def ticks(self, most: int) -> Ticks:
        return clock_ticks(self.clock, self.timed, most)

    def thinned(self, most: int) -> Indices:
        """Rows in time order, with the latest among them."""
        return self.order[:: -int(np.ceil(len(self.order) / most))][::-1]

    def change_map(self, width: int) -> Sketch:
        """Causes down, time across, coloured by the probability of a change."""
        causes, diagnosis = self.causes, self.diagnosis
        shown, p = self._map_rows()
        names = ["Anything", *("Other zones" if c is None else causes.title(c) for c in shown)]
        names = [shortened(name, 0.5 * width) for name in names]
        groups = [0, *(1 if cause is None or causes.is_zone[cause] else 2 for cause in shown)]
        tops = ROW * np.arange(len(names)) + GAP * np.array(groups)
        failed = np.array([1 - self.trusted[rows].mean() for rows in self.columns])
        floor = tops[-1] + ROW + 26 * failed.any()
        x = Scale(*self.ends, 0.92 * LETTER * max(map(len, names)) + 8, width - RIGHT)
        sketch = Sketch(width, 0)

        # `p_changed` holds whatever the status, so the top row has no grey.
        anything = [np.median(diagnosis.p_changed[rows]) for rows in self.columns]
        self._cells(sketch, x, np.c_[anything, p], tops)
        marked = [self.steps, *(() if cause is None else self.steps_of(cause) for cause in shown)]
        for name, steps, middle in zip(names, marked, tops + ROW / 2, strict=True):
            sketch.text(x.start - 6, middle + 4, name, "end")
            sketch.dots([(x(self.clock[step.row]), middle) for step in steps], WHITE, 4.5, INK)
        if failed.any():
            bars = zip(x(self.spans), failed, strict=True)
            boxes = [rectangle(a, floor - 1 - 17 * share, b, floor) for (a, _, b), share in bars]
            sketch.solid(np.array(boxes)[failed > 0], STEEL, None)
            sketch.text(x.start - 6, floor - 4, "Failed", "end")
        sketch.axis(x, floor, self.ticks(int(max((x.end - x.start) // 90, 2))))
        return sketch

    def _map_rows(self) -> tuple[list[int | None], Array]:
        """The causes that get a row, and their probabilities (columns, rows).

        Of many zones, only those ever suspected do, and None stands for the rest, at their highest.
        Of many other causes, those never suspected are left out.
        """
        causes, p = self.causes, self.by_column(self.causes.p)
        others = list(range(causes.n_zones, len(causes)))
        if len(others) > MOST_OTHERS:
            others = sorted([c for c in self.suspected if not causes.is_zone[c]][:MOST_OTHERS])
        if causes.n_zones <= MOST_ROWS:
            shown = [*range(causes.n_zones), *others]
            return [*shown], p[:, shown]
        zones = sorted([cause for cause in self.suspected if causes.is_zone[cause]][:MOST_ROWS])
        rest = np.delete(p[:, causes.is_zone], zones, axis=1).max(1)
        return [*zones, None, *others], np.c_[p[:, zones], rest, p[:, others]]

    def _cells(self, sketch: Sketch, x: Scale, p: Array, tops: Array) -> None:
        """`p` is (columns, rows). Neighbours of one shade are drawn as one."""
        starts, _, ends = x(self.spans).T
        shades = np.nan_to_num(np.round(SHADES * p), nan=-1)
        cells: dict[str, list[Array]] = {}
        for row, top in zip(shades.T, tops, strict=True):
            first = 0
            for (shade, _), run in groupby(zip(row, self.pauses, strict=True)):
                last = first + len(list(run)) - 1
                box = rectangle(
                    starts[first], top, ends[last] + 0.5, top + ROW - 1
                )  # leaves no seam
                cells.setdefault(STEEL if shade < 0 else severity(shade / SHADES), []).append(box)
                first = last + 1
        for colour, boxes in cells.items():
            sketch.solid(boxes, colour, None)

    def estimates(self) -> dict[int, Chart]:
        """Each suspect's value over time, with its 95% interval and its lasting changes."""
        causes, charts = self.causes, {}
        quiet = range(causes.n_zones) if causes.n_zones <= FEW_ZONES else ()
        low, middle, high = (self.by_column(q) for q in (causes.q025, causes.q50, causes.q975))
        # A line breaks at a pause, and where a whole column failed its checks.
        drawn = np.flatnonzero(np.isfinite(middle[:, 0]))
        breaks = (np.diff(drawn) > 1) | (np.diff(self.pauses[drawn]) > 0)
        for cause in dict.fromkeys([*self.suspected[:MOST_ROWS], *quiet]):
            alike = np.ix_(drawn, np.equal(causes.kinds, causes.kinds[cause]))  # they share an axis
            usual = causes.usual[cause]
            reach = low[alike].min(initial=usual), high[alike].max(initial=usual)
            chart = self._over_time(CARD, causes.window(cause, *reach), floor=96)
            cause_grid(chart, causes, cause, 4)
            lines = chart.at(self.spans[:, 1], [q[:, cause] for q in (low, middle, high)])
            for below, trend, above in np.split(
                lines[:, drawn], np.flatnonzero(breaks) + 1, axis=1
            ):
                chart.solid([*below, *above[::-1]], BLUE + "33", BLUE + "33")
                chart.line(trend, BLUE, 1.5) if len(trend) > 1 else chart.dots(trend, BLUE, 3)
            charts[cause] = self._with_steps(chart, self.steps_of(cause))
        return charts

    @property
    def has_distances(self) -> bool:
        return self.monitoring is not None and not np.isnan(self.monitoring.distance).all()

    def control_chart(self, width: int) -> Chart:
        """Each survey's distance from the healthy bridge, with the limit and lasting changes."""
        assert self.monitoring is not None
        rows = self.thinned(2 * MOST_DOTS)
        distances = self.monitoring.distance[rows].clip(DISTANCES[0], DISTANCES[-1])
        highest = max(np.nanmax(distances), 3)
        chart = self._over_time(width, np.log([DISTANCES[0], highest]).tolist(), floor=156)
        chart.grid(
            [(np.log(d), "Limit" if d == 1 else f"{d:g}×") for d in DISTANCES if d <= highest]
        )
        chart.line(chart.at(self.ends, 0), RED, is_dashed=True)
        dots = chart.at(self.clock[rows], np.log(distances))
        chart.dots(dots[distances <= 1], BLUE, 3)
        chart.dots(dots[distances > 1], RED, 3)
        return self._with_steps(chart, self.steps)

    def frequencies(self) -> Iterator[tuple[str, float, dict[str, Chart]]]:
        """Each measured frequency's name, its usual value in Hz, and its charts by caption."""
        if (monitoring := self.monitoring) is None:
            return
        rows = self.thinned(MOST_DOTS)
        degrees = self.diagnosis.temperatures[rows]

        def in_time(*series: Array) -> Chart:
            chart = scatter(self.clock[rows], series, self.ticks(3))
            return self._with_steps(chart, self.steps)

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

    def _over_time(self, width: int, y: Range, floor: float) -> Chart:
        chart = Chart(width, self.ends, y, floor=floor)
        chart.axis(chart.x, floor, self.ticks(width // 100))
        return chart

    def _with_steps(self, chart: Chart, steps: Sequence[Step]) -> Chart:
        """With an upright line at each lasting change, and a band over a drift."""
        for step in steps:
            start, end = chart.x(self.clock[[step.row, step.end]])
            chart.solid(rectangle(start, chart.y.start, end, chart.y.end), WASH, None)
            chart.upright(self.clock[step.row], INK)
        return chart
