"""A record in data frames, as text, Parquet and pandas's HDF5 give it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.records.long_tables import key_columns, spread
from copula_vae.formats.records.source import DATES, BadRecord, Channel, Remarks, Source
from copula_vae.formats.tables.cells import CLOCK, STAMP, BadCell, find_marks, read_numbers
from copula_vae.formats.tables.dates import instant, read_times, shown_order, since_1970
from copula_vae.text import bare, quote

MOST_UNREAD = 0.1  # share of a column
SAMPLE = 1000  # rows that show which dates are the samples' own


def sources_in(
    frames: Iterator[Any], channels: list[Channel] | None, remarks: Remarks, order: str | None
) -> list[Source]:
    """`channels` are the frames' columns, if those are not named by the frames themselves."""
    if (first := next(frames, None)) is None or first.empty:
        raise BadRecord("it holds no samples. Export it again.")
    channels = channels or [Channel(str(name)) for name in first.columns]
    if {"mode", "frequencyhz"} <= {bare(channel.name) for channel in channels}:
        raise BadRecord("it holds modes, not accelerations. Give it to `copula-vae diagnose`.")
    dated, clock = _dated_columns(first.iloc[:SAMPLE])
    channels = [
        Channel("timestamp", quantity=DATES) if i in dated else c for i, c in enumerate(channels)
    ]
    if clock:
        examples = _joined(first.iloc[:SAMPLE, clock])
        order = order or shown_order(examples)
        with suppress(BadCell):
            remarks = replace(remarks, zone=instant(examples.iloc[0], order)[1])

    def as_piece(frame: Any, texts: list[int]) -> Array:
        piece = np.full(frame.shape, np.nan, order="F")
        for i in set(range(frame.shape[1])) - {*dated, *texts}:
            piece[:, i] = numbers_in(frame.iloc[:, i])
        if clock:
            piece[:, clock[0]] = _seconds(frame.iloc[:, clock], order)
        return piece

    texts = [i for i in range(len(channels)) if i not in dated and _is_text(first.iloc[:SAMPLE, i])]
    head = as_piece(first, texts)
    tables = chain([(first, head)], ((frame, as_piece(frame, texts)) for frame in frames))
    if keys := key_columns(first, head, channels, texts):
        return spread(tables, channels, keys, remarks)
    return [Source(channels, (piece for _, piece in tables), remarks)]


def numbers_in(cells: "pd.Series[Any]") -> Array:
    """NaN for whatever is no number, unless many are numbers in a form that we do not read."""
    if cells.dtype.kind in "fium":
        seconds = cells.dt.total_seconds() if cells.dtype.kind == "m" else cells
        return np.asarray(seconds.to_numpy(float, na_value=np.nan))
    text = cells.astype(str).to_numpy(object, na_value="")
    values, _, faults = read_numbers(text, find_marks(text[:SAMPLE]))
    unread = [text[row] for row in faults if any(map(str.isdigit, text[row]))]
    if len(unread) > MOST_UNREAD * len(text) and np.isfinite(values).any():
        raise BadRecord(f"{quote(unread[0])} is not a number, nor are many more. Correct them.")
    return np.asarray(values.real)


def _is_text(cells: "pd.Series[Any]") -> bool:
    """Whether it is filled with words, and not just with a logger's mark for a gap."""
    words = cells.dropna() if cells.dtype.kind not in "fium" else cells[:0]
    text = words.astype(str).to_numpy(object)
    return len(read_numbers(text, find_marks(text)).faults) == len(text) > 0


def _dated_columns(frame: Any) -> tuple[list[int], list[int]]:
    """All those of dates or times, and the one or two that are the samples' clock."""
    cells = {i: str(cell).strip() for i, cell in enumerate(frame.iloc[0])}
    dated = [i for i, cell in cells.items() if STAMP.fullmatch(cell)]
    timed = [i for i in dated if ":" in cells[i]]
    if not timed:
        return dated, []
    time = max(timed, key=lambda i: frame.iloc[:, i].nunique())
    days = [i for i in dated if i not in timed and CLOCK.fullmatch(cells[time])]
    return dated, [*days[:1], time]


def _joined(columns: Any) -> "pd.Series[Any]":
    """A date and its time of day as one text. Times of day alone are put in 1970."""
    cells = columns.iloc[:, -1].astype(str).fillna("")
    if columns.shape[1] > 1:
        return columns.iloc[:, 0].astype(str).fillna("") + " " + cells
    return "1970-01-01 " + cells if CLOCK.fullmatch(cells.iloc[len(cells) // 2].strip()) else cells


def _seconds(columns: Any, order: str | None) -> Array:
    """Since 1970, with NaN for what is no time. ISO 8601 is by far the quickest."""
    cells = columns.iloc[:, 0] if columns.dtypes.iloc[0].kind == "M" else _joined(columns)
    moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    seconds = since_1970(moments.dt.tz_localize(None).to_numpy())
    if (is_other := np.isnan(seconds)).any():  # their minutes repeat, and are read once each
        text = cells[is_other].astype(str).fillna("")
        minutes = text.str.replace(r"(\d:\d\d):\d\d[.,]?\d*", r"\1", regex=True)
        within = text.str.replace(r"^.*\d:\d\d:(\d\d)[.,]?(\d*).*|.+", r"0\1.\2", regex=True)
        seconds[is_other] = read_times(minutes, order).seconds + pd.to_numeric(within)
    return seconds
