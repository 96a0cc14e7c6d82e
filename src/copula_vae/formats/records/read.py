"""Opening records of any supported format, and finding them in folders."""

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
from copula_vae.formats.records import labview, tdms, universal  # noqa: F401  (each registers itself)
from copula_vae.formats.records.delimited import read_delimited
from copula_vae.formats.records.frames import sources_in
from copula_vae.formats.records.loggers import together
from copula_vae.formats.records.record import Record
from copula_vae.formats.records.remarks import moment_in_name
from copula_vae.formats.records.seismic import read_seismic
from copula_vae.formats.records.source import (
    FIRST_DATE,
    BadRecord,
    RecordOptions,
    Remarks,
    Source,
)
from copula_vae.formats.records.variables import sources_among
from copula_vae.formats.tables.dates import AmbiguousDate
from copula_vae.physics.bridge import Bridge
from copula_vae.text import read_start

SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm", *suffixes_of("records")})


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
