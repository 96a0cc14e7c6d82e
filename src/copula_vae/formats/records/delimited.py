"""Records in CSV and other text. The table reader cuts the first lines, and pandas the rest."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from copula_vae.formats.records import headings
from copula_vae.formats.records.frames import sources_in
from copula_vae.formats.records.remarks import read_remarks, settings_in
from copula_vae.formats.records.source import PIECE, BadRecord, Channel, RecordOptions, Source
from copula_vae.formats.tables.blocks import SURE, Block, Row
from copula_vae.formats.tables.cells import find_marks, is_gap, is_value
from copula_vae.formats.tables.dates import stated_order
from copula_vae.formats.tables.delimited import cut_text
from copula_vae.formats.units import degrees
from copula_vae.text import decode, encoding_of, fold, read_start

HEAD_BYTES, HEAD_LINES = 2**17, 1000
_FULL_WIDTH = re.compile(
    r"[－＋．](?=[０-９])"
)  # the marks of a number, whose digits read as any do


def read_delimited(path: Path, options: RecordOptions) -> list[Source]:
    start = read_start(path, HEAD_BYTES)
    lines = decode(start, path, options.encoding)[0].split("\n")
    lines = lines[: min(HEAD_LINES, len(lines) - (path.stat().st_size > HEAD_BYTES))]
    narrow = [_FULL_WIDTH.sub(lambda number: fold(number[0]), line) for line in lines]
    blocks, delimiter = cut_text(narrow, path, _weigh)
    block = max(blocks, key=lambda block: len(block.rows), default=Block())
    first = _first_sample(block)
    above = narrow[: first.number - 1]
    order = options.date_order or stated_order("\n".join(above))
    is_spaced = len(delimiter) > 1
    channels = [
        channel
        for channel, cell in zip(_channels(block, first), first.cells, strict=True)
        for _ in range(max(1, len(cell.split()) * is_spaced))  # a date, and its time
    ]
    frames = _frames(
        path,
        encoding_of(start, options.encoding),
        lines[first.number - 1],
        sep=r"\s+" if is_spaced else delimiter,
        decimal=find_marks(cell for row in block.rows[-50:] for cell in row.cells).decimal,
        names=range(len(channels)),
    )
    return sources_in(frames, channels, read_remarks(settings_in(above), order), order)


def _weigh(heading: str) -> int:
    """A row of units may have a heading of times too, as TS."""
    return SURE if headings.time_unit(heading) else -_is_unit(heading)


def _first_sample(block: Block) -> Row:
    """The first row with values where most rows have them. Any above it are settings."""
    kinds = Counter(tuple(map(is_value, row.cells)) for row in block.rows[-50:])
    usual = max(kinds, key=kinds.__getitem__, default=())
    for row in (row for row in block.rows if len(row.cells) == len(usual) and any(usual)):
        due = [cell for cell, is_due in zip(row.cells, usual, strict=True) if is_due]
        if any(map(is_value, due)) and all(is_value(cell) or is_gap(cell) for cell in due):
            return row
    raise BadRecord(
        "no rows of numbers were found. A record has a time_s column, then one for each sensor."
    )


def _channels(block: Block, first: Row) -> list[Channel]:
    """One for each cell, with no name if the header does not fit the samples."""
    header = block.header if block.agrees(first) else []
    units = [row for row in header[1:] if any(map(_is_unit, row.words))] or header[1:-1]
    names, labels = (
        [*(rows[0].words if rows else ()), *[""] * len(first.cells)] for rows in (header, units)
    )
    channels = [Channel(names[i], labels[i].strip("()[]-")) for i in range(len(first.cells))]
    if not channels[-1].name and not first.cells[-1].strip():  # each row ends with a delimiter
        channels[-1] = Channel("comment")
    return channels


def _is_unit(cell: str) -> bool:
    known = headings.quantity_of("", cell), degrees(cell)
    return any(known) or bool(headings.seconds_in(cell) or re.fullmatch(r"\W?m?V\W?", cell))


def _frames(path: Path, encoding: str, first_row: str, **layout: object) -> Iterator[pd.DataFrame]:
    with path.open(encoding=encoding, errors="replace") as file:
        place = file.tell()
        while (line := file.readline()) and line.strip("\ufeff\n") != first_row:
            place = file.tell()
        file.seek(place)
        for frame in pd.read_csv(
            file,
            index_col=False,
            skipinitialspace=True,
            na_values=["NAN"],
            on_bad_lines="skip",
            chunksize=PIECE,
            low_memory=False,
            **layout,
        ):
            # A logger that loses power cuts its last row anywhere, even within the time.
            gaps = frame.iloc[-2:].isna().sum(axis=1).to_numpy()
            yield frame.iloc[:-1] if len(frame) < PIECE and gaps[-1] > gaps[0] else frame
