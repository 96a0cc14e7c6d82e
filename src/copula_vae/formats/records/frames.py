"""A record in data frames, as text, Parquet and pandas's HDF5 give it.

A wide table has a column for each sensor. A long one has a row for each sensor and instant, whose
key columns say whose it is.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.clock import time_column
from copula_vae.formats.records.series import Spool, together
from copula_vae.formats.records.source import (
    DATES,
    MOST_CHANNELS,
    NO_SAMPLES,
    PIECE,
    BadRecord,
    Channel,
    Remarks,
    Source,
)
from copula_vae.formats.tables.cells import CLOCK, STAMP, BadCell, find_marks, read_numbers
from copula_vae.formats.tables.dates import instant, read_times, shown_order, since_1970
from copula_vae.formats.units import split_unit
from copula_vae.text import bare, quote

MOST_UNREAD = 0.1  # share of a column
SAMPLE = 1000  # rows that show which dates are the samples' own
SHUFFLED = 0.01  # share of a sensor's steps that go back, from which its rows are sorted

_KEY = re.compile(
    r"(sensor|channel|device|node|station|logger|field|variable|measurement|metric|series|tag"
    r"|signal|location|position|axis|component|name|id|unit|ch|mac|address|serial|topic|source)(s|id|name|no|number|label)?"
)
_VALUE = re.compile(r"values?|readings?")


def sources_in(
    frames: Iterator[Any], channels: list[Channel] | None, remarks: Remarks, order: str | None
) -> list[Source]:
    """`channels` are the frames' columns, if those are not named by the frames themselves."""
    if (first := next(frames, None)) is None or first.empty:
        raise BadRecord(NO_SAMPLES)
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
    if keys := _key_columns(first, head, channels, texts):
        return _spread(tables, channels, keys, remarks)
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


def _key_columns(frame: Any, piece: Array, channels: list[Channel], texts: list[int]) -> list[int]:
    """Those that say whose each row is, by the first piece. A wide table has none."""
    time = time_column(channels, piece)
    whole = [i for i in range(len(channels)) if i != time and not (piece[:, i] % 1 != 0).any()]
    named = [i for i, c in enumerate(channels) if _KEY.fullmatch(bare(c.name))]
    steps = np.diff(piece[:, time]) if time is not None else np.ones(1)
    if not (named or texts or (steps <= 0).any()):
        return []
    counts = frame.nunique().to_numpy()
    if keys := [i for i in named if i in texts or (i in whole and 1 < counts[i] <= MOST_CHANNELS)]:
        return keys
    # Under any other heading, a key has few values, and tells apart the rows of one instant.
    for i in np.flatnonzero((counts > 1) & (counts <= MOST_CHANNELS)).tolist():
        cells = frame.iloc[:, i].to_numpy()
        if i in texts and (cells[1:] != cells[:-1]).mean() > 0.5:
            return [i]
        is_again = time not in (None, i) and frame.iloc[:, time].duplicated().mean() > 0.25
        if is_again and frame.iloc[:, [time, i]].duplicated().mean() < SHUFFLED:
            return [i]
    return []


def _spread(
    tables: Iterable[tuple[Any, Array]], channels: list[Channel], keys: list[int], remarks: Remarks
) -> list[Source]:
    """From each frame with its numbers, a channel for each key and each column of values."""
    spools: dict[tuple[str, ...], Spool] = defaultdict(Spool)
    time = None
    for frame, piece in tables:
        time = time if spools else time_column(channels, piece)
        is_sample = np.isfinite(piece).any(1) if time is None else np.isfinite(piece[:, time])
        labels = frame.iloc[is_sample, keys].astype(str).fillna("").set_axis(keys, axis=1)
        for key, rows in labels.groupby(keys, sort=False).indices.items():
            spools[tuple(np.atleast_1d(key).tolist())].append(piece[is_sample][rows])
        if len(spools) > MOST_CHANNELS:
            raise BadRecord(f"its rows name more than {MOST_CHANNELS} sensors. Export fewer.")
    values = [i for i, c in enumerate(channels) if _VALUE.fullmatch(bare(split_unit(c.name)[0]))]
    values = values or [i for i in range(len(channels)) if i not in (time, *keys)]
    if not values:
        raise BadRecord("its rows name sensors, but it has no column of values. Export it again.")
    columns = values if time is None else [time, *values]
    varying = [len(set(cells)) > 1 for cells in zip(*spools, strict=True)]
    sources = []
    for key, spool in spools.items():
        said = {bare(channels[i].name): cell for i, cell in zip(keys, key, strict=True)}
        unit = said.get("unit") or said.get("units") or ""
        name = " ".join(c for c, varies in zip(key, varying, strict=True) if varies and c != unit)
        aliases = (*key, *(f"x={cell}" for cell in key))
        own = [_named(channels[i], name, aliases, unit, said, len(values)) for i in values]
        pieces = _in_time_order(spool, columns, time)
        sources.append(Source([channels[i] for i in columns[: -len(own)]] + own, pieces, remarks))
    return sources if len(sources) == 1 else [together(sources)]


def _named(
    column: Channel, key: str, aliases: tuple[str, ...], unit: str, said: dict[str, str], count: int
) -> Channel:
    """One of `count` columns of values, for the sensor with this `key`."""
    name, own_unit = split_unit(column.name)
    channel = replace(column, unit=column.unit or own_unit or unit)
    if count > 1 and (not key or not headings.is_signal(column)):
        return channel
    axis = headings.axis_in(name if count > 1 else said.get("axis") or said.get("component") or "")
    name = f"{key} {name}" if count > 1 else key or name
    return replace(channel, name=name, aliases=aliases, direction=axis)


def _in_time_order(spool: Spool, columns: list[int], time: int | None) -> Any:
    """A query may give the newest row first, or any order."""
    rows: Any = spool
    if time is not None and (np.diff(spool[:PIECE][:, time]) < 0).mean() > SHUFFLED:
        rows = (whole := spool[:])[np.argsort(whole[:, time], kind="stable")]
    for start in range(0, len(rows), PIECE):
        yield rows[start : start + PIECE][:, columns]
