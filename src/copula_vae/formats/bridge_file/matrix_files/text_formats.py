"""Matrices as text. A symmetric one may hold either triangle, or both.

| Format | Written by |
| --- | --- |
| A listing of `row column value` | CalculiX; SAP2000, under a heading; Abaqus's COORDINATE |
| A listing of `node, dof, node, dof, value` | Abaqus's MATRIX INPUT |
| Harwell-Boeing (Duff, Grimes and Lewis, 1992) | ANSYS's HBMAT |
| Matrix Market | MATLAB and SciPy, among others |

SciPy's readers are not used. `hb_read` refuses symmetric matrices. `mmread` reads Fortran's 4.0D+07
as 4 and 4,5 as 4, and a file that is cut short can crash it.
"""

import gzip
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files.limits import ascii_of, refuse_size, text_of
from copula_vae.formats.file_types.registry import START_BYTES, reading, register, suffixes_of
from copula_vae.formats.file_types.variables import Variables, in_memory
from copula_vae.text import as_lines, encoding_of

_INDEX, _VALUE = r"-?\d+(?:[ \t]*[,;][ \t]*|[ \t]+)", r"[-+]?[\d.][\d.,]*(?:[eEdD][-+]?\d+)?"
_ENTRY = re.compile(rf"(?m)^[ \t]*(?:(?:{_INDEX}){{2}}){{1,2}}({_VALUE})[ \t,;]*$")
_EXPONENT = re.compile(rb"[eEdD][-+]\d{2,}\s*$")
NEWLINE, LONGEST_LINE = ord("\n"), 200
BANNER = "%%MatrixMarket matrix coordinate real symmetric"
_BANNER = re.compile(
    r"\s*%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(?:real|double|integer)"
    r"\s+(general|symmetric)\s*"
)
# Harwell-Boeing's title, its counts of lines, and its type with its rows, columns and entries.
_HEADER = re.compile(r"(?i).*\n(?: *\d+){3,5} *\n *([rcpi][suhzr][ae])(?: +\d+){3,4} *\n")
_FORMAT = re.compile(r"(?i)\( *(?:\d+p *,? *)?(\d*) *[idefg] *(\d+)[^)]*\)")  # such as (1P3D25.15)


def is_listing(path: Path, start: bytes) -> bool:
    """Whether its first line of numbers is an entry. Comments with % mark Matrix Market."""
    if path.suffix.lower() in suffixes_of("arrays"):
        return False
    head = as_lines(start)
    first = re.search(r"(?m)^[ \t]*-?\d.*$", head)
    return bool(first and _ENTRY.match(first[0]) and "%" not in head[: first.start()])


def read_listing(path: Path) -> Variables:
    matrix, labels = _assembled(path, _entries(path, ascii_of(path)))
    # With no header, rows of zeros at its end leave no trace.
    return {(): replace(in_memory(matrix), attributes={"labels": labels, "may_be_short": True})}


def change_between(first: Path, second: Path) -> tuple[Any, Any] | None:
    """One listing's matrix less another's, and any labels, from the lines that differ alone.

    That is several times quicker than reading them. It is None unless their lines match in length.
    """
    if first.stat().st_size != second.stat().st_size:
        return None
    old, new = (np.memmap(path, np.uint8, "r").view(np.ndarray) for path in (first, second))
    start, differs = old[:START_BYTES].tobytes(), old != new
    if not (start.isascii() and is_listing(first, start) and old[-1] == new[-1] == NEWLINE):
        return None
    # A little more than the changes span, from a line's end to a line's end.
    low, high = max(differs.argmax() - LONGEST_LINE, 0), len(old) - differs[::-1].argmax()
    ends = low + np.flatnonzero(old[low : high + LONGEST_LINE] == NEWLINE) + 1
    ends = ends if low else np.append(0, ends)
    if len(ends) < 2 or not ends[0] <= differs.argmax() < high <= ends[-1]:
        return None
    span = slice(ends[0], ends[-1])
    kept = np.repeat(np.logical_or.reduceat(differs[span], ends[:-1] - ends[0]), np.diff(ends))
    texts = [each[span][kept].tobytes().replace(b"\r", b"") for each in (old, new)]
    if not all(_ENTRY.match(as_lines(text[:LONGEST_LINE])) for text in texts):
        return None
    with reading(second):
        before, after = (_entries(second, text) for text in texts)
        if not np.array_equal(before[:, :-1], after[:, :-1]):
            return None
        return _assembled(second, np.column_stack([before[:, :-1], before[:, -1] - after[:, -1]]))


