"""Matrices by name, from any registered format of matrices or of arrays.

Each one's size is checked before it is loaded, and a sparse matrix stays sparse.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files import text_formats  # noqa: F401  (they register)
from copula_vae.formats.bridge_file.matrix_files.limits import refuse_size
from copula_vae.formats.bridge_file.matrix_files.native import refuse_native
from copula_vae.formats.file_types.registry import detect_format, reading, suffixes_of
from copula_vae.formats.file_types.variables import Variable, dotted

SUFFIXES = suffixes_of("matrices")
# The arrays in which SciPy keeps a sparse matrix, saved as K_data, K_indptr and so on.
_PIECES = ("data", "indices", "indptr", "row", "col", "offsets", "shape", "format", "_is_array")


def variables_in(path: Path) -> dict[str, Variable]:
    """What a file holds. A file of one nameless matrix has it under the name ""."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Put it beside the bridge file.")
    refuse_native(path)
    if not (kind := detect_format(path, "matrices")):
        raise InputError(f"{path}: this kind of file is not read. Use {', '.join(SUFFIXES)}.")
    with reading(path):
        found = {dotted(address): each for address, each in kind.read(path).items()}
    for prefix in [name.removesuffix("data") for name in found if name.endswith("data")]:
        own = {piece for piece in _PIECES if prefix + piece in found}
        if {"indices", "indptr"} <= own or {"row", "col"} <= own or "format" in own:
            pieces = {p: _guarded(path, prefix + p, found.pop(prefix + p)) for p in own}
            found[prefix.rstrip("_./")] = Variable((), partial(_sparse, pieces))
    return {name: _guarded(path, name, variable) for name, variable in found.items()}


def _guarded(path: Path, name: str, variable: Variable) -> Variable:
    """The same, with a `load` that refuses what is too large or damaged."""

    @reading(path)
    def load() -> Any:
        if variable.unopened:
            raise InputError(f"{path}: {name} {variable.unopened}")
        refuse_size(variable.shape, variable.entries)
        array = variable.load()
        if hasattr(array, "check_format"):  # compiled code trusts a sparse matrix's indices
            array.check_format(full_check=True)
        return array

    return replace(variable, load=load)


def _sparse(pieces: dict[str, Variable]) -> Any:
    from scipy import sparse

    shape = tuple(map(int, pieces["shape"].load())) if "shape" in pieces else None
    refuse_size(shape or (), 0)
    arrays = {name: piece.load() for name, piece in pieces.items()}
    if "row" in arrays:
        return sparse.coo_array((arrays["data"], (arrays["row"], arrays["col"])), shape)
    if "offsets" in arrays:
        return sparse.dia_array((arrays["data"], arrays["offsets"]), shape)
    # By rows or by columns is all one for a symmetric matrix.
    kind = sparse.bsr_array if arrays["data"].ndim == 3 else sparse.csr_array
    shape = shape or (len(arrays["indptr"]) - 1,) * 2
    return kind((arrays["data"], arrays["indices"], arrays["indptr"]), shape)
