"""Reading an engineer's logbook. The product never writes to one."""

from collections.abc import Sequence
from datetime import time
from os import PathLike
from pathlib import Path

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.cells import BadCell, as_text, is_blank
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.tables.blocks import Row
from copula_vae.formats.tables.splitting import text_lines, to_grid
from copula_vae.formats.tables.workbook import is_workbook, load_sheets
from copula_vae.inference.quality.clock import DAY, YEAR, now
from copula_vae.inference.quality.logbook import Entry, Event, Logbook
from copula_vae.physics.bridge import Bridge
from copula_vae.text import fold, listing, nearest, quote, read_bytes, tidy

COLUMNS = ("date", "event", "until", "part", "note", "by")  # the first two are required
MOST_BYTES = 10_000_000


def read_logbook(
    path: str | PathLike[str],
    bridge: Bridge,
    *,
    encoding: str | None = None,
    date_order: str | None = None,
) -> Logbook:
    """The entries of a logbook, for `diagnose`.

    Args:
        path: A table, as delimited text or .xlsx, with the columns `date` and `event`.
        bridge: The bridge that it is of.
        encoding: Of a text file, such as cp1250.
        date_order: "dmy" or "mdy": how to read 01/02/2025.
    """
    file = Path(path)
    data = read_bytes(file, MOST_BYTES)
    if is_workbook(file, data):
        grids = list(load_sheets(data, file, None)[1].values())
    else:
        lines = text_lines(data, file, encoding)[0]
        grids = [to_grid(lines, file, lambda rows, _: (len(_header(rows)[1]),))]
    rows = max((grid.rows for grid in grids), key=lambda rows: len(_header(rows)[1]), default=[])
    start, columns = _header(rows)
    if not columns:
        raise InputError(f"{file}: a logbook needs the columns date and event. Head them so.")
    for heading in (as_text(cell) for cell in rows[start].cells):
        if (meant := nearest(heading, set(COLUMNS) - set(columns), 0.75)) is not None:
            raise InputError(f"{file}: the column {quote(heading)} is unknown. Head it {meant}.")
    table = {
        row.number: {name: row.cells[k] for name, k in columns.items() if k < len(row.cells)}
        for row in rows[start + 1 :]
        if not _header([row])[1] and not as_text(row.cells[0]).startswith("#")
    }
    days = (cells.get(name) for cells in table.values() for name in ("date", "until"))
    dates, entries = Dates(days, date_order), []
    for number, cells in table.items():
        try:
            entries.append(
                _entry({k: v for k, v in cells.items() if not is_blank(v)}, dates, bridge)
            )
        except (BadCell, AmbiguousDate) as error:
            raise InputError(f"{file}, row {number}: {error}") from None
    return Logbook(tuple(sorted(entries, key=lambda entry: entry.start)))


def _header(rows: Sequence[Row]) -> tuple[int, dict[str, int]]:
    """Its index, and the position of each column that it has."""
    for index, row in enumerate(rows):
        names = [fold(as_text(cell)).lstrip("# ") for cell in row.cells]
        if {*COLUMNS[:2]} <= {*names}:
            return index, {name: names.index(name) for name in COLUMNS if name in names}
    return 0, {}


def _entry(cells: dict[str, object], dates: Dates, bridge: Bridge) -> Entry:
    written, part, note, by = (
        tidy(as_text(cells.get(name, ""))) for name in ("event", *COLUMNS[3:])
    )
    event = fold(written).replace(" ", "_").replace("-", "_")
    if event not in list(Event):
        raise BadCell(f"{quote(written)} is not an event. Write one of {listing(Event)}.")
    start = dates.read(cells.get("date"))
    last = cells.get("until", cells.get("date"))
    if start is None or (end := dates.read(last)) is None:
        raise BadCell("its date is missing. Write it as 2025-05-31.")
    if dates.as_written(last).time() == time(0):
        end += DAY - np.timedelta64(1, "s")
    if end < start:
        raise BadCell("it ends before it begins. Correct `date` or `until`.")
    if event in (Event.ACCEPTED, Event.FALSE_ALARM):
        if "until" in cells:
            raise BadCell(f"an entry `{event}` has no end. Leave `until` empty.")
        if start > now() + YEAR:
            raise BadCell("its date is in the future, so it would hide every change. Correct it.")
    if event == Event.SENSOR:
        labels = {fold(sensor.label): sensor.label for sensor in bridge.sensors}
        if fold(part) not in labels:
            raise BadCell(
                f"{quote(part)} is not a sensor. Under `part`, write one of "
                f"{listing(labels.values(), 20)}."
            )
        part = labels[fold(part)]
    return Entry(Event(event), start, end, part, note, by)
