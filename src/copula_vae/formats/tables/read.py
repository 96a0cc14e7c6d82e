"""From rows of cells to a reading for each table among them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.cells import Numbers, as_text, is_blank, is_gap, is_numeric
from copula_vae.formats.headings import Role, Vocabulary
from copula_vae.formats.healthy import could_be_frequencies
from copula_vae.formats.surveys import NoModes, Reading
from copula_vae.formats.tables.blocks import TITLE_ROWS, Block, Grid, Row, filled_width, find_blocks
from copula_vae.formats.tables.columns import lay_out
from copula_vae.formats.tables.pairs import join_pairs
from copula_vae.formats.tables.reshape import reshape
from copula_vae.formats.tables.rows import read_rows
from copula_vae.formats.tables.table import Table, letters
from copula_vae.text import fold, listing

_TEXT_ROLES = (Role.MEASUREMENT, Role.LABEL, Role.TIMESTAMP, Role.TIME, Role.REMARK)
_CORNERS = (Role.MODE, Role.X, Role.SENSOR_NAMES)  # of a table with a mode a column
_STATED_FREQUENCY = re.compile(
    r"\b(?:f|freq\w*) ?\d* ?(?:\(hz\))?[ =:]+(\d+[.,]\d+)|(\d+[.,]\d+) ?hz"
)


def read_grid(grid: Grid, path: Path, part: str, vocabulary: Vocabulary) -> list[Reading]:
    """`part` names the sheet, if the file has several. `NoModes` if no table holds any."""
    source = f"{path}, {part}" if part else str(path)
    readings: dict[int, Reading] = {}  # by first row
    refusals: list[tuple[int, NoModes]] = []
    skipped: list[int] = []
    for block in find_blocks(grid, vocabulary):
        skipped += block.skipped
        first = (block.header or block.rows)[0].number
        try:
            table = reshape(join_pairs(_table(block, grid, source, vocabulary, skipped)))
            readings[first] = read_rows(table, lay_out(table), Reading(str(path), part), path.stem)
        except NoModes as refusal:
            refusals.append((len(block.rows) + len(block.header), refusal))
            skipped += [row.number for row in (*block.header, *block.rows)]
    if not readings:
        raise max(refusals, key=lambda r: r[0], default=(0, no_header(source, vocabulary)))[1]
    if skipped and not any("frequencies" in reading.origins for reading in readings.values()):
        left_out = set(skipped)
        _refuse_frequencies_in_text(
            (r for r in grid.rows if r.number in left_out), source, vocabulary
        )
    if skipped:
        rows = listing(sorted(set(skipped)))
        readings[min(readings)].notes.append(f"left out, as not in a table of modes: row {rows}.")
    for first, reading in readings.items() if len(readings) > 1 else ():
        reading.part = f"{part}, " * bool(part) + f"the table at row {first}"
    return list(readings.values())


def no_header(source: str, vocabulary: Vocabulary) -> NoModes:
    return NoModes(
        f"{source}: no header row was found. Check that it is a table of modes, "
        f"and start it with: {vocabulary.names.example_header()}"
    )


def _table(
    block: Block, grid: Grid, source: str, vocabulary: Vocabulary, skipped: list[int]
) -> Table:
    """A block as columns. Rows that are no part of it are added to `skipped`."""
    where = f"{source}, row {(block.header or block.rows)[0].number}"
    caption = block.headings[0] if _is_captioned(block) else ""
    if caption or not block.header:
        block = _bare_numbers(block, caption, vocabulary, skipped)
        if not block.rows:
            raise no_header(source, vocabulary)
        where += " (no header row was found)"
    headings = block.headings if block.header else [""] * block.width
    cells = list(
        islice(zip_longest(*(row.cells for row in block.rows), fillvalue=""), len(headings))
    )
    cells += [("",) * len(block.rows)] * (len(headings) - len(cells))
    numeric = (
        column
        for heading, column in zip(headings, cells, strict=True)
        if vocabulary.read(heading).role not in _TEXT_ROLES
    )
    numbers = Numbers(_telling(list(numeric)), vocabulary.options.decimal)
    places = [f"row {row.number}" for row in block.rows]
    table = Table(source, where, [], places, vocabulary, numbers, sections=block.restarts)
    table.columns = [
        table.column(f"column {letters(position)}", heading, column, letters(position))
        for position, (heading, column) in enumerate(zip(headings, cells, strict=True))
    ]
    table.faults = _width_faults(block, grid, table)
    return table


def _is_captioned(block: Block) -> bool:
    """Whether the header is one cell, such as `Mode shapes:`, over rows of several numbers."""
    if not block.header or not block.rows or filled_width(block.header[0]) > 1:
        return False
    return filled_width(block.rows[0]) > 1


def _bare_numbers(block: Block, caption: str, vocabulary: Vocabulary, skipped: list[int]) -> Block:
    """The rows that are numbers alone, or numbers after a name. Other rows are titles."""

    def role(row: Row) -> Role:
        return vocabulary.read(as_text(row.cells[0])).role

    def is_bare(row: Row) -> bool:
        rest = [cell for cell in row.cells[1:] if not is_gap(cell)]
        is_series = len(rest) > 1 or is_numeric(row.cells[0]) or role(row) is Role.SENSOR
        return is_series and all(map(is_numeric, rest))

    rows = list(filter(is_bare, block.rows))
    named = [row for row in rows if not is_numeric(row.cells[0])]
    if not any(role(row) in (Role.FREQUENCY, Role.SENSOR, *_CORNERS) for row in named[:TITLE_ROWS]):
        # Names and numbers in one table are labels, which only a header can tell from readings.
        widths = {len(row.cells) for row in named}
        rows = [row for row in rows if len(row.cells) not in widths]
    if len(rows) == 1 and is_numeric(rows[0].cells[0]):
        number, cells = rows[0].number, rows[0].cells[: filled_width(rows[0])]
        if vocabulary.read(caption).role is Role.FREQUENCY:
            rows = [Row(number, [caption, *cells])]
        else:
            rows = [Row(number, [cell]) for cell in cells if len(cells) > 1]
    skipped += {row.number for row in block.rows} - {row.number for row in rows}
    return Block(rows=rows)


def _refuse_frequencies_in_text(rows: Iterable[Row], source: str, vocabulary: Vocabulary) -> None:
    """Shapes must not be read without the frequencies that their titles give."""
    for number, cells in rows:
        found = _STATED_FREQUENCY.search(fold(" ".join(map(as_text, cells))))
        value = np.array([float((found[1] or found[2]).replace(",", "."))] if found else [])
        if could_be_frequencies(value, np.array([1]), vocabulary.bridge):
            raise InputError(
                f"{source}, row {number}: a frequency stands in a title, a layout that is not "
                "read. Give the frequencies a column or a row of their own, headed frequency_hz."
            )


def _telling(columns: Sequence[Sequence[object]]) -> list[object]:
    """The cells that show the decimal mark: one will do if the table has only one kind."""
    with suppress(TypeError):
        text = "".join(map("".join, columns))  # type: ignore[arg-type]
        if "," not in text or "." not in text:
            return ["0,5" if "," in text else "0.5"]
    return list(chain(*columns))


def _width_faults(block: Block, grid: Grid, table: Table) -> dict[int, str]:
    """A cell too many or too few moves its neighbours under the wrong headings."""
    width, faults = len(table.columns), {}
    named = [c for c in table.columns if c.text and c.role is not Role.REMARK]
    ends = {column: position + 1 for position, column in enumerate(table.columns)}
    series = [c for c in named if c.role is Role.SENSOR or c.heading.number is not None]
    values = [ends[c] for c in (*series, *table.having(Role.FREQUENCY))]
    if grid.spaced:
        unclear = range(1, ends[named[-1]] if named else width)
    else:
        unclear = range(ends[series[0]], ends[series[-1]]) if series else range(0)
    for index, (number, cells) in enumerate(block.rows):
        count = len(cells)
        if count == width:
            continue
        if not all(map(is_blank, cells[width:])):
            faults[index] = (
                f"row {number}: has {count} cells, but the header has {width}. Look for a "
                "missing heading, or a decimal comma or label that needs quotes around it."
            )
        elif number == grid.unfinished and count < max(values, default=width):
            faults[index] = f"row {number}: the file ends within this row. Copy or save it again."
        elif count in unclear and not grid.ragged:
            faults[index] = (
                f"row {number}: has {count} cells, but the header has {width}, so it is not "
                "clear which are missing. Keep an empty cell for each, between commas or tabs."
            )
    is_table = table.having(Role.MODE, Role.FREQUENCY, Role.SENSOR)
    if block.rows and len(faults) == len(block.rows):
        raise (InputError if is_table else NoModes)(f"{table.source}, {faults[0]}")
    return faults
