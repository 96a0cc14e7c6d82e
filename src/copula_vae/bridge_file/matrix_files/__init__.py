"""Arrays by name from .mat, .npz and Matrix Market files. Nothing in them is unpickled or run.

Each one's size is checked before it is loaded, and a sparse matrix stays sparse.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from copula_vae.bridge_file.matrix_files.limits import Variables
from copula_vae.bridge_file.matrix_files.market import read_market
from copula_vae.bridge_file.matrix_files.matlab import read_mat
from copula_vae.bridge_file.matrix_files.npz import read_npz
from copula_vae.errors import InputError

MARKET_SUFFIXES = (".mtx", ".mtx.gz", ".mm")
SUFFIXES = (".mat", ".npz", *MARKET_SUFFIXES)


def variables_in(path: Path) -> Variables:
    """What a file holds. A file of one nameless matrix has it under the name ""."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Put it beside the bridge file.")
    name = path.name.lower()
    if not name.endswith(SUFFIXES):
        raise InputError(f"{path}: this kind of file is not read. Use {', '.join(SUFFIXES)}.")
    with _reading(path):
        if name.endswith(MARKET_SUFFIXES):
            loaders: Variables = {"": partial(read_market, path)}
        else:
            loaders = read_npz(path) if name.endswith(".npz") else read_mat(path)
    return {name: _reading(path)(load) for name, load in loaders.items()}


def only_array_in(path: Path) -> Any:
    loaders = list(variables_in(path).values())
    if len(loaders) != 1:
        raise InputError(f"{path}: holds {len(loaders)} arrays. Give it as `file`, and name one.")
    return loaders[0]()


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