def _assembled(path: Path, entries: Array) -> tuple[Any, Any]:
    """The matrix of a listing's entries, and its labels if it has any."""
    places, values, labels = entries[:, :-1].astype(np.int64), entries[:, -1], None
    if (places != entries[:, :-1]).any():
        raise ValueError("the number of a row or a column is not whole")
    if places.shape[1] == 2:
        (row, column), size = places.T - 1, int(places.max())
        if places.min() < 1:
            raise InputError(f"{path}: has a row or a column under 1. Count them from 1.")
        if len(entries) > 1 and entries[0].tolist() == [size, size, len(entries) - 1]:
            raise InputError(
                f"{path}: this is not a Matrix Market file, though it starts with the counts of "
                f"one. Put a line such as `{BANNER}` above them."
            )
    else:
        nodes, dofs = places.T[::2], places.T[1::2]
        if dofs.min() < 0:
            raise ValueError("the number of a dof is negative")
        stride = dofs.max() + 1
        codes, numbers = np.unique(nodes * stride + dofs, return_inverse=True)
        (row, column), size = numbers.reshape(2, -1), len(codes)
        labels = np.array([f"{code // stride}.{code % stride}" for code in codes])
    refuse_size((size, size), len(values))
    return _mirrored(_summed(values, row, column, (size, size))), labels


def _entries(path: Path, text: bytes) -> Array:
    import pandas as pd  # three times as quick as NumPy at this

    if not (first := _ENTRY.search(text[:START_BYTES].decode("latin-1"))):
        raise InputError(f"{path}: no line has a row, a column and a value. Export it again.")
    # Programs end every line, and write every exponent with at least two digits.
    before, last = (b"\n" + text[-2 * LONGEST_LINE :]).split(b"\n")[-2:]
    if last.strip() and _EXPONENT.search(before) and not _EXPONENT.search(last):
        raise ValueError("its last line is unfinished")
    if any(mark in text for mark in b",;dD"):
        # A comma is a decimal mark only where blanks or semicolons part the columns.
        parted = "," in first[0][: first.start(1) - first.start()]
        text = text.translate(bytes.maketrans(b",;dD", b"  ee" if parted else b". ee"))
    lines = io.BytesIO(text)
    lines.seek(first.start())
    entries = pd.read_csv(lines, sep=r"\s+", header=None, comment="*", dtype=float).to_numpy()
    if np.isnan(entries).any():
        raise ValueError(f"entry {np.isnan(entries).any(1).argmax() + 1:,} lacks a number")
    return np.asarray(entries)


def is_market(path: Path, start: bytes) -> bool:
    return start.lower().startswith(b"%%matrixmarket") or path.name.lower().endswith(".mtx.gz")


def read_market(path: Path) -> Variables:
    """A sparse array from the coordinate format, or a dense one from the array format."""
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rb") as file:
        encoding = encoding_of(file.read(START_BYTES))
    with opener(path, "rt", encoding=encoding, errors="replace") as file:
        lines = (line.lower() for line in file if line.strip("\x1a \t\n"))
        if not (banner := _BANNER.fullmatch(next(lines, ""))):
            raise InputError(
                f"{path}: this is not a Matrix Market file of real numbers. Start it with a line "
                f"such as `{BANNER}`, and one with the counts of rows, columns and entries."
            )
        body = (line.replace("d", "e") for line in lines if not line.lstrip().startswith("%"))
        sizes = [int(word) for word in next(body, "").split()]
        is_listed, is_symmetric = banner[1] == "coordinate", banner[2] == "symmetric"
        if len(sizes) != 2 + is_listed:
            raise ValueError("the line with its counts of rows, columns and entries is missing")
        matrix = (_listed if is_listed else _full)(body, is_symmetric, *sizes)
    return {(): in_memory(matrix)}


