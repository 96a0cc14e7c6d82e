"""Matrices by name, from any registered format of matrices or of arrays.

Each one's size is checked before it is loaded, and a sparse matrix stays sparse.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files import harwell_boeing, listing, market  # noqa: F401  (they register themselves)
from copula_vae.formats.bridge_file.matrix_files.limits import Loaders, checked, refuse_size
from copula_vae.formats.bridge_file.matrix_files.native import refuse_native
from copula_vae.formats.bridge_file.matrix_files.sparse_pieces import with_sparse_assembled
from copula_vae.formats.file_types.registry import detect_format, reading, suffixes_of
from copula_vae.formats.file_types.variables import Variable, Variables, dotted

SUFFIXES = suffixes_of("matrices")


def variables_in(path: Path) -> Loaders:
    """What a file holds. A file of one nameless matrix has it under the name ""."""
    return _loaders(path, _variables(path))


def only_array_in(path: Path) -> tuple[Any, Mapping[str, Any]]:
    """The array, and what else its format tells of it."""
    variables = _variables(path)
    loaders = list(_loaders(path, variables).values())
    if len(loaders) != 1:
        raise InputError(f"{path}: holds {len(loaders)} arrays. Give it as `file`, and name one.")
    return loaders[0](), variables[()].attributes if () in variables else {}


def _variables(path: Path) -> Variables:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Put it beside the bridge file.")
    refuse_native(path)
    if not (found := detect_format(path, "matrices")):
        raise InputError(f"{path}: this kind of file is not read. Use {', '.join(SUFFIXES)}.")
    with reading(path):
        return dict(found.read(path))


def _loaders(path: Path, variables: Variables) -> Loaders:
    named = {dotted(address): each for address, each in variables.items()}
    loaders: Loaders = {n: partial(_load, f"{path}: {n}", each) for n, each in named.items()}
    return {name: reading(path)(load) for name, load in with_sparse_assembled(loaders).items()}


def _load(place: str, variable: Variable) -> Any:
    if variable.unopened:
        raise InputError(f"{place} {variable.unopened}")
    refuse_size(variable.shape, variable.entries)
    return checked(variable.load())
