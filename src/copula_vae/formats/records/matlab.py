"""Records in MATLAB's .mat files. Version 7.3 is HDF5, and is read in pieces."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.records.source import RecordOptions, Source
from copula_vae.formats.records.variables import FEWEST_SAMPLES, sources_among


def read_mat(path: Path, options: RecordOptions, files: ExitStack) -> list[Source]:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        content = loadmat(files.enter_context(path.open("rb")), simplify_cells=True)
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    return sources_among(dict(_fields(variables)), options)


def read_hdf5(path: Path, options: RecordOptions, files: ExitStack) -> list[Source]:
    import h5py

    file = files.enter_context(h5py.File(path, "r"))
    variables = {name: np.asarray(value) for name, value in file.attrs.items()}

    def take(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):  # #refs# holds the cells
            variables[name] = _dataset(item)

    file.visititems(take)
    return sources_among(variables, options)


def _fields(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif isinstance(value, list) or np.asarray(value).dtype == object:
            yield prefix + name, _cells([np.asarray(cell) for cell in np.ravel(value)])
        else:
            yield prefix + name, np.asarray(value)


def _dataset(item: Any) -> Any:
    import h5py

    if h5py.check_ref_dtype(item.dtype):
        cells = (item.file[reference] for reference in item[...].ravel())
        return _cells([_dataset(cell) for cell in cells if isinstance(cell, h5py.Dataset)])
    if h5py.check_string_dtype(item.dtype):
        return np.asarray(item.asstr()[...], str)
    if item.attrs.get("MATLAB_class") in (b"char", "char"):  # UTF-16, with a column for each row
        rows = item[...].reshape(len(item), -1).T
        return np.array(["".join(map(chr, row)) for row in rows])
    return item


def _cells(cells: list[Any]) -> Any:
    """A cell array: a list if it holds samples, and otherwise an array of its words."""
    if cells and all(c.dtype.kind in "fiu" and c.size >= FEWEST_SAMPLES for c in cells):
        return cells
    return np.array([str(np.ravel(cell)[0]) for cell in cells if cell.size == 1], str)
