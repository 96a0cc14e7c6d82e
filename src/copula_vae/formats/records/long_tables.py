"""Records with a row for each sensor and instant, as databases export them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.layout import MOST_CHANNELS, time_column
from copula_vae.formats.records.loggers import Spool, together
from copula_vae.formats.records.source import PIECE, BadRecord, Channel, Remarks, Source
from copula_vae.formats.units import split_unit
from copula_vae.text import bare

SHUFFLED = 0.01  # share of a sensor's steps that go back, from which its rows are sorted

_KEY = re.compile(
    r"(sensor|channel|device|node|station|logger|field|variable|measurement|metric|series|tag"
    r"|signal|location|position|axis|component|name|id|unit|ch|mac|address|serial|topic|source)(s|id|name|no|number|label)?"
)
_VALUE = re.compile(r"values?|readings?")


def key_columns(frame: Any, piece: Array, channels: list[Channel], texts: list[int]) -> list[int]:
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


def spread(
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
    values = [i for i, c in enumerate(channels) if _VALUE.fullmatch(_bare_name(c))]
    values = values or [i for i in range(len(channels)) if i not in (time, *keys)]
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


def _bare_name(channel: Channel) -> str:
    return bare(split_unit(channel.name)[0])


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
