"""Opening records of any supported format, and finding them in folders."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.errors import InputError
from copula_vae.formats.dates import AmbiguousDate
from copula_vae.formats.records.delimited import read_delimited
from copula_vae.formats.records.matlab import read_hdf5, read_mat
from copula_vae.formats.records.npz import read_npy, read_npz
from copula_vae.formats.records.record import Record
from copula_vae.formats.records.source import BadRecord, RecordOptions, Source
from copula_vae.formats.records.stamps import moment_in_name
from copula_vae.formats.records.tdms import read_tdms
from copula_vae.formats.records.universal import read_universal
from copula_vae.formats.records.variables import sources_among

SUFFIXES = frozenset(
    {".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm", ".npz", ".npy", ".mat", ".h5", ".hdf5"}
    | {".tdms", ".uff", ".unv", ".uff58", ".uf"}
)
_BINARY_READERS = {
    b"PK\x03\x04": read_npz,
    b"\x93NUMPY": read_npy,
    b"MATLAB 7.3": read_hdf5,
    b"\x89HDF": read_hdf5,
    b"MATLAB": read_mat,
    b"TDSm": read_tdms,
}
_UNSUPPORTED = {
    b"\x1f\x8b": "it is compressed. Unpack it first.",
    b'"TOB': "it is in Campbell's binary form. Convert it to TOA5.",
    b"\x80\x04": "it is a pickle, which is never opened. Save it as CSV or .npz.",
    b"\x80\x05": "it is a pickle, which is never opened. Save it as CSV or .npz.",
}
_UNIVERSAL = re.compile(rb"\s*-1[ \t]*[\r\n]+ +\d")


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
    """The set-ups of a file or of arrays; most hold one. `BadRecord` is raised for a fault."""
    with ExitStack() as files:
        with _naming_faults(given):
            is_file = isinstance(given, Path)
            sources = _read(given, bridge, options, files) if is_file else _wrap(given, options)
        for source in sources:
            source.pieces = _guarded(source.pieces)
            if is_file and np.isnat(source.start):
                source.start = moment_in_name(given.stem)
        yield [Record(source, bridge, options) for source in sources]


def _read(
    path: Path, bridge: Bridge | None, options: RecordOptions, files: ExitStack
) -> list[Source]:
    """The content tells the format, since loggers name their files as they please."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise BadRecord("the file is empty. Export it again.")
    for mark, verdict in _UNSUPPORTED.items():
        if start.startswith(mark):
            raise BadRecord(verdict)
    for mark, reader in _BINARY_READERS.items():
        if start.startswith(mark):
            return reader(path, options, files)
    if path.suffix.lower() == ".mat":  # version 4 has no mark, and others may lack theirs
        import h5py

        return (read_hdf5 if h5py.is_hdf5(path) else read_mat)(path, options, files)
    if _UNIVERSAL.match(start):
        return read_universal(path, options, bridge)
    return read_delimited(path, options)


def _wrap(given: Any, options: RecordOptions) -> list[Source]:
    """An array, or a mapping or data frame of arrays."""
    if hasattr(given, "columns"):
        times = {"time": given.index} if given.index.dtype.kind in "fMm" else {}
        given = times | {name: given[name] for name in given.columns}
    variables = given if isinstance(given, Mapping) else {"data": given}
    arrays = {str(name): np.asarray(getattr(v, "values", v)) for name, v in variables.items()}
    return sources_among(arrays, options)


def _guarded(pieces: Iterator[Array]) -> Iterator[Array]:
    with _naming_faults():
        yield from pieces


@contextmanager
def _naming_faults(given: object = None) -> Iterator[None]:
    try:
        yield
    except BadRecord:
        raise
    except InputError as error:  # of decoding, which names the file itself
        raise BadRecord(str(error).removeprefix(str(given)).lstrip(":, ")) from None
    except AmbiguousDate as error:
        raise BadRecord(str(error)) from None
    except FileNotFoundError:
        raise BadRecord("there is no such file. Check the name and folder.") from None
    except MemoryError:
        raise BadRecord(
            "it does not fit in memory. Split it, or save it as TDMS or .npz."
        ) from None
    except Exception as error:  # each format's library has its own
        cause = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
        raise BadRecord(
            f"it cannot be read ({cause}), and may be damaged or cut short. Export it again."
        ) from error
