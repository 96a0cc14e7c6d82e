"""Dates and times of day, in a record's rows, in its preamble and in its file's name."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.cells import BadCell
from copula_vae.formats.dates import DAY, AmbiguousDate, Dates

TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d)?([.,]\d+)?( ?[AaPp][Mm])?")
DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}|\d\d? [A-Za-z]{3,9} \d{4}")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[+-][\d:]+)?")
_AROUND_SECONDS = r"^(.*?\d:\d\d):(\d\d(?:[.,]\d+)?)(.*)$"
_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-_T ]{0,2}(\d\d)(?:[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?)?)?(?!\d)"
)
_EPOCH = np.datetime64(0, "s")


class Stamps:
    """Turns a column of dates, or of times of day, into seconds since 1970."""

    def __init__(self, examples: list[str], date_order: str | None) -> None:
        self._iso = bool(_ISO.fullmatch(examples[0]))
        self._undated = bool(TIME_OF_DAY.fullmatch(examples[0]))
        self._dates = Dates(examples, date_order)
        self._last = 0.0

    def read(self, cells: "pd.Series[Any]") -> Array:
        """NaN where a cell is no time."""
        if self._iso:
            moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
            return since_1970(moments.dt.tz_localize(None).to_numpy())
        parts = cells.astype(str).str.strip().str.extract(_AROUND_SECONDS)
        minutes = "1970-01-01 " * self._undated + parts[0] + parts[2]
        starts = {minute: self._minute(minute) for minute in minutes.dropna().unique()}
        within = pd.to_numeric(parts[1].str.replace(",", "."))
        seconds = np.array(minutes.map(starts) + within, float)
        if self._undated and (known := np.isfinite(seconds)).any():
            seconds[known] = np.unwrap(
                [self._last or seconds[known][0], *seconds[known]], period=DAY
            )[1:]
            self._last = seconds[known][-1]
        return seconds

    def _minute(self, text: str) -> float:
        try:
            return float(since_1970(self._dates.read(text)))
        except BadCell:
            return np.nan


def since_1970(moments: Any) -> Array:
    """Seconds, from NumPy's dates; NaN for NaT."""
    return (moments - _EPOCH) / np.timedelta64(1, "s")


def instant(written: datetime) -> tuple[float, float]:
    """Its seconds since 1970, and those by which its zone is ahead of UTC (NaN for none)."""
    if (offset := written.utcoffset()) is None:
        return written.replace(tzinfo=UTC).timestamp(), np.nan
    return written.timestamp(), offset.total_seconds()


def moment(cell: object, date_order: str | None) -> tuple[float, float]:
    """The `instant` that a remark gives, or NaN if it gives none for certain."""
    try:
        return instant(Dates([cell], date_order).as_written(cell))
    except (BadCell, AmbiguousDate):
        return np.nan, np.nan


def moment_in_name(name: str) -> float:
    """The date in a name such as deck_2025-05-31_1400, in seconds since 1970; or NaN."""
    if match := _IN_NAME.search(name):
        year, month, day, hour, minute, second = map(int, match.groups("0"))
        with suppress(ValueError):
            return instant(datetime(year, month, day, hour, minute, second))[0]
    return np.nan
