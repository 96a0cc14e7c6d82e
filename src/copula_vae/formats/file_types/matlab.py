"""MATLAB's .mat files. Version 7.3 is HDF5."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.file_types.hdf5 import MATLAB_OBJECT, read_hdf5
from copula_vae.formats.file_types.registry import register, starts_with
from copula_vae.formats.file_types.variables import (
    Address,
    Variable,
    Variables,
    in_memory,
    unopened,
)

_VERSION_4 = 0  # as SciPy numbers the layouts


def read_matlab(path: Path) -> Variables:
    import h5py
    from scipy.io.matlab import matfile_version, varmats_from_mat

    if h5py.is_hdf5(path):
        return read_hdf5(path, by_columns=True)
    with path.open("rb") as file:
        is_old = matfile_version(file)[0] == _VERSION_4
        # Finding a variable in the whole file would unpack the start of every one before it.
        parts = [path] if is_old else [part for _, part in varmats_from_mat(file)]
    return {address: variable for part in parts for address, variable in _listed(part)}


def _listed(file: Any) -> Iterator[tuple[Address, Variable]]:
    from scipy.io.matlab import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(file, variable_names=[name])[name]

    try:
        listed = whosmat(file)
    except TypeError:  # it fails on an object, which `loadmat` may name only in its first field
        ((name, value),) = (pair for pair in loadmat(file).items() if pair[0][:2] != "__")
        yield (value[0][0].decode("latin-1") if name == "None" else name,), unopened(MATLAB_OBJECT)
        return
    for name, shape, kind in listed:
        if kind in ("struct", "cell"):
            yield from _opened((name,), load(name))
        elif name[:1].isalpha():  # the others hold the objects' data
            nonzeros = 0 if kind == "sparse" else None
            yield (name,), Variable(shape, partial(load, name), nonzeros=nonzeros)


def _opened(address: Address, value: Any) -> Iterator[tuple[Address, Variable]]:
    """The arrays within a struct or a cell array."""
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        yield address, unopened(MATLAB_OBJECT)
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from _opened((*address, name), value[name].item())
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _opened((*address, number), np.array(cell) if value.dtype.names else cell)
    else:
        yield address, in_memory(value)


register("arrays", starts_with(rb"MATLAB \d\.\d"), read_matlab, ".mat")
