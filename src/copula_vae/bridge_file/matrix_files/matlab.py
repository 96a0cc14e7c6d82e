"""MATLAB's .mat files."""

import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.bridge_file.matrix_files.limits import Variables, checked, refuse_size

_VERSION_4, _HDF5 = 0, 2  # as SciPy numbers the layouts


def read_mat(path: Path) -> Variables:
    from scipy.io.matlab import matfile_version, varmats_from_mat

    with path.open("rb") as file:
        layout = matfile_version(file)[0]
        if layout == _HDF5:
            return _mat_hdf5(path)
        # Finding a variable in the whole file would unpack the start of every one before it.
        return _mat([path] if layout == _VERSION_4 else [own for _, own in varmats_from_mat(file)])


def _mat(files: list[Any]) -> Variables:
    from scipy.io.matlab import loadmat, whosmat

    def load(file: Any, name: str, shape: tuple[int, ...], kind: str) -> Any:
        refuse_size(shape, 0 if kind == "sparse" else math.prod(shape))
        return checked(loadmat(file, variable_names=[name])[name])

    loaders: Variables = {}
    for file in files:
        with suppress(TypeError):  # whosmat fails on objects, such as a string or a datetime
            for name, shape, kind in whosmat(file):
                loader = partial(load, file, name, shape, kind)
                nests = kind in ("struct", "cell")
                loaders |= _unpacked(name, loader()) if nests else {name: loader}
    return loaders


def _unpacked(name: str, value: Any) -> Variables:
    """A struct's fields as model.K, and a cell array's cells as zones.1, zones.2 and so on."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        inner = {field: value[field].item() for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype == object:
        inner = {str(k): cell for k, cell in enumerate(value.ravel("F"), 1)}
    else:
        return {name: partial(checked, value)}
    found = (_unpacked(f"{name}.{key}", item) for key, item in inner.items())
    return {name: load for loaders in found for name, load in loaders.items()}


def _mat_hdf5(path: Path) -> Variables:
    """MATLAB's version 7.3, with the names that `_unpacked` gives."""
    import h5py

    def walk(name: str, item: Any) -> Variables:
        if isinstance(item, h5py.Group) and "MATLAB_sparse" not in item.attrs:
            inner = {key: item[key] for key in item if not key.startswith("#")}
        elif isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") == b"cell":
            cells = () if "MATLAB_empty" in item.attrs else item[()].ravel()
            inner = {str(k): item.file[cell] for k, cell in enumerate(cells, 1)}
        else:
            return {name: partial(_hdf5_array, path, item.name)}
        found = (walk(f"{name}.{key}".lstrip("."), value) for key, value in inner.items())
        return {name: load for loaders in found for name, load in loaders.items()}

    with h5py.File(path, "r") as file:
        return walk("", file)


def _hdf5_array(path: Path, address: str) -> Any:
    import h5py
    from scipy.sparse import csc_array

    with h5py.File(path, "r") as file:
        item = file[address]
        if isinstance(item, h5py.Dataset):
            refuse_size(item.shape, item.size)
            return item[()].T  # MATLAB stores by columns
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        refuse_size(shape, len(item.get("data", ())))
        if "data" not in item:
            return csc_array(shape)
        rows, starts = (item[key][()].astype(np.int64) for key in ("ir", "jc"))
        return checked(csc_array((item["data"][()], rows, starts), shape))
