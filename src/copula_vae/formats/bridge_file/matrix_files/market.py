"""Matrix Market files.

SciPy's `mmread` is not used: it reads Fortran's 4.0D+07 as 4 and 4,5 as 4, and a file that is cut
short can crash it.
"""

import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files.limits import mirrored, refuse_size
from copula_vae.formats.file_types.registry import START_BYTES, register
from copula_vae.formats.file_types.variables import Variables, in_memory
from copula_vae.text import encoding_of

BANNER = "%%MatrixMarket matrix coordinate real symmetric"
_KNOWN = (
    {"%%matrixmarket", "%matrixmarket"},
    {"matrix"},
    {"coordinate", "array"},
    {"real", "double", "integer"},
    {"general", "symmetric"},
)


def is_market(path: Path, start: bytes) -> bool:
    return start.lower().startswith(b"%%matrixmarket") or path.name.lower().endswith(".mtx.gz")


def read_market(path: Path) -> Variables:
    """A sparse array from the coordinate format, or a dense one from the array format."""
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rb") as file:
        encoding = encoding_of(file.read(START_BYTES))
    with opener(path, "rt", encoding=encoding, errors="replace") as file:
        lines = (line.lower() for line in file if line.strip("\x1a \t\n"))
        banner = next(lines, "").split()
        if len(banner) != len(_KNOWN) or not all(map(set.__contains__, _KNOWN, banner)):
            raise InputError(
                f"{path}: this is not a Matrix Market file of real numbers. Start it with a line "
                f"such as `{BANNER}`, and one with the counts of rows, columns and entries."
            )
        body = (line.replace("d", "e") for line in lines if not line.lstrip().startswith("%"))
        sizes = [int(word) for word in next(body, "").split()]
        is_listed = banner[2] == "coordinate"
        if len(sizes) != 2 + is_listed:
            raise ValueError("the line with its counts of rows, columns and entries is missing")
        matrix = (_listed if is_listed else _full)(body, banner[4] == "symmetric", *sizes)
    return {(): in_memory(matrix)}


def _listed(lines: Iterator[str], is_symmetric: bool, rows: int, columns: int, count: int) -> Any:
    from scipy.sparse import csr_array

    refuse_size((rows, columns), count)
    row, column, value = _numbers(lines, count, 3).T
    if ((row < 1) | (row > rows) | (column < 1) | (column > columns)).any():
        raise ValueError(f"an entry lies outside {rows} × {columns}, counting from 1")
    matrix = csr_array((value, (row.astype(int) - 1, column.astype(int) - 1)), (rows, columns))
    return (
        mirrored(matrix) if is_symmetric else matrix
    )  # some write `symmetric` above both triangles


def _full(lines: Iterator[str], is_symmetric: bool, rows: int, columns: int) -> Array:
    refuse_size((rows, columns), rows * columns)
    if not is_symmetric:
        return _numbers(lines, rows * columns, 1).reshape(columns, rows).T
    matrix, upper = np.zeros((rows, columns)), np.triu_indices(rows)
    matrix[upper] = matrix.T[upper] = _numbers(lines, len(upper[0]), 1).ravel()
    return matrix


def _numbers(lines: Iterator[str], count: int, width: int) -> Array:
    numbers = np.loadtxt(lines, comments="%")
    if numbers.size != count * width:
        raise ValueError(f"it promises {count:,} entries, but has {numbers.size // width:,}")
    return numbers.reshape(count, width)


register("matrices", is_market, read_market, ".mtx", ".mtx.gz", ".mm")
