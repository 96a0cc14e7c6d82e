"""HDF5 files through h5py, with MATLAB's conventions for text, cells and sparse matrices."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.file_types.registry import register, starts_with
from copula_vae.formats.file_types.variables import (
    Address,
    Variable,
    Variables,
    in_memory,
    unopened,
)
from copula_vae.text import encoding_of

MATLAB_OBJECT = (
    "is a MATLAB object, such as a string, datetime or table, which only MATLAB opens. "
    "Convert it with cellstr, datenum or table2struct."
)


def read_hdf5(path: Path, by_columns: bool = False) -> Variables:
    """A group's attributes count as its variables. The file closes with the last variable."""
    import h5py

    return dict(_walk((), h5py.File(path, "r"), by_columns))


def _walk(address: Address, item: Any, by_columns: bool) -> Iterator[tuple[Address, Variable]]:
    import h5py

    attributes = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):  # h5py cannot read every type, such as a bitfield
            attributes[name] = decoded(item.attrs[name])
    if "MATLAB_object_decode" in attributes:
        yield address, unopened(MATLAB_OBJECT)
    elif "MATLAB_sparse" in attributes:
        shape = int(attributes["MATLAB_sparse"]), len(item["jc"]) - 1
        load = partial(_sparse, item, shape)
        yield address, Variable(shape, load, nonzeros=len(item.get("data", ())))
    elif isinstance(item, h5py.Group):
        for name, value in () if by_columns else attributes.items():
            yield (*address, name), in_memory(value)
        for name, inner in item.items():
            if inner is not None and name[0] != "#":  # a broken link, or MATLAB's store of cells
                yield from _walk((*address, name), inner, by_columns)
    elif not isinstance(item, h5py.Dataset) or not item.size or "MATLAB_empty" in attributes:
        yield address, in_memory([])
    elif h5py.check_ref_dtype(item.dtype):
        for number, reference in enumerate(np.ravel(item[()]), 1):
            yield from _walk((*address, number), item.file[reference], by_columns)
    elif attributes.get("MATLAB_class") == "char":  # UTF-16
        yield address, in_memory(["".join(map(chr, row)) for row in np.atleast_2d(item[()].T)])
    else:
        array = _Transposed(item) if by_columns else item
        variable = Variable(array.shape, partial(_whole, array), lambda: array, None, attributes)
        yield address, variable


class _Transposed:
    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, part: Any) -> Any:
        return self._dataset[(..., *np.index_exp[part][::-1])].T


def _whole(array: Any) -> Any:
    values = decoded(array[()])
    return values["real"] + 1j * values["imag"] if "imag" in (values.dtype.names or ()) else values


def decoded(value: Any) -> Any:
    """An array, with bytes as text. HDF5's are meant to be UTF-8, and loggers' often are not."""
    array = np.asarray(value)
    if array.dtype.kind not in "SO":
        return array
    cells = [cell if isinstance(cell, bytes) else os.fsencode(str(cell)) for cell in array.flat]
    encoding = encoding_of(b" ".join(set(cells)))
    return np.reshape([cell.decode(encoding, "replace") for cell in cells], array.shape)


def _sparse(group: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    if "data" not in group:
        return csc_array(shape)
    rows, starts = (group[key][()].astype(np.int64) for key in ("ir", "jc"))
    return csc_array((group["data"][()], rows, starts), shape)


register("arrays", starts_with(rb"\x89HDF"), read_hdf5, ".h5", ".hdf5")
