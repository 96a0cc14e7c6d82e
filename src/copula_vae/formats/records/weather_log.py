"""Reading a weather log, or a side table of the records' times and temperatures.

It is cut into cells, and its numbers and dates are read, as a table of modes is.
"""

import re
from collections.abc import Collection, Sequence
from itertools import zip_longest
from pathlib import Path, PureWindowsPath

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.cells import BadCell, Numbers, as_text, is_gap, is_numeric
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.file_types.registry import detect_format
from copula_vae.formats.headings import names_a_condition
from copula_vae.formats.records import headings
from copula_vae.formats.records.conditions import TEMPERATURE, Conditions
from copula_vae.formats.records.source import RecordOptions
from copula_vae.formats.records.stamps import DATE, TIME_OF_DAY, instant
from copula_vae.formats.sentinels import blank_gap_codes
from copula_vae.formats.tables.blocks import TITLE_ROWS, Block, Grid, Row
from copula_vae.formats.tables.splitting import text_lines, to_grid
from copula_vae.formats.tables.workbook import load_sheets, read_workbook
from copula_vae.text import fold, listing, quote, read_bytes

MOST_BYTES = 200_000_000
_NAMING = ("record", "file", "filename", "measurement", "name", "label")
_WHEN = re.compile(
    r"date|time|datum|zeit|fecha|\bdata\b|hora|heure|valid|epoch|unix|^dt$|дата|日時"
)
_PARTS = (
    "year|jahr|yyyy|yy",
    "month|monat|mo|mm",
    "day|tag|dy|dd",
    "hour|stunde|hr|hh",
    "minute|min|mn",
)
_ZONE = re.compile(r"(?:utc|gmt)(?: ?([+-]\d\d?)(?::?(\d\d))?)?")

Columns = dict[str, Sequence[object]]  # the cells under each heading


def read_conditions(path: Path, options: RecordOptions, records: Collection[str]) -> Conditions:
    """`records` are the names by which the table may know them."""
    columns = _columns(_grids(path, options))
    try:
        times, zones, when = _times(columns, options.date_order)
        columns = {heading: cells for heading, cells in columns.items() if heading not in when}
        readings, notes = _readings(columns, options.temperature)
    except (BadCell, AmbiguousDate) as error:
        raise InputError(f"{path}: {error}") from None
    rows = _rows_by_name(columns, records, is_log=bool(when and readings))
    if bool(rows) + bool(when) + bool(readings) < 2:
        raise InputError(
            f"{path}: a table of conditions needs two of the columns record, timestamp and "
            f"temperature_c. {' '.join(notes) or 'Head them so.'}"
        )
    if not rows and 2 * len(np.unique(times)) <= len(times):
        notes.append("Its times repeat, as if it held several stations. Keep the rows of one.")
    return Conditions(rows, times, zones, readings, tuple(f"{path.name}: {n}" for n in notes))


def _grids(path: Path, options: RecordOptions) -> list[Grid]:
    data = read_bytes(path, MOST_BYTES)
    known = detect_format(path, "modes", data)
    if known and known.read is read_workbook:
        return list(load_sheets(data, path, None)[1].values())
    lines = text_lines(data, path, options.encoding)[0]
    return [to_grid(lines, path, lambda rows, _: _header(rows)[0])]


def _header(rows: Sequence[Row]) -> tuple[tuple[int, ...], int]:
    """The score and the index of the row that is most like a header."""

    def score(index: int) -> tuple[int, ...]:
        cells = [as_text(cell) for cell in rows[index].cells if not is_gap(cell)]
        if len(cells) < 2 or any(is_numeric(cell) or DATE.match(cell) for cell in cells):
            return 0, 0
        below = rows[index + 1 :][:TITLE_ROWS]
        agreeing = sum(Block([rows[index]]).agrees(row) and _is_data(row) for row in below)
        known = sum(map(_is_known, cells))
        return (2 * agreeing > len(below) - 3 and agreeing > 0, known) if known else (0, 0)

    index = max(range(min(len(rows), TITLE_ROWS)), key=score, default=0)
    return (score(index) if rows else (0, 0)), index


def _is_known(heading: str) -> bool:
    name, unit = headings.split_unit(heading)
    is_reading = headings.temperature_unit(name, unit) or names_a_condition(heading)
    return bool(is_reading or _WHEN.search(fold(name)) or headings.bare(name) in _NAMING)


def _is_data(row: Row) -> bool:
    return any(is_numeric(cell) or DATE.match(as_text(cell)) for cell in row.cells)


def _columns(grids: list[Grid]) -> Columns:
    """Of the sheet with the best header. A row of units is joined to the headings."""
    rows = max((grid.rows for grid in grids), key=lambda rows: _header(rows)[0], default=[])
    score, start = _header(rows)
    if not any(score):
        return {}
    units = [row for row in rows[start + 1 : start + 2] if not _is_data(row)]
    names = [as_text(cell).lstrip("#% ") for cell in rows[start].cells]
    for position, cell in enumerate(units[0].cells[: len(names)] if units else ()):
        names[position] += "" if is_gap(cell) else f" ({as_text(cell).strip('()[]')})"
    body = [row.cells for row in rows[start + 1 :] if _is_data(row)]
    body = body or [row.cells for row in units]
    cells = zip_longest(*body, fillvalue="")
    columns: Columns = {}
    for name, column in zip(names, cells, strict=False):
        columns.setdefault(name, column)
    return columns