def _listed(lines: Iterator[str], is_symmetric: bool, rows: int, columns: int, count: int) -> Any:
    refuse_size((rows, columns), count)
    row, column, value = _numbers(lines, count, 3).T
    if ((row < 1) | (row > rows) | (column < 1) | (column > columns)).any():
        raise ValueError(f"an entry lies outside {rows} × {columns}, counting from 1")
    matrix = _summed(value, row - 1, column - 1, (rows, columns))
    return _mirrored(matrix) if is_symmetric else matrix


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


def is_harwell_boeing(path: Path, start: bytes) -> bool:
    return bool(_HEADER.match(as_lines(start)))


def read_harwell_boeing(path: Path) -> Variables:
    from scipy.sparse import csc_array

    text = text_of(path)
    if not (header := _HEADER.match(text)) or header[1].upper() not in ("RSA", "RUA"):
        raise InputError(
            f"{path}: this is not a real, assembled matrix in Harwell-Boeing text. "
            "In ANSYS, write it with HBMAT and the form ASCII."
        )
    lines = iter(text.split("\n"))
    _, counts, sizes, formats = islice(lines, 4)
    rows, columns, entries = map(int, sizes.split()[1:4])
    refuse_size((rows, columns), entries)
    if any(map(int, counts.split()[4:])):  # a right-hand side has a line in the header too
        next(lines)
    blocks = zip((columns + 1, entries, entries), _FORMAT.findall(formats)[:3], strict=True)
    starts, row, values = (_block(lines, count, *layout) for count, layout in blocks)
    if starts[-1] != entries + 1:
        raise ValueError("its columns do not add up to its count of entries")
    matrix = csc_array((values, row.astype(int) - 1, starts.astype(int) - 1), (rows, columns))
    matrix.check_format(full_check=True)  # compiled code trusts its indices
    return {(): in_memory(_mirrored(matrix) if header[1].upper() == "RSA" else matrix)}


def _block(lines: Iterator[str], count: int, per_line: str, width: str) -> Array:
    """`count` numbers in Fortran's fields of fixed `width`, which may touch."""
    across, step = int(per_line or 1), int(width)
    rows = list(islice(lines, -(-count // across)))
    fields = " ".join(rows).split()
    if len(fields) != count:
        cells = (row[at : at + step] for row in rows for at in range(0, across * step, step))
        fields = [cell for cell in cells if cell.strip()]
    if len(fields) != count:
        raise ValueError(f"it promises {count:,} numbers, but has {len(fields):,}")
    # Fortran writes 1D+05, and drops the letter before an exponent of three digits.
    numbers = re.sub(r"(?<=[\d.])[dD]?(?=[-+]\d)", "e", " ".join(fields))
    return np.array(numbers.split(), dtype=float)


def _summed(values: Array, row: Any, column: Any, shape: tuple[int, int]) -> Any:
    """A sparse matrix from entries whose places count from 0."""
    from scipy.sparse import csr_array

    kept = values != 0
    places = row[kept].astype(np.int32), column[kept].astype(np.int32)
    return csr_array((values[kept], places), shape)


def _mirrored(matrix: Any) -> Any:
    """A sparse symmetric matrix, from either triangle or from both."""
    transposed = matrix.T.tocsr()
    return matrix + (transposed - transposed * (matrix != 0))


register("matrices", is_harwell_boeing, read_harwell_boeing, ".hb", ".rsa", ".matrix")
register("matrices", is_market, read_market, ".mtx", ".mtx.gz", ".mm")
register("matrices", is_listing, read_listing, ".sti", ".mas", ".txk", ".txm")
