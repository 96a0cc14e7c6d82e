"""Arrays by name from .mat, .npz and Matrix Market files. Nothing in them is unpickled or run.

Each one's size is checked before it is loaded, and a sparse matrix stays sparse.
"""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.errors import InputError

MAX_DOFS = 250_000
MAX_ENTRIES = 100_000_000  # stored in one matrix, so a dense one has up to 10,000 dofs
MARKET_SUFFIXES = (".mtx", ".mtx.gz", ".mm")
SUFFIXES = (".mat", ".npz", *MARKET_SUFFIXES)
_SPARSE_PIECES = (
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "offsets",
    "shape",
    "format",
    "_is_array",
)

Variables = dict[str, Callable[[], Any]]  # each one's loader, which gives an array or a sparse one


def variables_in(path: Path) -> Variables:
    """What a file holds. A file of one nameless matrix has it under the name ""."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Put it beside the bridge file.")
    name = path.name.lower()
    if not name.endswith(SUFFIXES):
        raise InputError(f"{path}: this kind of file is not read. Use {', '.join(SUFFIXES)}.")
    with _reading(path):
        if name.endswith(MARKET_SUFFIXES):
            loaders: Variables = {"": partial(_market, path)}
        elif name.endswith(".npz"):
            loaders = _npz(path)
        else:
            with path.open("rb") as file:
                is_hdf5 = file.read(10) == b"MATLAB 7.3"
            loaders = _mat_hdf5(path) if is_hdf5 else _mat(path)
    return {name: _reading(path)(load) for name, load in loaders.items()}


def only_array_in(path: Path) -> Any:
    loaders = list(variables_in(path).values())
    if len(loaders) != 1:
        raise InputError(f"{path}: holds {len(loaders)} arrays. Give it as `file`, and name one.")
    return loaders[0]()


def refuse_size(shape: Sequence[int], entries: int) -> None:
    if len(shape) == 2 and min(shape) > MAX_DOFS:
        raise InputError(
            f"{min(shape):,} dofs are more than the limit of {MAX_DOFS:,}. "
            "Use a coarser mesh, or condense the model."
        )
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{entries:,} stored entries are more than the limit of {MAX_ENTRIES:,}. "
            "Save it as a sparse matrix, or use a coarser mesh."
        )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # NumPy, SciPy, zipfile and h5py each have their own
        raise InputError(f"{path}: cannot be read ({error}). Export it again.") from error


def _market(path: Path) -> Any:
    from scipy.io import mminfo, mmread

    rows, columns, entries, _, field, _ = mminfo(path)
    refuse_size((rows, columns), entries)
    if field == "pattern":
        raise InputError(f"{path}: holds a pattern with no values. Export the values too.")
    return mmread(path)


def _npz(path: Path) -> Variables:
    """Arrays, and sparse matrices as the arrays that SciPy keeps, such as K_data and K_indptr."""
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
    loaders: Variables = {name: partial(_npy, path, name) for name in names}
    for prefix in [name.removesuffix("data") for name in names if name.endswith("data")]:
        own = {piece: prefix + piece for piece in _SPARSE_PIECES if prefix + piece in names}
        if {"indices", "indptr"} <= own.keys() or {"row", "col"} <= own.keys() or "format" in own:
            arrays = {piece: loaders.pop(name) for piece, name in own.items()}
            loaders[prefix.rstrip("_./")] = partial(_sparse, arrays)
    return loaders


def _npy(path: Path, name: str) -> Any:
    from numpy.lib import format as npy

    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            file
        )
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
    return _checked(kind((arrays["data"], arrays["indices"], arrays["indptr"]), shape))


def _checked(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):  # compiled code trusts the indices
        matrix.check_format(full_check=True)
    return matrix


def _mat(path: Path) -> Variables:
    from scipy.io.matlab import loadmat, matfile_version, varmats_from_mat, whosmat

    def load(file: Any, name: str, shape: tuple[int, ...], kind: str) -> Any:
        refuse_size(shape, 0 if kind == "sparse" else math.prod(shape))
        return _checked(loadmat(file, variable_names=[name])[name])

    # Finding a variable in the whole file would unpack the start of every one before it.
    with path.open("rb") as whole:
        files = (
            [file for _, file in varmats_from_mat(whole)] if matfile_version(whole)[0] else [path]
        )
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
        return {name: partial(_checked, value)}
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
        return _checked(csc_array((item["data"][()], rows, starts), shape))