def _times(columns: Columns, order: str | None) -> tuple[Array, Array, list[str]]:
    """Each row's `instant`, and the columns that gave them. A closing total has none."""
    cells, used = _stamps(columns)
    dates = Dates(cells, order)
    instants = np.full((len(next(iter(columns.values()), ())), 2), np.nan)
    faults = []
    for row, cell in enumerate(cells):
        try:
            instants[row] = np.nan if is_gap(cell) else instant(dates.as_written(cell))
        except BadCell as fault:
            faults.append(fault)
    if 2 * len(faults) > len(cells):
        raise faults[0]
    times, zones = instants.T
    if stated := _ZONE.search(fold(" ".join(used))):
        hours = stated[1] or "+0"
        offset = 3600 * int(hours) + 60 * int(hours[0] + (stated[2] or "0"))
        bare = np.isnan(zones)
        times[bare], zones[bare] = times[bare] - offset, offset
    return times, zones, used


def _stamps(columns: Columns) -> tuple[Sequence[object], list[str]]:
    """From one column, from a date and a time of day, or from a year, a month and so on."""
    typical = {h: as_text(cells[len(cells) // 2] or cells[0]) for h, cells in columns.items()}
    clocks = [h for h, text in typical.items() if TIME_OF_DAY.fullmatch(text)]
    dated = [h for h, text in typical.items() if re.match(rf"(\w+,? )?({DATE.pattern})", text)]
    dated += [h for h in columns if _WHEN.search(fold(h)) and h not in clocks]
    parts = [h for part in _PARTS for h in columns if re.fullmatch(part, headings.bare(h))]
    if len(parts) > 3 and not any(":" in typical[h] for h in dated):
        rows = zip(*(map(as_text, columns[h]) for h in parts), strict=True)
        return ["{}-{}-{} {}:{:0>2}".format(*row, 0) for row in rows], parts
    if not dated:
        return [], []
    hours = [h for h in columns if re.fullmatch(_PARTS[3], headings.bare(h))]
    date, clock = dated[0], next(iter(clocks + hours), None)
    if ":" in typical[date] or not clock:
        return columns[date], [date]
    days = (re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", as_text(cell)) for cell in columns[date])
    times = (as_text(cell) + ":00" * (not clocks) for cell in columns[clock])
    return [f"{day} {time}".strip() for day, time in zip(days, times, strict=True)], [date, clock]


def _readings(columns: Columns, wanted: str | None) -> tuple[dict[str, Array], list[str]]:
    """The temperature and the other conditions, and notes on what was taken."""
    units = {h: headings.temperature_unit(*headings.split_unit(h)) for h in columns}
    choices = [h for h in columns if units[h] or (wanted and headings.is_called(h, wanted))]
    if wanted and not any(headings.is_called(heading, wanted) for heading in choices):
        raise BadCell(
            f"there is no column {quote(wanted)}. "
            f"Pass --temperature one of {listing(map(quote, columns), 20)}."
        )
    readings, notes = {}, []
    filled = [h for h in choices if not all(map(is_gap, columns[h]))]
    if (index := headings.choose_temperature(filled, wanted)) is not None:
        heading = choices.pop(choices.index(filled[index]))
        values = _numbers(columns[heading], strict=True)
        in_cells = any(as_text(cell).endswith("°F") for cell in columns[heading][:TITLE_ROWS])
        readings[TEMPERATURE] = headings.to_celsius(
            values, "f" if in_cells else units[heading] or "c"
        )
        notes.append(f"The temperature is {quote(heading)}.")
        if codes := np.isfinite(values).sum() - np.isfinite(readings[TEMPERATURE]).sum():
            notes.append(
                f"Skipped, as impossible or as codes for a gap: {codes:,} of its readings."
            )
    if choices:
        others = listing(map(quote, choices))
        notes.append(f"Not taken for the bridge's temperature: {others}. --temperature chooses.")
    for heading in (h for h in columns if not units[h] and names_a_condition(h)):
        if np.isfinite(values := blank_gap_codes(_numbers(columns[heading]))).any():
            readings[heading] = values
    return readings, notes


def _numbers(cells: Sequence[object], strict: bool = False) -> Array:
    """NaN for a station's flag such as M, unless `strict` and most cells are no numbers."""
    cells = [
        re.sub(r" ?(°[CF]?|%)$", "", cell.strip()) if isinstance(cell, str) else cell
        for cell in cells
    ]
    values, _, faults = Numbers(cells, None).column(cells)
    if strict and len(faults) > np.isfinite(values).sum():
        raise BadCell(next(iter(faults.values())))
    return np.asarray(values.real, float)


def _rows_by_name(columns: Columns, records: Collection[str], is_log: bool) -> dict[str, int]:
    """A log's column of names may be its station's or count its rows, and then names no record."""
    known = set(map(fold, records))
    for heading in (h for h in columns if headings.bare(headings.split_unit(h)[0]) in _NAMING):
        files = [PureWindowsPath(as_text(cell)) for cell in columns[heading]]
        rows = {fold(file.name): row for row, file in enumerate(files)}
        rows |= {fold(file.as_posix()): row for row, file in enumerate(files)}
        if not is_log or known & rows.keys():
            return rows
    return {}
