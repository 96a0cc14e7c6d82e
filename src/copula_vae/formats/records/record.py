"""A record: evenly spaced accelerations of named channels."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.formats.records import headings
from copula_vae.formats.records.clock import Clock
from copula_vae.formats.records.layout import Column, Layout, lay_out
from copula_vae.formats.records.source import BadRecord, RecordOptions, Source
from copula_vae.text import listing

RATES_AGREE = 0.005  # share
NOTABLE_JITTER = 0.02  # of a step
COLDEST, HOTTEST = -70.0, 90.0  # °C: beyond these, a reading is a logger's code for a fault


class Record:
    """Only the first piece is read at once. `pieces` can be gone through one time."""

    def __init__(self, source: Source, bridge: Bridge | None, options: RecordOptions) -> None:
        first = next(source.pieces, None)
        if first is None or not len(first):
            raise BadRecord("it holds no samples. Export it again.")
        self._source, self._pieces = source, chain([first], source.pieces)
        self._layout = layout = lay_out(source, first, bridge, options.channels)
        self._clock = _clock(layout, first)
        self._degrees: list[tuple[float, int]] = []  # each piece's sum and count
        self._scales = _scales(layout.channels, layout.notes)
        self.channels = tuple(column.name for column in layout.channels)
        self.notes = layout.notes
        self.rate = _rate(self._clock.rate if self._clock else source.rate, options.rate)
        dated = self._clock and not np.isnat(self._clock.start)
        self.start = self._clock.start if self._clock and dated else source.start

    def pieces(self) -> Iterator[Array]:
        """Each (samples, channels), with NaN where a sample is missing."""
        time, positions = self._layout.time, [column.position for column in self._layout.channels]
        for piece in self._pieces:
            if self._layout.temperature:
                self._note_temperatures(self._layout.temperature, piece)
            rows = piece[:, positions] * self._scales
            yield self._clock.fill(piece[:, time.position], rows) if self._clock and time else rows

    @property
    def temperature(self) -> float:
        """°C, or NaN: the mean over the pieces read so far."""
        total, count = np.sum([(0.0, 0), *self._degrees], 0)
        return float(total / count) if count else self._source.temperature

    def _note_temperatures(self, column: Column, piece: Array) -> None:
        scale, offset = headings.to_celsius(column.name, column.unit) or (1.0, 0.0)
        degrees = scale * piece[:, column.position] + offset
        degrees = degrees[(degrees > COLDEST) & (degrees < HOTTEST)]
        self._degrees.append((degrees.sum(), len(degrees)))


def _clock(layout: Layout, first: Array) -> Clock | None:
    if not (time := layout.time):
        return None
    clock = Clock(first[:, time.position], headings.time_unit(time.name, time.unit) or 1.0)
    if clock.jitter > NOTABLE_JITTER:
        layout.notes.append(
            "Its clock is a little uneven. The samples were taken as evenly spaced."
        )
    return clock


def _rate(own: float | None, given: float | None) -> float:
    if own and given and abs(own / given - 1) > RATES_AGREE:
        raise BadRecord(
            f"its own rate is {own:.5g} Hz, but --rate says {given:g}. Leave --rate out or, "
            "if its times are in milliseconds, head them time_ms."
        )
    rate = own or given
    if not rate or not 0 < rate < np.inf:
        raise BadRecord("it has no times and no rate. Pass --rate HZ, or add a time_s column.")
    return float(rate)


def _scales(channels: list[Column], notes: list[str]) -> Array:
    """What brings the channels to one unit. A shape has no scale, so any unit will do."""
    known = [headings.to_si(column.unit) for column in channels]
    units = {scale or headings.bare(c.unit) for scale, c in zip(known, channels, strict=True)}
    if len(units - {""}) <= 1:
        return np.ones(len(channels))
    if None in known:
        written = listing(dict.fromkeys(column.unit or "none" for column in channels))
        notes.append(f"Its channels' units differ ({written}), and not all could be converted.")
    return np.array([scale or 1.0 for scale in known])
