"""Matrices that are listed entry by entry, with no header that gives their size.

| Line | Program |
| --- | --- |
| `row column value` | CalculiX; SAP2000 and CSiBridge, under a heading; Abaqus's COORDINATE |
| `node, dof, node, dof, value` | Abaqus's MATRIX INPUT |

They hold either triangle, or both.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files.limits import mirrored, refuse_size
from copula_vae.formats.bridge_file.matrix_files.market import BANNER
from copula_vae.formats.bridge_file.matrix_files.plain_text import ascii_of
from copula_vae.formats.file_types.registry import START_BYTES, reading, register, suffixes_of
from copula_vae.formats.file_types.variables import Variables, in_memory
from copula_vae.text import as_lines

_INDEX, _VALUE = r"-?\d+(?:[ \t]*[,;][ \t]*|[ \t]+)", r"[-+]?[\d.][\d.,]*(?:[eEdD][-+]?\d+)?"
_ENTRY = re.compile(rf"(?m)^[ \t]*(?:(?:{_INDEX}){{2}}){{1,2}}({_VALUE})[ \t,;]*$")
NEWLINE, LONGEST_LINE = ord("\n"), 200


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
    places, values, labels = entries[:, :-1], entries[:, -1], None
    if (places != places.round()).any():
        raise ValueError("the number of a row or a column is not whole")
    if places.shape[1] == 2:
        _refuse_numbering(path, entries)
        row, column = places.T.astype(np.int64) - 1
        size = int(places.max())
    else:
        (row, column), labels = _numbered(places)
        size = len(labels)
    refuse_size((size, size), len(values))
    return mirrored(_summed(values, row, column, size)), labels


def _entries(path: Path, text: bytes) -> Array:
    import pandas as pd  # three times as quick as NumPy at this

    if not (first := _ENTRY.search(text[:START_BYTES].decode("latin-1"))):
        raise InputError(f"{path}: no line has a row, a column and a value. Export it again.")
    _refuse_cut(text[-2 * LONGEST_LINE :].decode("latin-1"))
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


def _refuse_cut(end: str) -> None:
    """Programs end every line, and write every exponent with at least two digits."""
    *before, last = end.split("\n")
    exponent = r"[eEdD][-+]\d{2,}\s*$"
    if (
        last.strip()
        and before
        and re.search(exponent, before[-1])
        and not re.search(exponent, last)
    ):
        raise ValueError("its last line is unfinished")


def _refuse_numbering(path: Path, entries: Array) -> None:
    if entries[:, :2].min() < 1:
        raise InputError(f"{path}: has a row or a column under 1. Count them from 1.")
    size = entries[:, :2].max()
    if len(entries) > 1 and entries[0].tolist() == [size, size, len(entries) - 1]:
        raise InputError(
            f"{path}: this is not a Matrix Market file, though it starts with the counts of one. "
            f"Put a line such as `{BANNER}` above them."
        )


def _numbered(places: Array) -> tuple[Any, Any]:
    """Rows and columns (2, entries) in the order of nodes and dofs, and each one's label."""
    nodes, dofs = places.T[::2].astype(np.int64), places.T[1::2].astype(np.int64)
    if dofs.min() < 0:
        raise ValueError("the number of a dof is negative")
    stride = dofs.max() + 1
    codes, numbers = np.unique(nodes * stride + dofs, return_inverse=True)
    pairs = zip(*(part.tolist() for part in np.divmod(codes, stride)), strict=True)
    return numbers.reshape(2, -1), np.array([f"{node}.{dof}" for node, dof in pairs])


def _summed(values: Array, row: Any, column: Any, size: int) -> Any:
    from scipy.sparse import csr_array

    kept = values != 0
    places = row[kept].astype(np.int32), column[kept].astype(np.int32)
    return csr_array((values[kept], places), (size, size))


register("matrices", is_listing, read_listing, ".sti", ".mas", ".txk", ".txm")
