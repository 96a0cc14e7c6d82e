"""NumPy's .npz files."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from copula_vae.bridge_file.matrix_files.limits import Variables, checked, refuse_size
from copula_vae.errors import InputError

_PIECES = ("data", "indices", "indptr", "row", "col", "offsets", "shape", "format", "_is_array")


def read_npz(path: Path) -> Variables:
    """Arrays, and sparse matrices as the arrays that SciPy keeps, such as K_data and K_indptr."""
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
    loaders: Variables = {name: partial(_npy, path, name) for name in names}
    for prefix in [name.removesuffix("data") for name in names if name.endswith("data")]:
        own = {piece: prefix + piece for piece in _PIECES if prefix + piece in names}
        if {"indices", "indptr"} <= own.keys() or {"row", "col"} <= own.keys() or "format" in own:
            arrays = {piece: loaders.pop(name) for piece, name in own.items()}
            loaders[prefix.rstrip("_./")] = partial(_sparse, arrays)
    return loaders


def _npy(path: Path, name: str) -> Any:
    from numpy.lib import format as npy

    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        is_first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError(
                f"{path}: {name} is a pickled Python object, which is never opened. Save a sparse "
                f"matrix as {name}_data, {name}_indices, {name}_indptr and {name}_shape, or in a "
                "file of its own with scipy.sparse.save_npz."
            )
        refuse_size(shape, math.prod(shape))
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _sparse(loaders: Variables) -> Any:
    from scipy import sparse

    shape = tuple(map(int, loaders["shape"]())) if "shape" in loaders else None
    refuse_size(shape or (), 0)
    arrays = {piece: load() for piece, load in loaders.items()}
    if "row" in arrays:
        return sparse.coo_array((arrays["data"], (arrays["row"], arrays["col"])), shape)
    if "offsets" in arrays:
        return sparse.dia_array((arrays["data"], arrays["offsets"]), shape)
    # By rows or by columns is all one for a symmetric matrix.
    kind = sparse.bsr_array if arrays["data"].ndim == 3 else sparse.csr_array
    shape = shape or (len(arrays["indptr"]) - 1,) * 2
    return checked(kind((arrays["data"], arrays["indices"], arrays["indptr"]), shape))
