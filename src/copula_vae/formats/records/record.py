"""A record: evenly spaced samples of named channels, in one unit, whatever the format was."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.clock import on_even_steps
from copula_vae.formats.records.layout import lay_out
from copula_vae.formats.records.remarks import take_temperature, typical_temperature
from copula_vae.formats.records.source import (
    FIRST_DATE,
    NO_TIME,
    BadRecord,
    Channel,
    RecordOptions,
    Source,
)
from copula_vae.formats.units import split_unit
from copula_vae.physics.bridge import Bridge

RATES_AGREE = 0.005  # share
LONGEST_FILL = 60.0  # s: a longer pause is shortened to this


class Record:
    """Only the first piece is read at once. `pieces` can be gone through one time.

    Attributes:
        channels: The names of those in use.
        loggers: The file of each.
        left_out: The fault of each other one, by its name.
        unit: The m/s² in one unit of the samples, or NaN if that is not known.
        start: In UTC if `zone`, the seconds that its clock is ahead of UTC, is not NaN.
        temperature: In °C, or NaN. Its mean is known once all the pieces have been read.
    """

    def __init__(self, source: Source, bridge: Bridge | None, options: RecordOptions) -> None:
        first = next(source.pieces, None)
        if first is None or not len(first):
            raise BadRecord("it holds no samples. Export it again.")
        source.pieces = chain([first], source.pieces)
        self._source, self._options = source, options
        self._layout = layout = lay_out(source, first, bridge, options)
        channels = list(layout.channels.values())
        self.channels = tuple(channel.name for channel in channels)
        self.loggers = tuple(channel.logger for channel in channels)
        self.run, self.left_out, self.notes = source.run, layout.left_out, source.notes
        self._factors, self.unit = _to_one_unit(channels)

        stated = timed = source.remarks
        if layout.time is not None:
            timed = on_even_steps(source, layout.time, first, LONGEST_FILL)
        self.rate = _rate(timed.rate, options.rate, is_exact=layout.time is not None)
        start, self.zone = timed.start + stated.delay * (timed.start == stated.start), timed.zone
        self.start = np.datetime64(round(start), "s") if start > FIRST_DATE else NO_TIME
        self.temperature = stated.temperature
        self.notes += [*layout.notes, *stated.doubts]

    def pieces(self) -> Iterator[Array]:
        """Each (samples, channels), with NaN where a sample is missing."""
        warmth, channels = self._layout.temperature, self._layout.channels
        scales, offsets = self._factors * np.transpose(
            [(c.scale, c.offset) for c in channels.values()]
        )
        means, counts = [], []
        for piece in self._source.pieces:
            if warmth is not None and not math.isnan(mean := typical_temperature(piece[:, warmth])):
                means.append(mean)
                counts.append(len(piece))
            rows = piece[:, list(channels)]
            rows *= scales
            rows += offsets
            yield rows
        if warmth is not None and means:
            column, found = self._layout.columns[warmth], replace(self._source.remarks, doubts=())
            unit = split_unit(self._options.temperature or "")[1] or column.unit
            mean = float(np.average(means, weights=counts))
            take_temperature(found, mean, replace(column, unit=unit))
            self.temperature = found.temperature
            self.notes += found.doubts


def _rate(own: float | None, given: float | None, is_exact: bool) -> float:
    """A rate that is only stated may be rounded, so --rate overrules it."""
    if own and given and abs(own / given - 1) > RATES_AGREE:
        raise BadRecord(
            f"its own rate is {own:.5g} Hz, but --rate says {given:g}. Leave --rate out or, "
            "if its times are in milliseconds, head them time_ms."
        )
    rate = own if is_exact else given or own
    if not rate or not 0 < rate < np.inf:
        raise BadRecord(
            "it has no times and no rate. Pass --rate HZ, or add a time_s column of plain numbers."
        )
    return float(rate)


def _to_one_unit(channels: list[Channel]) -> tuple[Array, float]:
    """Each channel's factor, and the m/s² in the unit that they then have: their own, or SI."""
    sizes = [headings.to_si(channel.unit) for channel in channels]
    known = set(filter(None, sizes))
    factors = np.array([size or 1.0 for size in sizes]) if len(known) > 1 else np.ones(len(sizes))
    quantities = {headings.quantity_of(c.name, c.unit, c.quantity) for c in channels}
    if not known or quantities - {"", "acceleration"}:
        return factors, math.nan
    return factors, known.pop() if len(known) == 1 else 1.0
