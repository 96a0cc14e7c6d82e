"""Reading an engineer's logbook. The product never writes to one."""

from os import PathLike
from pathlib import Path

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.tables.blocks import Block
from copula_vae.formats.tables.cells import BadCell, as_text, at
from copula_vae.formats.tables.dates import DAY, as_timestamps, instant, shown_order
from copula_vae.formats.tables.read import read_sheets
from copula_vae.inference.quality.clock import YEAR, now
from copula_vae.inference.quality.logbook import Entry, Event, Logbook
from copula_vae.physics.bridge import Bridge
from copula_vae.text import fold, listing, nearest, quote, read_bytes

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
    sheets = read_sheets(read_bytes(file, MOST_BYTES), file, _weigh, encoding)
    headed = [(b, s.blocks) for s in sheets for b in s.blocks if {*COLUMNS[:2]} <= {*_names(b)}]
    if not headed:
        raise InputError(f"{file}: a logbook needs the columns date and event. Head them so.")
    block, blocks = max(headed, key=lambda pair: pair[0].weight)
    names, header = _names(block), block.header[0]
    for heading in header.words:
        if (meant := nearest(heading, set(COLUMNS) - set(names), 0.75)) is not None:
            raise InputError(f"{file}: the column {quote(heading)} is unknown. Head it {meant}.")
    # Whatever stands below the header is an entry, so that no faulty one is passed over.
    rows = sorted(row for b in blocks for row in (*b.titles, *b.header, *b.rows, *b.comments))
    table = {
        number: dict(reversed([*zip(names, map(as_text, cells), strict=False)]))
        for number, cells in rows
        if number > header.number and not cells[0].lstrip().startswith("#")
    }
    days = (cells.get(name, "") for cells in table.values() for name in ("date", "until"))
    order, entries = date_order or block.date_order or shown_order(days), []
    for number, cells in table.items():
        with at(f"{file}, row {number}"):
            entries.append(_entry({k: v for k, v in cells.items() if v}, order, bridge))
    return Logbook(tuple(sorted(entries, key=lambda entry: entry.start)))


def _weigh(heading: str) -> int:
    return fold(heading) in COLUMNS


def _names(block: Block) -> list[str]:
    return [fold(word) for row in block.header[:1] for word in row.words]


def _entry(cells: dict[str, str], order: str | None, bridge: Bridge) -> Entry:
    written, part, note, by = (cells.get(name, "") for name in ("event", *COLUMNS[3:]))
    event = fold(written).replace(" ", "_").replace("-", "_")
    if event not in list(Event):
        raise BadCell(f"{quote(written)} is not an event. Write one of {listing(Event)}.")
    date = cells.get("date", "")
    (first, _), (last, zone) = instant(date, order), instant(cells.get("until", date), order)
    is_whole_day = (last + np.nan_to_num(zone)) % DAY == 0
    start, end = as_timestamps(np.array([first, last + (DAY - 1) * is_whole_day]))
    if np.isnat(start) or np.isnat(end):
        raise BadCell("its date is missing. Write it as 2025-05-31.")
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
