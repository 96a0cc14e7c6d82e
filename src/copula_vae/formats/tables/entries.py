"""A small table that an engineer keeps by hand, such as a logbook."""

import re
from collections.abc import Sequence
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.formats.tables.blocks import Block
from copula_vae.formats.tables.cells import as_text
from copula_vae.formats.tables.read import read_sheets
from copula_vae.text import fold, nearest, quote, read_bytes

MOST_BYTES = 10_000_000
_REMARK = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#{4})")  # and not a spreadsheet's error, as #REF!

Entries = dict[int, dict[str, str]]  # by the row's number, its filled cells by their columns


def read_entries(
    file: Path, what: str, required: Sequence[str], optional: Sequence[str], encoding: str | None
) -> tuple[Entries, str | None]:
    """The entries, and any order of dates that the table states. `what` names it in errors."""
    columns = {*required, *optional}
    sheets = read_sheets(read_bytes(file, MOST_BYTES), file, lambda h: fold(h) in columns, encoding)
    headed = [(b, s.blocks) for s in sheets for b in s.blocks if {*required} <= {*_names(b)}]
    if not headed:
        raise InputError(
            f"{file}: {what} needs the columns {' and '.join(required)}. Head them so."
        )
    block, blocks = max(headed, key=lambda pair: pair[0].weight)
    names, header = _names(block), block.header[0]
    for heading in header.words:
        if (meant := nearest(heading, columns - set(names), 0.75)) is not None:
            raise InputError(f"{file}: the column {quote(heading)} is unknown. Head it {meant}.")
    # Whatever stands below the header is an entry, so that no faulty one is passed over.
    rows = sorted(row for b in blocks for row in (*b.titles, *b.header, *b.rows, *b.comments))
    table = {
        number: dict(reversed([*zip(names, map(as_text, cells), strict=False)]))
        for number, cells in rows
        if number > header.number and not _REMARK.match(cells[0])
    }
    filled = {number: {k: v for k, v in cells.items() if v} for number, cells in table.items()}
    return filled, block.date_order


def _names(block: Block) -> list[str]:
    return [fold(word) for row in block.header[:1] for word in row.words]
