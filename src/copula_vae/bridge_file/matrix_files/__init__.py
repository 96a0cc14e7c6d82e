"""Matrices by name, from any registered format of matrices or of arrays.

Each one's size is checked before it is loaded, and a sparse matrix stays sparse.
"""

from functools import partial
from pathlib import Path
from typing import Any

from copula_vae.bridge_file.matrix_files import market  # noqa: F401  (it registers itself)
from copula_vae.bridge_file.matrix_files.limits import Loaders, checked, refuse_size
from copula_vae.bridge_file.matrix_files.sparse_pieces import with_sparse_assembled
from copula_vae.errors import InputError
from copula_vae.file_types.registry import detect_format, reading, suffixes_of
from copula_vae.file_types.variables import Variable, dotted

SUFFIXES = suffixes_of("matrices")


def variables_in(path: Path) -> Loaders:
    """What a file holds. A file of one nameless matrix has it under the name ""."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Put it beside the bridge file.")
    if not (found := detect_format(path, "matrices")):
        raise InputError(f"{path}: this kind of file is not read. Use {', '.join(SUFFIXES)}.")
    with reading(path):
        variables = {dotted(address): each for address, each in found.read(path).items()}
    loaders: Loaders = {n: partial(_load, f"{path}: {n}", each) for n, each in variables.items()}
    return {name: reading(path)(load) for name, load in with_sparse_assembled(loaders).items()}


def only_array_in(path: Path) -> Any:
    loaders = list(variables_in(path).values())
    if len(loaders) != 1:
        raise InputError(f"{path}: holds {len(loaders)} arrays. Give it as `file`, and name one.")
    return loaders[0]()


def _load(place: str, variable: Variable) -> Any:
    if variable.unopened:
        raise InputError(f"{place} {variable.unopened}")
    refuse_size(variable.shape, variable.entries)
    return checked(variable.load())
