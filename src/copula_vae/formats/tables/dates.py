"""Dates and times, through pandas. The order of day and month is never guessed."""

import math
import re
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.formats.tables.cells import CLOCK, DATE, GAPS, BadCell, is_gap
from copula_vae.text import fold, parse_number, quote

DAY = 86_400.0  # s
# Counts that stand for dates: the range of values, the value at 1970, and the seconds in a unit.
_COUNTS = (
    (25_000, 80_000, 25_569, DAY),  # a spreadsheet's days
    (719_529, 780_000, 719_529, DAY),  # MATLAB's
    *((3e8 / unit, 5e9 / unit, 0, unit) for unit in (1, 1e-3, 1e-6, 1e-9)),  # Unix time
)
# As 2025053114, which would be a Unix time in the 2030s too.
_COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)[t ]?((?:[0-2]\d(?:[0-5]\d){0,2}z?)?)"
)
_YEAR_LAST = re.compile(r"(?m)^ *(?:[^\W\d]+,? )?(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")

Instant = tuple[float, float]  # s since 1970, and s by which its zone is ahead of UTC (or NaN)


class AmbiguousDate(BadCell):
    """The file as a whole does not say whether days or months come first."""


class Times(NamedTuple):
    seconds: Array  # (cells,), since 1970: in UTC if it has a zone, and otherwise as written
    zones: Array  # (cells,), s ahead of UTC, or NaN
    faults: dict[int, str]  # by cell: the cause and the remedy


def stated_order(text: str) -> str | None:
    """dmy or mdy, if a title or a heading has a pattern such as MM/DD/YY."""
    found = re.search(r"(?i)\b(dd?[/.-]mm?|mm?[/.-]dd?)[/.-]yy", text)
    return ("dmy" if found[0][0] in "dD" else "mdy") if found else None


def shown_order(cells: Iterable[str]) -> str | None:
    """dmy or mdy, if the dates agree on it. No country that writes dots puts the month first."""
    orders = set()
    for first, mark, second, _ in set(_YEAR_LAST.findall("\n".join(cells))):
        if int(second) > 12 >= int(first):
            orders.add("mdy")
        elif int(first) > 12 >= int(second) or mark == ".":
            orders.add("dmy")
    return orders.pop() if len(orders) == 1 else None


def read_times(cells: Any, order: str | None) -> Times:
    """A column of dates, with NaN for a gap or a fault. `AmbiguousDate` is raised."""
    codes, written = pd.factorize(np.asarray(cells, object))
    order = order or shown_order(written)
    instants, causes = np.full((len(written), 2), np.nan), {}
    for code, cell in enumerate(written):
        try:
            instants[code] = instant(cell, order)
        except AmbiguousDate:
            raise
        except BadCell as cause:
            causes[code] = str(cause)
    faulty = np.flatnonzero(np.isin(codes, list(causes))).tolist()
    return Times(
        instants[codes, 0], instants[codes, 1], {row: causes[codes[row]] for row in faulty}
    )


def with_clock(dates: Iterable[str], clocks: Iterable[str]) -> list[str]:
    """Each date with its time of day, unless it has one."""
    pairs = zip(dates, clocks, strict=True)
    return [d if ":" in d or is_gap(d) or is_gap(t) else f"{d} {t}" for d, t in pairs]


def instant(cell: str, order: str | None) -> Instant:
    """NaN for a gap. Days and times of day repeat, so pandas reads each of them once."""
    if (text := fold(cell)) in GAPS:
        return math.nan, math.nan
    clock = CLOCK.search(text)
    try:
        if not (clock and clock.end() == len(text)):
            return _day(text, order)
        minute, second, rest = clock.groups("")
        seconds = _day(text[: clock.start()].rstrip("t_, "), order)[0]
        within, zone = _time_of_day(minute, rest)
        return seconds + within + float(second.replace(",", ".") or 0), zone
    except (ValueError, OverflowError):
        raise BadCell(
            f"{quote(cell)} is not a date. Write it as 2025-05-31 or 2025-05-31 14:30."
        ) from None


@lru_cache(maxsize=2**14)
def _day(text: str, order: str | None) -> Instant:
    if compact := _COMPACT.fullmatch(text):
        return _instant(f"{compact[1]}T{compact[2] or '00'}")
    if count := date_count(parse_number(text.replace(",", ".")) or 0):
        return (round(count[1]), math.nan) if count[0] == DAY else (count[1], 0.0)
    if not DATE.fullmatch(text):  # pandas would make a date of "may", "12" or "now"
        raise ValueError(text)
    if not (found := _YEAR_LAST.match(text)):
        return _instant(re.sub("[年月]", "-", text).rstrip("日."))
    first, _, second, year = found.groups()
    order = order or shown_order([text])
    if not order and int(first) != int(second) and int(first) <= 12:
        raise AmbiguousDate(
            f"{quote(text)} could have the day or the month first. "
            "Pass --date-order dmy or --date-order mdy, or write dates as 2025-05-31."
        )
    # pandas's own `dayfirst` is only a preference.
    form = ("%m %d" if order == "mdy" else "%d %m") + (" %Y" if len(year) == 4 else " %y")
    return _instant(datetime.strptime(f"{first} {second} {year}", form).isoformat())


@lru_cache(maxsize=2**14)
def _time_of_day(minute: str, rest: str) -> Instant:
    start = "1970-01-02 00:00" if minute == "24:00" else f"1970-01-01 {minute}"
    # pandas would read UTC+2 as POSIX does: two hours behind.
    return _instant(start + re.sub(r"(?:utc|gmt|z) ?(?=[+-])|\.", "", rest))


def _instant(text: str) -> Instant:
    moment = pd.Timestamp(text.upper())
    offset = moment.utcoffset()
    return moment.timestamp(), math.nan if offset is None else offset.total_seconds()


def date_count(count: float) -> tuple[float, float] | None:
    """If a number can be a date: the seconds in its unit, and its seconds since 1970."""
    fitting = (form for form in _COUNTS if form[0] <= count <= form[1])
    return next(((unit, (count - at_1970) * unit) for _, _, at_1970, unit in fitting), None)


def since_1970(moments: Any) -> Array:
    """Seconds, from NumPy's dates; NaN for NaT."""
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def as_timestamps(seconds: Any) -> Any:
    """NumPy's dates, to the second; NaT for NaN."""
    return np.floor(np.asarray(seconds, float)).astype("datetime64[s]")
