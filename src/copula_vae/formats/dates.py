"""Dates and times, as spreadsheets and loggers write them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from copula_vae.formats.cells import BadCell, is_gap
from copula_vae.text import fold, parse_number, quote

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?|_)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
# As 2025053114, which would be a Unix time in the 2030s too.
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d(?::?[0-5]\d){0,2})?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_YEAR_LAST = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[/.年-] ?(\d{1,2})[/.月-] ?(\d{1,2})[.日]?")
DAY = 86_400.0  # s
# Counts that stand for dates: the range of values, the value at 1970, and the seconds in a unit.
_COUNTS = (
    (25_000, 80_000, 25_569, DAY),  # a spreadsheet's days
    (719_529, 780_000, 719_529, DAY),  # MATLAB's
    *((3e8 / unit, 5e9 / unit, 0, unit) for unit in (1, 1e-3, 1e-6, 1e-9)),  # Unix time
)


class AmbiguousDate(Exception):
    """The file as a whole does not say whether days or months come first."""


class Dates:
    """Reads cells with the order of day and month that their column uses."""

    def __init__(self, cells: Iterable[object] = (), order: str | None = None) -> None:
        orders = {order} if order else set()
        for cell in () if order else cells:
            if isinstance(cell, str) and (match := _YEAR_LAST.match(fold(cell))):
                first, second = int(match[1]), int(match[3])
                # No country that writes dots puts the month first.
                if second > 12 >= first:
                    orders.add("mdy")
                elif first > 12 >= second or match[2] == ".":
                    orders.add("dmy")
        self._order = orders.pop() if len(orders) == 1 else None

    def read(self, cell: object) -> np.datetime64 | None:
        """None for a gap. A time with a zone is converted to UTC."""
        if is_gap(cell):
            return None
        moment = self.as_written(cell)
        utc = np.datetime64(moment.replace(tzinfo=None), "s")
        return utc - np.timedelta64(offset, "s") if (offset := moment.utcoffset()) else utc

    def as_written(self, cell: object) -> datetime:
        """With its zone, if it has one. Unix time has that of UTC."""
        try:
            return cell if isinstance(cell, datetime) else self._parse(fold(str(cell)))
        except (ValueError, OverflowError):
            raise BadCell(
                f"{quote(cell)} is not a date. Write it as 2025-05-31 or 2025-05-31 14:30."
            ) from None

    def _parse(self, text: str) -> datetime:
        if compact := _COMPACT.fullmatch(text):
            return datetime.fromisoformat("T".join(filter(None, compact.groups())).replace(":", ""))
        number = None if ":" in text else parse_number(text.replace(",", "."))
        if number is not None:
            if not (count := date_count(number)):
                raise ValueError(number)
            is_unix = count[0] != DAY
            epoch = datetime(1970, 1, 1, tzinfo=UTC if is_unix else None)
            return epoch + timedelta(seconds=count[1] if is_unix else round(count[1]))
        try:
            return datetime.fromisoformat(text.upper())
        except ValueError:
            pass
        clock = _CLOCK.search(text)
        day = self._day(_WEEKDAY.sub("", text[: clock.start()] if clock else text))
        if not clock:
            return day
        hour, minute, second, half, utc, sign, zone_hours, zone_minutes = clock.groups("")
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        seconds = float(second.replace(",", ".") or 0)
        if hours > 24 or int(minute) > 59 or seconds >= 61:  # loggers end a day at 24:00
            raise ValueError(text)
        zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
        day = day.replace(tzinfo=timezone(-zone if sign == "-" else zone) if utc or sign else None)
        return day + timedelta(hours=hours, minutes=int(minute), seconds=seconds)

    def _day(self, text: str) -> datetime:
        if match := _YEAR_FIRST.fullmatch(text):
            return datetime(int(match[1]), int(match[2]), int(match[3]))
        if match := _YEAR_LAST.fullmatch(text):
            first, second = int(match[1]), int(match[3])
            if self._order is None and first != second and max(first, second) <= 12:
                raise AmbiguousDate(
                    f"{quote(text)} could have the day or the month first. "
                    "Pass --date-order dmy or --date-order mdy, or write dates as 2025-05-31."
                )
            month_first = self._order == "mdy" if self._order else second > 12
            month, day = (first, second) if month_first else (second, first)
            return datetime(_year(match[4]), month, day)
        (word,) = re.findall("[a-z]{3,}", text)
        (month,) = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(word))
        written_day, year = sorted(re.findall(r"\d+", text), key=lambda digits: len(digits) == 4)
        return datetime(_year(year), month, int(written_day))


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 70 else 2000)


def date_count(count: float) -> tuple[float, float] | None:
    """If a number can be a date: the seconds in its unit, and its seconds since 1970."""
    fitting = (form for form in _COUNTS if form[0] <= count <= form[1])
    return next(((unit, (count - at_1970) * unit) for _, _, at_1970, unit in fitting), None)
