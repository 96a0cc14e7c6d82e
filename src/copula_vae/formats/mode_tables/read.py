"""From a file to a reading for each table of modes in it."""

import re
from pathlib import Path

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.headings import Role, Vocabulary
from copula_vae.formats.mode_tables.columns import lay_out, no_header
from copula_vae.formats.mode_tables.reshape import reshape
from copula_vae.formats.mode_tables.rows import RowReader
from copula_vae.formats.mode_tables.table import SAMPLE, Table
from copula_vae.formats.recognition import could_be_frequencies
from copula_vae.formats.surveys import NoModes, Reading
from copula_vae.formats.tables.blocks import Block, Row
from copula_vae.formats.tables.cells import find_marks, is_value
from copula_vae.formats.tables.read import Sheet, read_sheets
from copula_vae.text import fold, listing, quote

_TEXT_ROLES = (Role.MEASUREMENT, Role.LABEL, Role.TIMESTAMP, Role.TIME, Role.REMARK)
_CONTENTS = ("frequencies", "shapes")
_STATED_FREQUENCY = re.compile(
    r"\b(?:f|freq\w*) ?\d* ?(?:\(hz\))?[ =:]+(\d+[.,]\d+)|(\d+[.,]\d+) ?hz"
)


def read_tables(data: bytes, path: Path, vocabulary: Vocabulary) -> list[Reading]:
    """Of a workbook, the one sheet that holds modes, or the two with frequencies and shapes."""
    options = vocabulary.options
    sheets = read_sheets(data, path, vocabulary.weigh, options.encoding, options.sheet)
    found: dict[str, list[Reading]] = {}
    refusals = []
    for sheet in (sheet for sheet in sheets if sheet.blocks):
        part = f"sheet {quote(sheet.title)}" if len(sheets) > 1 else ""
        try:
            found[sheet.title] = _read_sheet(sheet, Reading(str(path), part), vocabulary)
        except NoModes as refusal:
            refusals.append(refusal)
        except InputError as error:
            advice = " If the modes are on another sheet, name it with --sheet."
            raise InputError(f"{error}{advice * (len(sheets) > 1)}") from None
    if not found:
        raise refusals[0] if refusals else no_header(str(path), vocabulary)
    readings = [each for own in found.values() for each in own]
    holding = ([s for s in found if any(w in r.origins for r in found[s])] for w in _CONTENTS)
    if max(map(len, holding)) > 1:
        raise InputError(
            f"{path}: several sheets hold modes ({listing(map(quote, found), 20)}). "
            "Choose one with --sheet."
        )
    if others := [sheet.title for sheet in sheets if sheet.title not in found]:
        read, unread = (listing(map(quote, names)) for names in (found, others))
        readings[0].notes.insert(0, f"read sheet {read}, and not {unread}.")
    return readings


def _read_sheet(sheet: Sheet, whole: Reading, vocabulary: Vocabulary) -> list[Reading]:
    """`NoModes` if no table holds any."""
    readings: dict[int, Reading] = {}  # by first row
    refusals: dict[int, NoModes] = {}  # by size
    skipped: list[Row] = []
    has_header = any(block.header for block in sheet.blocks)
    for block in sheet.blocks:
        skipped += [*block.titles, *block.comments]
        rows, reading = [*block.header, *block.rows], Reading(whole.file, whole.part)
        try:
            # Numbers above the first header are settings, such as "Sampling rate,100".
            if block is sheet.blocks[0] and has_header and not block.header:
                raise no_header(whole.source, vocabulary)
            table = reshape(_table(block, sheet, whole.source, vocabulary))
            readings[rows[0].number] = RowReader(table, lay_out(table), reading).read()
        except NoModes as refusal:
            refusals[len(rows)] = refusal
            skipped += rows
    if not readings:
        raise refusals[max(refusals)]
    if not any("frequencies" in reading.origins for reading in readings.values()):
        _refuse_frequencies_in_text(skipped, whole.source, vocabulary)
    notes = readings[min(readings)].notes
    notes += sheet.notes
    if skipped:
        numbers = listing(sorted(row.number for row in skipped))
        notes.append(f"left out, as not in a table of modes: row {numbers}.")
    for first, reading in readings.items() if len(readings) > 1 else ():
        reading.part = f"{whole.part}, " * bool(whole.part) + f"the table at row {first}"
    return list(readings.values())


