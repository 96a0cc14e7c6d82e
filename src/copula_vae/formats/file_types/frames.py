"""Stored data frames: Parquet through pyarrow, and pandas's HDF5 through h5py.

pandas's own reader is not used for HDF5, as it unpickles the file's attributes.
"""

import pickletools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.file_types.hdf5 import decoded
from copula_vae.formats.file_types.registry import reading, register, starts_with

ROWS = 2**16  # that are read at a time

Frames = dict[str, Iterator[Any]]  # each data frame in pieces, by its name


def with_index(frame: Any) -> Any:
    """The frame with its index as a column, unless that only counts the rows."""
    if any(frame.index.names):
        return frame.reset_index(allow_duplicates=True)
    if frame.index.dtype.kind in "fMm":
        return frame.reset_index(names="time", allow_duplicates=True)
    return frame


def read_parquet(path: Path) -> Frames:
    from pyarrow.parquet import ParquetFile

    return {"": (with_index(batch.to_pandas()) for batch in ParquetFile(path).iter_batches(ROWS))}


def is_store(path: Path, start: bytes) -> bool:
    with reading(path):
        return start.startswith(b"\x89HDF") and bool(read_store(path))


def read_store(path: Path) -> Frames:
    import h5py

    file, names = h5py.File(path, "r"), list[str]()
    file.visit(names.append)
    kept = (name for name in names if "pandas_type" in file[name].attrs and "/meta/" not in name)
    return {name: _pieces(file[name], path) for name in kept}


def _pieces(group: Any, path: Path) -> Iterator[Any]:
    import pandas as pd

    is_table = "table" in group
    if not is_table and "axis1" not in group:
        raise InputError(f'{path}: its frame cannot be read. Save it with format="table".')
    for start in range(0, len(group["table" if is_table else "axis1"]), ROWS):
        rows = slice(start, start + ROWS)
        columns = dict(_table(group["table"], rows) if is_table else _fixed(group, rows, path))
        index = columns.pop("index", None)
        yield with_index(pd.DataFrame(columns, index))


def _fixed(group: Any, rows: slice, path: Path) -> Iterator[tuple[str, Any]]:
    yield "index", _typed(group["axis1"][rows], group["axis1"].attrs["kind"])
    columns: dict[str, Any] = {}
    for block in range(group.attrs["nblocks"]):
        values = group[f"block{block}_values"]
        if values.dtype.kind == "O":
            raise InputError(
                f"{path}: its text is pickled, and is never opened. "
                'Save it with format="table", or as Parquet.'
            )
        typed = _typed(values[rows], values.attrs.get("value_type", ""))
        columns.update(zip(decoded(group[f"block{block}_items"][()]), typed.T, strict=True))
    yield from ((str(name), columns[name]) for name in decoded(group["axis0"][()]))


def _table(table: Any, rows: slice) -> Iterator[tuple[str, Any]]:
    records = table[rows]
    yield "index", _typed(records["index"], table.attrs["index_kind"])
    for field in records.dtype.names[1:]:
        # The names are a pickled list, whose instructions are listed here and never run.
        instructions = pickletools.genops(bytes(table.attrs[f"{field}_kind"]))
        names = [str(name) for code, name, _ in instructions if code.name in ("UNICODE", "INT")]
        typed = _typed(records[field], table.attrs[f"{field}_dtype"])
        yield from zip(names, typed.reshape(len(records), -1).T, strict=True)


def _typed(values: Any, kind: object) -> Any:
    """Dates and durations are stored as whole numbers, in nanoseconds unless `kind` says."""
    name, _, unit = str(decoded(kind)).partition("[")
    if name not in ("datetime64", "timedelta64"):
        return decoded(values)
    return np.asarray(values).view(f"{name}[{unit.split(',')[0].rstrip(']') or 'ns'}]")


register("frames", starts_with(b"PAR1"), read_parquet, ".parquet")
register("frames", is_store, read_store)
