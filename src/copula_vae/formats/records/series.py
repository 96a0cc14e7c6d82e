"""Channels that each have their own samples, start and step, brought onto one clock."""

import math
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.clock import on_even_steps, rises, time_column
from copula_vae.formats.records.remarks import take_temperature, typical_temperature
from copula_vae.formats.records.source import (
    FIRST_DATE,
    NO_SAMPLES,
    PIECE,
    BadRecord,
    Channel,
    Remarks,
    Source,
)
from copula_vae.formats.tables.dates import since_1970
from copula_vae.text import bare

LEAST_SHARED = 0.5  # of the usual channel's time: one with less would cost the others too much
SAME_LENGTH = 0.85  # with no rates stated; a logger that is stopped leaves channels a block short
ON_THE_SAMPLE = 0.01  # of a step: a shift that turns no mode by more than 2°
SAME_RATE = 1e-7  # share: the rounding of a 32-bit number
SLOWER = 1.05  # times the step; loggers of one nominal rate differ by less
TAPS = 24  # on each side, for an interpolation that is flat to 0.45 of the rate
AT_ONCE = 10.0  # s: no run is as short
LONGEST_FILL = 600.0  # s; a longer pause would put its channels out of step


@dataclass
class Series:
    channel: Channel
    values: Any  # anything with a length that can be sliced, so it may still be on disk
    remarks: Remarks
    group: str = ""

    @property
    def is_signal(self) -> bool:
        return headings.is_signal(self.channel)


class Spool:
    """Rows of numbers in a temporary file, so that a long record need not fit in memory."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        self._shape: tuple[int, ...] = (0,)
        weakref.finalize(self, self._file.close)

    def append(self, rows: Array) -> None:
        self._file.write(rows.tobytes())
        self._file.flush()
        self._shape = (len(self) + len(rows), *rows.shape[1:])

    def __len__(self) -> int:
        return self._shape[0]

    def __getitem__(self, rows: slice) -> Array:
        return np.array(np.memmap(self._file, float, "r", shape=self._shape)[rows])


def sources_of(every: list[Series]) -> list[Source]:
    """One source or, where groups repeat each other's channels, one for each of those runs."""
    groups = defaultdict(list)
    for series in every:
        groups[series.group].append(series)
    uses = Counter(name for own in groups.values() for name in _names(own))
    runs = {group: own for group, own in groups.items() if any(uses[n] > 1 for n in _names(own))}
    if not runs:
        return [_aligned(every)]
    shared = [series for series in every if series.group not in runs]
    if _are_sensors(runs):
        return [_aligned([_named_by_group(s) if s.group in runs else s for s in every])]
    return [replace(_aligned(own + shared), run=group) for group, own in runs.items()]


def together(sources: list[Source]) -> Source:
    """Loggers' sources as one. Channels of one name take their logger's name too."""
    every = [series for source in sources for series in _spooled(source)]
    uses = Counter(series.channel.name for series in every)
    for series in every:
        if uses[series.channel.name] > 1:
            name = f"{series.channel.logger} {series.channel.name}".strip()
            series.channel = replace(series.channel, name=name)
    joined = _aligned(every)
    joined.left_out += [channel for source in sources for channel in source.left_out]
    joined.notes[:0] = dict.fromkeys(note for source in sources for note in source.notes)
    return joined


def _spooled(source: Source) -> list[Series]:
    first, remarks = source.first_piece(), source.remarks
    if (time := time_column(source.channels, first)) is not None and len(first) > 1:
        remarks = on_even_steps(source, time, LONGEST_FILL)
    kept = [i for i, column in enumerate(first.T) if i != time and np.isfinite(column).any()]
    counters = [i for i in kept if rises(first[:, i]) and headings.is_signal(source.channels[i])]
    spools = {i: Spool() for i in kept if i not in counters}
    for piece in source.pieces:
        for i, spool in spools.items():
            spool.append(piece[:, i])
    return [Series(source.channels[i], spool, remarks) for i, spool in spools.items()]


def _as_floats(values: Any) -> Array:
    """Numbers as they are, and dates and durations in seconds."""
    if values.dtype.kind == "M":
        return since_1970(values)
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)


def _names(group: list[Series]) -> set[str]:
    return {series.channel.name for series in group if series.is_signal}


def _are_sensors(groups: dict[str, list[Series]]) -> bool:
    """Whether each group is one sensor's, with a channel such as `data`, or `X`, `Y` and `Z`."""
    names = set().union(*map(_names, groups.values()))
    plain = {"data", "value", "values", "untitled", "acc", "accel", "acceleration", "x", "y", "z"}
    is_run = any(bare(group).startswith(("run", "test", "setup")) for group in groups)
    is_at_once = float(np.ptp(_starts([own[0] for own in groups.values()]))) < AT_ONCE
    return {bare(name) for name in names} <= plain and not is_run and is_at_once


def _named_by_group(series: Series) -> Series:
    own, group = series.channel, series.group.rpartition("/")[2]
    if not series.is_signal:
        return series
    if (axis := own.name.lower()) in "xyz":
        own = replace(own, name=f"{group} {own.name}", aliases=(group,), direction=axis)
    else:
        own = replace(own, name=next(iter(own.aliases), group), aliases=(group, *own.aliases))
    return replace(series, channel=own)


def _starts(every: list[Series]) -> Array:
    """In s from the usual one. A channel that states none is taken to have that."""
    starts = np.array([series.remarks.start for series in every])
    if (starts > FIRST_DATE).any():
        starts[starts < FIRST_DATE] = np.nan
    usual = np.nanquantile(starts, 0.5, method="lower") if np.isfinite(starts).any() else 0
    return np.nan_to_num(starts - usual) + [series.remarks.delay for series in every]


