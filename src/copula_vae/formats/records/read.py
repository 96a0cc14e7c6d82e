"""Opening records of any supported format, as evenly spaced samples of named channels."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.file_types.frames import with_index
from copula_vae.formats.file_types.registry import START_BYTES, detect_format, reading, suffixes_of
from copula_vae.formats.file_types.variables import in_memory
from copula_vae.formats.records import headings, labview, tdms, universal  # noqa: F401  (each registers itself)
from copula_vae.formats.records.clock import on_even_steps
from copula_vae.formats.records.delimited import read_delimited
from copula_vae.formats.records.frames import sources_in
from copula_vae.formats.records.layout import Layout
from copula_vae.formats.records.remarks import moment_in_name, take_temperature, typical_temperature
from copula_vae.formats.records.seismic import read_seismic
from copula_vae.formats.records.series import together
from copula_vae.formats.records.source import (
    FIRST_DATE,
    NO_TIME,
    BadRecord,
    Channel,
    RecordOptions,
    Remarks,
    Source,
)
from copula_vae.formats.records.variables import sources_among
from copula_vae.formats.tables.dates import AmbiguousDate
from copula_vae.formats.units import split_unit
from copula_vae.physics.bridge import Bridge
from copula_vae.text import read_start

SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm", *suffixes_of("records")})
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
        self._source, self._options = source, options
        self._layout = layout = Layout(source, source.first_piece(), bridge, options)
        self.channels = tuple(channel.name for channel in layout.channels)
        self.loggers = tuple(channel.logger for channel in layout.channels)
        self.run, self.left_out, self.notes = source.run, layout.left_out, source.notes
        self._factors, self.unit = _to_one_unit(layout.channels)

        stated = source.remarks
        timed = stated if layout.time is None else on_even_steps(source, layout.time, LONGEST_FILL)
        self.rate = _rate(timed.rate, options.rate, is_exact=layout.time is not None)
        start, self.zone = timed.start + stated.delay * (timed.start == stated.start), timed.zone
        self.start = np.datetime64(round(start), "s") if start > FIRST_DATE else NO_TIME
        self.temperature = stated.temperature
        self.notes += [*layout.notes, *stated.doubts]

    def pieces(self) -> Iterator[Array]:
        """Each (samples, channels), with NaN where a sample is missing."""
        thermometer, channels = self._layout.temperature, self._layout.channels
        scales, offsets = self._factors * np.transpose([(c.scale, c.offset) for c in channels])
        means, counts = [], []
        for piece in self._source.pieces:
            if thermometer and np.isfinite(
                mean := typical_temperature(piece[:, thermometer.column])
            ):
                means.append(mean)
                counts.append(len(piece))
            rows = piece[:, [channel.column for channel in channels]]
            rows *= scales
            rows += offsets
            yield rows
        if thermometer and means:
            found = Remarks(temperature=self.temperature)
            thermometer.unit = split_unit(self._options.temperature or "")[1] or thermometer.unit
            take_temperature(found, float(np.average(means, weights=counts)), thermometer)
            self.temperature = found.temperature
            self.notes += found.doubts


def is_record(path: Path) -> bool:
    """Whether a file in a folder may be one, by its suffix or else by its content."""
    with suppress(InputError):
        return path.suffix.lower() in SUFFIXES or bool(detect_format(path, "records"))
    return False


@contextmanager
def open_sources(given: Any, options: RecordOptions) -> Iterator[list[Source]]:
    """The set-ups or runs of a file or of arrays, or the one that a tuple of loggers' files is."""
    with ExitStack() as files:
        with _naming_faults(given):
            if isinstance(given, tuple):
                sources = [together([s for path in given for s in _read(path, options, files)])]
            else:
                is_file = isinstance(given, Path)
                sources = _read(given, options, files) if is_file else _wrap(given, options)
        for source in sources:
            source.pieces = _guarded(source.pieces)
        yield sources


@contextmanager
def open_records(
    given: Any, bridge: Bridge | None, options: RecordOptions
) -> Iterator[list[Record]]:
    """The same as records. `BadRecord` is raised for a fault."""
    with open_sources(given, options) as sources:
        yield [Record(source, bridge, options) for source in sources]


def _read(path: Path, options: RecordOptions, files: ExitStack) -> list[Source]:
    known = detect_format(path, "records")
    if not known:
        is_binary = bytes(4) in read_start(path, START_BYTES).rstrip(b"\0")
        sources = (read_seismic if is_binary else read_delimited)(path, options)
    elif known.content == "arrays":
        sources = sources_among(known.read(path), options)
    elif known.content == "frames":
        stored = known.read(path)
        sources = [
            replace(source, run=name * (len(stored) > 1))
            for name, frames in stored.items()
            for source in sources_in(frames, None, Remarks(), options.date_order)
        ]
    else:
        sources = known.read(path, options, files)
    for source in sources:
        source.channels = [replace(channel, logger=path.stem) for channel in source.channels]
        if not source.remarks.start > FIRST_DATE:
            source.remarks = replace(source.remarks, start=moment_in_name(path.stem))
    return sources


def _wrap(given: Any, options: RecordOptions) -> list[Source]:
    """An array, or a mapping or data frame of arrays."""
    if hasattr(given, "iloc") and given.ndim == 2:
        return sources_in(iter([with_index(given)]), None, Remarks(), options.date_order)
    variables = given if isinstance(given, Mapping) else {"data": given}
    if hasattr(given, "columns"):
        variables = {name: given[name] for name in given.columns}
    arrays = {(str(name),): np.asarray(getattr(v, "values", v)) for name, v in variables.items()}
    return sources_among({name: in_memory(array) for name, array in arrays.items()}, options)


def _guarded(pieces: Iterator[Array]) -> Iterator[Array]:
    while True:
        with _naming_faults():
            piece = next(pieces, None)
        if piece is None:
            return
        yield piece


@contextmanager
def _naming_faults(given: object = "") -> Iterator[None]:
    try:
        with reading(given):
            try:
                yield
            except AmbiguousDate as error:
                raise BadRecord(str(error)) from None
    except InputError as error:
        cause = str(error).removeprefix(str(given)).lstrip(":, ")
        raise BadRecord("it " * cause.startswith("cannot") + cause) from None
    except MemoryError:
        raise BadRecord(
            "it does not fit in memory. Split it, or save it as TDMS or .npz."
        ) from None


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
