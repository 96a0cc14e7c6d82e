"""Lasting changes in a series of residuals: steps either way, several in a row, and drifts.

The likeliest change is added while its Bayes factor passes a threshold, and its neighbours are
then placed again: binary segmentation (Scott and Knott, 1974) under correlated errors.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.monitoring import noise, shifts
from copula_vae.inference.monitoring.shifts import Binned, Channels, Score

THRESHOLD = 7.0  # the log Bayes factor that a change needs
DRIFT_PENALTY = 2.0  # a drift must beat a step by this, as it has two dates to choose
FEW_CHANGES = 6  # past these, a new change's neighbours are not placed again
MOST_CHANGES = 20  # past these, only a change later than all the others is sought
BINS, MOST_VALUES = 100, 1200  # of a series, and of bins times channels that are correlated
FINER = 12  # parts into which the bins beside a step are cut, to date it
MERGED = 6  # bins that count as one meanwhile, if they are more than so many away
DRIFT_ENDS = 20  # places at which a drift may start or end
SHORTEST_DRIFT = 0.08  # of the series; anything quicker is taken as steps
REVERSED = 0.4  # a change that ends under this share of itself from the baseline undoes another
STANDS_OUT = 2.0  # the log Bayes factor from which a level differs from the baseline's
OCCAM = 5.0  # about what a log Bayes factor pays for the choice of a cause and its size
NINE_IN_TEN = 1.28  # sds


class Span(NamedTuple):
    start: int  # the first survey that has moved
    end: int  # the first that is wholly at the new level: for a step, the same


class Change(NamedTuple):
    span: Span
    sizes: list[Array]  # (sets, d), for each kind of channels
    covariances: list[Array]  # (sets, d, d)
    evidence: float  # its log Bayes factor
    is_reversal: bool  # it takes back some of an earlier change
    is_return: bool  # it brings the series back to the baseline's level


class Search:
    """Changes in `series`. One that `is_anchored` has residuals from a baseline, about zero."""

    def __init__(self, series: Sequence[Channels], clock: Array, is_anchored: bool) -> None:
        self.series = [_without_outliers(channels) for channels in series]
        self.clock, self.n, self.run = clock, len(clock), noise.shortest_run(len(clock))
        self.is_anchored = is_anchored
        # Time, or the count where surveys share a time.
        self.progress = clock + 1e-9 * np.arange(self.n)
        bins = min(BINS, MOST_VALUES // max(each.values.shape[-1] for each in series))
        # Bins shrink towards the end, so that a long record shows a new change as soon as any.
        latest = self.n - np.geomspace(1, max(self.n / bins * 4, self.run), 14).astype(int)
        self.edges = np.union1d(noise.even_edges(self.n, max(bins, 10)), latest.clip(min=0))
        self._binned = lru_cache(6)(self._bin)

    @shifts.on_one_thread()
    def changes(self, threshold: float = THRESHOLD) -> list[Change]:
        """The changes that are large enough to matter, in order."""
        spans = self._segment(threshold, may_drift=True)
        if any(span.end > span.start for span in spans):  # a flight of steps looks like a drift
            spans = max(spans, self._segment(threshold, may_drift=False), key=self._log_posterior)
        # A step in the last few surveys is allowed for, but has yet to last.
        lasting = (
            change for change in self._sized(spans) if change.span.start <= self.n - self.run
        )
        return [change for change in lasting if self._matters(change.sizes)]

    def _segment(self, threshold: float, may_drift: bool) -> list[Span]:
        spans: list[Span] = []
        for count in range(self.n):
            # The alert rests on the latest change, so stronger ones must not crowd it out.
            is_full = spans and count >= MOST_CHANGES
            first = min(spans[-1].start + 1, self.n - 1) if is_full else 0
            strength, new = self.likeliest(spans, may_drift, first)
            if strength < threshold:
                break
            spans = sorted([*spans, new])
            if len(spans) > FEW_CHANGES or is_full:
                continue
            at = spans.index(new)
            for neighbour in spans[max(at - 1, 0) : at] + spans[at + 1 : at + 2]:
                spans.remove(neighbour)
                strength, moved = self.likeliest(spans, may_drift)
                spans = sorted(spans + [moved] * (strength >= threshold))
        return spans

    def _log_posterior(self, spans: list[Span]) -> float:
        """The log posterior, up to a constant. A step pays for one date, and a drift for two."""
        edges = np.union1d(self.edges, np.array(spans, dtype=int).ravel())
        strengths = [self._best([span], spans[:k], edges)[0] for k, span in enumerate(spans)]
        dates = sum(len(set(span)) for span in spans)
        return sum(strengths) - dates * float(np.log(self.n))

    def likeliest(
        self, given: list[Span], may_drift: bool = True, first: int = 0
    ) -> tuple[float, Span]:
        """The best further change from the row `first` on, and its log Bayes factor."""
        edges = np.union1d(self.edges, np.array(given, dtype=int).ravel())
        ends = edges[np.searchsorted(edges, noise.even_edges(self.n, DRIFT_ENDS)[:-1])].tolist()
        ends = [row for row in ends if row >= first]
        shortest = max(2 * self.run, SHORTEST_DRIFT * self.n)
        drifts = [Span(a, b) for a in ends for b in (*ends, self.n - 1) if b - a >= shortest]
        strength, best = self._best(_steps(edges, first), given, edges)
        closely = -np.inf
        if strength > THRESHOLD / 2:
            closely, best = self._dated(best, given, edges, first)
            edges = np.union1d(edges, best.start)
            strength, _ = self._best([best], given, edges)
        if may_drift and drifts and (drift := self._best(drifts, given, edges))[0] > strength:
            return drift
        # A level that lasts for less than a bin shows only in the finer ones.
        return max(strength, closely), best

    def _dated(
        self, step: Span, given: list[Span], edges: Indices, first: int
    ) -> tuple[float, Span]:
        """The `step` at its own row, by cutting the bins beside it ever finer, and its strength."""
        # Far bins only give the levels on either side, so they are merged.
        away = np.arange(len(edges)) - np.searchsorted(edges, step.start)
        kept = edges[(abs(away) <= MERGED) | (away % MERGED == 0)]
        edges, strength = np.union1d(kept, np.array([(0, 0), *given]).ravel()), -np.inf
        while True:
            at = int(np.searchsorted(edges, step.start))
            low, high = np.r_[edges, self.n][[max(at - 1, 0), at + 1]]
            finer = np.union1d(edges, low + noise.even_edges(high - low, 2 * FINER))
            if len(finer) == len(edges):
                return strength, step
            edges, near = finer, finer[(finer >= low) & (finer <= high)]
            strength, step = self._best(_steps(near, first), given, edges)

    def least_found(self, row: int, threshold: float = THRESHOLD) -> Array:
        """The multiple (causes,) of each cause's effect that a step at `row` needs, to be found."""
        scores = self._scores([Span(row, row)], [], np.union1d(self.edges, row))
        sds = np.sqrt(2 * (threshold + OCCAM)) + NINE_IN_TEN
        significant = sds / np.sqrt(shifts.along_causes(self.series, scores)[1][0].clip(1e-12))
        reach = [np.abs(each.effects).max((1, 2)) / each.smallest for each in self.series]
        return np.asarray(np.maximum(significant, 1 / np.max(reach, axis=0).clip(1e-12)))

    def _best(self, spans: list[Span], given: list[Span], edges: Indices) -> tuple[float, Span]:
        starts, ends = np.array(spans).T
        is_free = (starts >= self.run) | (ends > starts)
        is_free |= (ends == 0) & self.is_anchored
        for other in given:
            is_free &= (abs(starts - other.start) >= self.run) | (abs(ends - other.end) >= self.run)
        strengths = shifts.evidence(self.series, self._scores(spans, given, edges))
        strengths = np.where(is_free, strengths - DRIFT_PENALTY * (ends > starts), -np.inf)
        return float(strengths.max()), spans[int(strengths.argmax())]

    def _scores(self, spans: list[Span], given: list[Span], edges: Indices) -> list[Score]:
        free = given if self.is_anchored else [Span(0, 0), *given]
        profiles = self._profiles(spans, edges), self._profiles(free, edges)
        return [each.scores(*profiles) for each in self._binned(tuple(edges))]

    def _bin(self, edges: tuple[int, ...]) -> list[Binned]:
        return [Binned(channels, self.clock, np.array(edges)) for channels in self.series]

    def _profiles(self, spans: list[Span], edges: Indices) -> Array:
        """The share (bins, spans) of each change that has come about."""
        starts, ends = np.array(spans, dtype=int).reshape(-1, 2).T
        times = noise.bin_means(self.progress, edges)[0][:, None]
        length = (self.progress[ends] - self.progress[starts]).clip(min=1e-12)
        ramps = ((times - self.progress[starts]) / length).clip(0, 1)
        return np.where(ends > starts, ramps, edges[:, None] >= starts)

    def _sized(self, spans: list[Span]) -> list[Change]:
        if not spans:
            return []
        # The level at the start is left free, so that each later one is measured by itself.
        every = sorted({Span(0, 0), *spans})
        edges = np.union1d(self.edges, np.array(every).ravel())
        profiles, binned = self._profiles(every, edges), self._binned(tuple(edges))
        own = np.eye(len(every))[[every.index(span) for span in spans]]
        so_far = own[:, ::-1].cumsum(1)[:, ::-1]
        so_far[:, 0] = self.is_anchored
        steps = [each.estimate(profiles, own) for each in binned]
        levels = [each.estimate(profiles, so_far) for each in binned]
        scores = [shifts.score_of(*step) for step in steps]

        def product(first: list[Array], second: list[Array]) -> Array:
            """The inner product for each change, weighted by its own precision."""
            triples = zip(first, scores, second, strict=True)
            terms = [np.einsum("ksa,ksab,ksb->k", a, s.information, b) for a, s, b in triples]
            return np.asarray(np.sum(terms, axis=0))

        sizes, after = [step[0] for step in steps], [level[0] for level in levels]
        # The level after the change, along it: 1 for a first change, and 0 for a return.
        reached = product(after, sizes) / product(sizes, sizes).clip(min=1e-12)
        is_reversal = reached < REVERSED
        spread = [(mean, own + 1e-12 * np.eye(own.shape[-1])) for mean, own in levels]
        evidence = shifts.evidence(self.series, scores)
        stands = shifts.evidence(self.series, [shifts.score_of(*level) for level in spread])
        return [
            Change(
                span,
                [size[k] for size in sizes],
                [covariance[k] for _, covariance in steps],
                evidence=float(evidence[k]),
                is_reversal=bool(is_reversal[k]),
                is_return=bool(is_reversal[k])
                and not (stands[k] > STANDS_OUT and self._matters([level[k] for level in after])),
            )
            for k, span in enumerate(spans)
        ]

    def _matters(self, sizes: list[Array]) -> bool:
        pairs = zip(sizes, self.series, strict=True)
        return any(np.abs(size).max() >= channels.smallest for size, channels in pairs)


def _steps(edges: Indices, first: int) -> list[Span]:
    return [Span(row, row) for row in edges.tolist() if row >= first]


def _without_outliers(channels: Channels) -> Channels:
    values = channels.values
    white = [part for part in channels.errors if not part.memory]
    variances = noise.survey_covariance(white).diagonal(axis1=-2, axis2=-1)
    flat = (each.reshape(len(values), -1) for each in (values, np.sqrt(variances)))
    is_wild = noise.outliers(*flat).reshape(values.shape)
    return channels._replace(values=np.where(is_wild, np.nan, values))
