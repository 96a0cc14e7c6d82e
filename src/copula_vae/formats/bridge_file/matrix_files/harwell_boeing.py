"""The Harwell-Boeing format (Duff, Grimes and Lewis, 1992), as ANSYS's HBMAT writes it.

SciPy's `hb_read` is not used, since it refuses symmetric matrices.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files.limits import checked, mirrored, refuse_size
from copula_vae.formats.bridge_file.matrix_files.plain_text import text_of
from copula_vae.formats.file_types.registry import register
from copula_vae.formats.file_types.variables import Variables, in_memory
from copula_vae.text import as_lines

# A title, the counts of lines, and then the type with the counts of rows, columns and entries.
_HEADER = re.compile(r"(?i).*\n(?: *\d+){3,5} *\n *([rcpi][suhzr][ae])(?: +\d+){3,4} *\n")
_FORMAT = re.compile(r"(?i)\( *(?:\d+p *,? *)?(\d*) *[idefg] *(\d+)[^)]*\)")  # such as (1P3D25.15)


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
    arrays = values, row.astype(np.int64) - 1, starts.astype(np.int64) - 1
    matrix = checked(csc_array(arrays, (rows, columns))).tocsr()
    return {(): in_memory(mirrored(matrix) if header[1].upper() == "RSA" else matrix)}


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


register("matrices", is_harwell_boeing, read_harwell_boeing, ".hb", ".rsa", ".matrix")