def _table(block: Block, sheet: Sheet, source: str, vocabulary: Vocabulary) -> Table:
    where = f"{source}, row {(block.header or block.rows)[0].number}"
    headings, columns = block.headings, block.columns()
    places = [f"row {row.number}" for row in block.rows]
    if not block.header:
        where += " (no header row was found)"
        if len(places) == 1 and all(map(is_value, columns[:, 0])):  # a list on one line
            headings, columns, places = [""], columns.T, places * len(columns)
    numeric = [vocabulary.read(heading).role not in _TEXT_ROLES for heading in headings]
    marks = find_marks(columns[:, : 5 * SAMPLE][numeric].flat, vocabulary.options.decimal)
    order = vocabulary.options.date_order or block.date_order
    table = Table(source, where, places, vocabulary, marks, order, sections=block.restarts)
    table.columns = [
        table.column(f"column {_letters(position)}", heading, cells, _letters(position))
        for position, (heading, cells) in enumerate(zip(headings, columns, strict=True))
    ]
    table.faults = _width_faults(block, sheet, table)
    return table


def _letters(position: int) -> str:
    """A column's name in a spreadsheet: A, B, ..., Z, AA."""
    higher, last = divmod(position, 26)
    return (_letters(higher - 1) if higher else "") + chr(ord("A") + last)


def _width_faults(block: Block, sheet: Sheet, table: Table) -> dict[int, str]:
    """A cell too many or too few moves its neighbours under the wrong headings."""
    width, faults = len(block.headings), {}
    # Between spaces, an empty cell leaves no trace. Between delimiters, last ones may be left off.
    is_spaced = len(sheet.delimiter) > 1
    ends = [
        position
        for position, column in enumerate(table.columns, 1)
        if column.role in (Role.SENSOR, Role.FREQUENCY)
        or column.heading.number is not None
        or (is_spaced and column.role is not Role.REMARK)
    ] or [1]
    for index, row in enumerate(block.rows):
        if (count := len(row.cells)) == width:
            continue
        counts = f"row {row.number}: has {count} cells, but the header has {width}"
        if row.filled > width:
            faults[index] = (
                f"{counts}. Look for a missing heading, or a decimal comma or label that needs "
                "quotes around it."
            )
        elif count < ends[-1] and row.number == sheet.unfinished:
            faults[index] = f"row {row.number}: the file ends within this row. Save it again."
        elif ends[0] <= count < ends[-1]:
            faults[index] = (
                f"{counts}, so it is not clear which are missing. Keep an empty cell for each, "
                "between commas or tabs."
            )
    if faults and len(faults) == len(block.rows):
        is_table = table.having(Role.MODE, Role.FREQUENCY, Role.SENSOR)
        raise (InputError if is_table else NoModes)(f"{table.source}, {faults[0]}")
    return faults


def _refuse_frequencies_in_text(rows: list[Row], source: str, vocabulary: Vocabulary) -> None:
    """Shapes must not be read without the frequencies that their titles give."""
    for number, cells in rows:
        found = _STATED_FREQUENCY.search(fold(" ".join(cells)))
        value = np.array([float((found[1] or found[2]).replace(",", "."))] if found else [])
        if could_be_frequencies(value, np.array([1]), vocabulary.bridge):
            raise InputError(
                f"{source}, row {number}: a frequency stands in a title, a layout that is not "
                "read. Give the frequencies a column or a row of their own, headed frequency_hz."
            )
