"""Records in CSV and other text, Campbell Scientific's TOA5 among them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.records.remarks import read_remarks
from copula_vae.formats.records.source import (
    DATES,
    PIECE,
    BadRecord,
    Channel,
    RecordOptions,
    Source,
)
from copula_vae.formats.records.stamps import DATE, TIME_OF_DAY, Stamps, moment
from copula_vae.formats.records.text_head import SPACES, Head, is_stamp, read_head
from copula_vae.formats.tables.splitting import text_lines
from copula_vae.text import quote

HEAD_BYTES = 2**17
MOST_UNREAD = 0.1  # share of a column
# Digits are the same in all narrow encodings, so the samples are in one of these.
_CODECS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


def read_delimited(path: Path, options: RecordOptions) -> list[Source]:
    with path.open("rb") as file:
        start = file.read(HEAD_BYTES)
    if is_cut := len(start) == HEAD_BYTES:  # then end on a whole character, and a whole line
        start = start[: max(start.rfind(b"\n"), start.rfind(b"\r")) // 4 * 4]
    lines = text_lines(start, path, options.encoding)[0]
    head = read_head(lines[:-1] if is_cut else lines)
    codec = next((c for c in _CODECS if head.first_row in start.decode(c, "replace")), "cp1252")

    stamps = _stamp_columns(head.rows[0])
    names = list(head.headings)
    if not names[-1] and not head.rows[0][-1]:  # each row ends with a delimiter
        names.pop()
    remarks = read_remarks(head.remarks, options.date_order)
    if stamps:
        remarks.zone = moment(" ".join(head.rows[0][i] for i in stamps), options.date_order)[1]
    pieces = _pieces(path, codec, head, stamps, options.date_order)
    channels = list(map(Channel, names, head.units))
    for i in stamps:
        channels[i] = Channel("timestamp", quantity=DATES)
    return [Source(channels, pieces, remarks)]


def _stamp_columns(row: list[str]) -> list[int]:
    """The column of dates with times, or the two that hold a date and a time of day."""
    found = [i for i, cell in enumerate(row) if is_stamp(cell)]
    if len(found) > 1 and DATE.fullmatch(row[found[0]]) and TIME_OF_DAY.fullmatch(row[found[1]]):
        return found[:2]
    return [i for i in found if not DATE.fullmatch(row[i])][:1]


def _pieces(
    path: Path, codec: str, head: Head, stamps: list[int], date_order: str | None
) -> Iterator[Array]:
    examples = [" ".join(row[i] for i in stamps) for row in head.rows]
    clock = Stamps(examples, date_order)
    with path.open(encoding=codec, errors="replace") as file:
        _skip_to(file, head.first_row)
        for frame in _frames(file, head):
            piece = np.full(frame.shape, np.nan, order="F")
            for i in set(frame.columns) - set(stamps):
                piece[:, i] = numbers_in(frame[i])
            if stamps:
                cells = frame[stamps[0]].astype(str)
                for other in stamps[1:]:
                    cells = cells + " " + frame[other].astype(str)
                piece[:, stamps[0]] = clock.read(cells)
            yield piece


def _skip_to(file: TextIO, row: str) -> None:
    if file.read(1) != "\ufeff":
        file.seek(0)
    place = file.tell()
    while (line := file.readline()) and line.rstrip("\n") != row:
        place = file.tell()
    file.seek(place)


def _frames(file: TextIO, head: Head) -> Iterator[pd.DataFrame]:
    reader = pd.read_csv(
        file,
        sep=r"\s+" if head.delimiter == SPACES else head.delimiter,
        decimal=head.decimal,
        names=range(len(head.headings)),
        index_col=False,
        skipinitialspace=True,
        na_values=["NAN"],
        on_bad_lines="skip",
        chunksize=PIECE,
        low_memory=False,
    )
    for frame in reader:
        # A logger that loses power cuts its last row anywhere, even within the time.
        gaps = frame.iloc[-2:].isna().sum(axis=1).to_numpy()
        yield frame.iloc[:-1] if len(frame) < PIECE and np.diff(gaps).sum() > 0 else frame


def numbers_in(cells: "pd.Series[Any]") -> Array:
    """NaN for whatever is no number, unless many are numbers in a form that we do not read."""
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float)
    plain = cells.astype(str).str.normalize("NFKC")
    plain = plain.str.replace(",", ".").str.replace("−", "-").str.strip()
    numbers = pd.to_numeric(plain, errors="coerce")
    unread = cells[numbers.isna() & plain.str.contains("[1-9]", na=False)]
    if len(unread) > MOST_UNREAD * len(cells) and numbers.notna().any():
        raise BadRecord(
            f"{quote(unread.iloc[0])} is not a number, nor are many more. Correct them."
        )
    return numbers.to_numpy(float)
