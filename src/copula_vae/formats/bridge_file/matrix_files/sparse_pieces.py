"""Sparse matrices that were saved as the arrays that SciPy keeps, such as K_data and K_indptr."""

from functools import partial
from typing import Any

from copula_vae.formats.bridge_file.matrix_files.limits import Loaders, checked, refuse_size

_PIECES = ("data", "indices", "indptr", "row", "col", "offsets", "shape", "format", "_is_array")


def with_sparse_assembled(loaders: Loaders) -> Loaders:
    """The same, with one loader in place of each matrix's pieces."""
    loaders = dict(loaders)
    for prefix in [name.removesuffix("data") for name in loaders if name.endswith("data")]:
        own = {piece: prefix + piece for piece in _PIECES if prefix + piece in loaders}
        if {"indices", "indptr"} <= own.keys() or {"row", "col"} <= own.keys() or "format" in own:
            arrays = {piece: loaders.pop(name) for piece, name in own.items()}
            loaders[prefix.rstrip("_./")] = partial(_sparse, arrays)
    return loaders


def _sparse(loaders: Loaders) -> Any:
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
