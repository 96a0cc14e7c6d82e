"""Opening records of any supported format, and finding them in folders."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.dates import AmbiguousDate
from copula_vae.formats.file_types.registry import detect_format, reading, suffixes_of
from copula_vae.formats.file_types.variables import in_memory
from copula_vae.formats.records import labview, tdms, universal  # noqa: F401  (each registers itself)
from copula_vae.formats.records.delimited import read_delimited
from copula_vae.formats.records.record import Record
from copula_vae.formats.records.series import FIRST_DATE
from copula_vae.formats.records.source import BadRecord, RecordOptions, Source
from copula_vae.formats.records.stamps import moment_in_name
from copula_vae.formats.records.variables import sources_among
from copula_vae.physics.bridge import Bridge

SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm", *suffixes_of("records")})


def records_in(folder: Path) -> list[Path]:
    """The files under a folder that may be records, by name. Hidden ones are passed over."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in SUFFIXES
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        and path.is_file()
    )


@contextmanager
def open_records(
    given: Any, bridge: Bridge | None, options: RecordOptions
) -> Iterator[list[Record]]:
    """The set-ups or runs of a file or of arrays. `BadRecord` is raised for a fault."""
    with ExitStack() as files:
        with _naming_faults(given):
            is_file = isinstance(given, Path)
            sources = _read(given, options, files) if is_file else _wrap(given, options)
        for source in sources:
            source.pieces = _guarded(source.pieces)
            if is_file and not source.remarks.start > FIRST_DATE:
                source.remarks.start = moment_in_name(given.stem)
                source.remarks.zone = np.nan
        yield [Record(source, bridge, options) for source in sources]


def _read(path: Path, options: RecordOptions, files: ExitStack) -> list[Source]:
    known = detect_format(path, "records")
    if known and known.content == "arrays":
        return sources_among(known.read(path), options)
    return known.read(path, options, files) if known else read_delimited(path, options)


def _wrap(given: Any, options: RecordOptions) -> list[Source]:
    """An array, or a mapping or data frame of arrays."""
    if hasattr(given, "columns"):
        times = {"time": given.index} if given.index.dtype.kind in "fMm" else {}
        given = times | {name: given[name] for name in given.columns}
    variables = given if isinstance(given, Mapping) else {"data": given}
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
