"""A record: evenly spaced samples of named channels, in one unit, whatever the format was."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.dates import DAY
from copula_vae.formats.records import headings
from copula_vae.formats.records.clock import Clock
from copula_vae.formats.records.layout import lay_out
from copula_vae.formats.records.series import FIRST_DATE
from copula_vae.formats.records.source import (
    DATES,
    NO_TIME,
    BadRecord,
    Channel,
    RecordOptions,
    Source,
)
from copula_vae.physics.bridge import Bridge

RATES_AGREE = 0.005  # share


class Record:
    """Only the first piece is read at once. `pieces` can be gone through one time.

    Attributes:
        channels: The names of those in use.
        left_out: The fault of each other one, by its name.
        unit: The m/s² in one unit of the samples, or NaN if that is not known.
        start: In UTC if `zone`, the seconds that its clock is ahead of UTC, is not NaN.
    """

    def __init__(self, source: Source, bridge: Bridge | None, options: RecordOptions) -> None:
        first = next(source.pieces, None)
        if first is None or not len(first):
            raise BadRecord("it holds no samples. Export it again.")
        self._stated, self._pieces = source.remarks, chain([first], source.pieces)
        self._layout = layout = lay_out(source, first, bridge, options)
        self._degrees: list[tuple[float, int]] = []  # each piece's sum and count
        channels = list(layout.channels.values())
        self.channels = tuple(channel.name for channel in channels)
        self.run, self.left_out = source.run, layout.left_out
        self.notes = [*source.notes, *layout.notes]
        self._factors, self.unit = _to_one_unit(channels)

        self._clock = None
        start, self.zone = source.remarks.start + source.remarks.delay, source.remarks.zone
        if layout.time is not None:
            time = layout.columns[layout.time]
            unit = headings.time_unit(time.name, time.unit) or 1.0
            self._clock = Clock(self._column(first, layout.time), unit, self.notes)
            if not math.isnan(self._clock.start):
                start = self._clock.start
                is_unix = time.quantity != DATES and self._clock.unit != DAY
                self.zone = 0.0 if is_unix else self.zone
        self.rate = _rate(self._clock.rate if self._clock else source.remarks.rate, options.rate)
        self.start = np.datetime64(round(start), "s") if start > FIRST_DATE else NO_TIME

    def pieces(self) -> Iterator[Array]:
        """Each (samples, channels), with NaN where a sample is missing."""
        time, channels = self._layout.time, self._layout.channels
        scales, offsets = self._factors * np.transpose(
            [(c.scale, c.offset) for c in channels.values()]
        )
        for piece in self._pieces:
            if self._layout.temperature is not None:
                self._note_temperatures(self._layout.temperature, piece)
            rows = piece[:, list(channels)]
            rows *= scales
            rows += offsets
            if self._clock and time is not None:
                rows = self._clock.fill(self._column(piece, time), rows)
            yield rows

    @property
    def temperature(self) -> float:
        """°C, or NaN: the mean over the pieces read so far."""
        total, count = np.sum([(0.0, 0), *self._degrees], 0)
        return float(total / count) if count else self._stated.temperature

    def _column(self, piece: Array, position: int) -> Array:
        column = self._layout.columns[position]
        return piece[:, position] * column.scale + column.offset

    def _note_temperatures(self, position: int, piece: Array) -> None:
        column = self._layout.columns[position]
        unit = headings.temperature_unit(column.name, column.unit) or "c"
        degrees = headings.to_celsius(self._column(piece, position), unit)
        self._degrees.append((np.nansum(degrees), np.isfinite(degrees).sum()))


def _rate(own: float | None, given: float | None) -> float:
    if own and given and abs(own / given - 1) > RATES_AGREE:
        raise BadRecord(
            f"its own rate is {own:.5g} Hz, but --rate says {given:g}. Leave --rate out or, "
            "if its times are in milliseconds, head them time_ms."
        )
    rate = own or given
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
    if not known or {headings.quantity_of(channel) for channel in channels} - {"", "acceleration"}:
        return factors, math.nan
    return factors, known.pop() if len(known) == 1 else 1.0