def _aligned(every: list[Series]) -> Source:
    """The time that the channels share, at the rate that most have. Faster ones are resampled."""
    signals = [s for s in every if s.is_signal and not s.channel.fault] or every
    longest = max((len(series.values) for series in signals), default=0)
    if not longest:
        raise BadRecord(NO_SAMPLES)
    rates = Counter(s.remarks.rate for s in signals if len(s.values) > longest / 20)
    rate = max(filter(None, rates), key=lambda own: (rates[own], -own), default=None)

    # From here on, times are in steps of that rate.
    steps = np.array([rate / (s.remarks.rate or rate) if rate else 1.0 for s in every])
    steps[np.abs(steps - 1) < SAME_RATE] = 1
    starts = _starts(every)
    begins = starts * (rate or 0)
    ends = begins + steps * [len(series.values) - 1 for series in every]
    is_signal = np.array([any(series is signal for signal in signals) for series in every])
    start, begin, end = (
        np.quantile(v[is_signal], 0.5, method="higher") for v in (starts, begins, ends)
    )
    shared = (np.minimum(ends, end) - np.maximum(begins, begin) + 1) / (end - begin + 1)

    faults = [""] * len(every)
    for i, series in enumerate(every):
        if steps[i] > SLOWER:
            faults[i] = f"is sampled more slowly than the others, at {series.remarks.rate:.4g} Hz"
        elif shared[i] < (LEAST_SHARED if series.remarks.rate else SAME_LENGTH):
            faults[i] = f"covers only {max(shared[i], 0):.0%} of the others' time"
        elif not rate and starts[i] != start:
            faults[i] = "starts apart from the others, and no rate is stated to align it by"
    kept = [i for i, fault in enumerate(faults) if not fault]
    lead = max((i for i in kept if is_signal[i]), key=lambda i: begins[i])
    count = math.floor(ends[kept][is_signal[kept]].min() - begins[lead] + ON_THE_SAMPLE) + 1
    firsts = (begins[lead] - begins) / steps
    is_moved = any(abs(firsts[i]) > ON_THE_SAMPLE or steps[i] != 1 for i in kept if is_signal[i])
    kept = [i for i in kept if not (is_moved and headings.time_unit(every[i].channel.name))]

    readers = [(every[i].values, firsts[i], 1 / steps[i]) for i in kept]
    remarks = replace(every[lead].remarks, rate=rate)
    source = Source([every[i].channel for i in kept], _pieces(readers, count), remarks)
    apart = [(series, fault) for series, fault in zip(every, faults, strict=True) if fault]
    source.left_out = [replace(s.channel, fault=fault) for s, fault in apart if s.is_signal]
    _take_temperature(source, [series for series, _ in apart])
    if is_moved:
        source.notes.append("Its channels differ in their start or rate, and were aligned.")
    elif count < longest * 0.99:
        source.notes.append(
            f"Its channels differ in length. Their first {count:,} samples are used."
        )
    return source


def _take_temperature(source: Source, slow: list[Series]) -> None:
    slow = [s for s in slow if headings.is_temperature(s.channel.name, s.channel.unit)]
    if (index := headings.choose_temperature([s.channel.name for s in slow], None)) is not None:
        mean = typical_temperature(_as_floats(slow[index].values[:]))
        take_temperature(source.remarks, mean, slow[index].channel)


def _pieces(readers: list[tuple[Any, float, float]], count: int) -> Iterator[Array]:
    for start in range(0, count, PIECE):
        piece = np.empty((min(PIECE, count - start), len(readers)), order="F")
        for i, (values, first, stride) in enumerate(readers):
            piece[:, i] = _resampled(values, first + start * stride, stride, len(piece))
        yield piece


def _resampled(values: Any, first: float, stride: float, count: int) -> Array:
    """The signal at `first`, `first + stride` and so on, by a Lanczos kernel (Duchon, 1979)."""
    if stride == 1 and abs(first - round(first)) <= ON_THE_SAMPLE:
        return _padded(values, round(first), round(first) + count)
    reach, base = math.ceil(TAPS * stride), math.floor(first)
    positions = first - base + stride * np.arange(count)
    below = positions.astype(int)
    # One set of weights serves all samples, unless they lie differently between the stored ones.
    fractions = first - base if stride % 1 == 0 else positions - below
    stored = _padded(values, base - reach, base + below[-1] + reach + 1)
    if (is_gap := np.isnan(stored)).any() and not is_gap.all():  # or each would spread to all taps
        stored = np.interp(range(len(stored)), np.flatnonzero(~is_gap), stored[~is_gap])
    total, weights = np.zeros(count), 0.0
    for tap in range(1 - reach, reach + 1):
        weight = np.sinc((tap - fractions) / stride) * np.sinc((tap - fractions) / reach)
        total, weights = total + weight * stored[below + reach + tap], weights + weight
    return np.where(is_gap[positions.round().astype(int) + reach], np.nan, total / weights)


def _padded(values: Any, start: int, end: int) -> Array:
    """A slice, in which the first and the last value stand in for those beyond the ends."""
    first = min(max(start, 0), len(values) - 1)
    stored = _as_floats(values[first : max(min(end, len(values)), first + 1)])
    if len(stored) == end - start:
        return stored
    return stored.take(np.arange(start, end) - first, mode="clip")
