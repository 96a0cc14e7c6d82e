"""The rate, start and temperature that a file states beside its samples."""

import re
from collections.abc import Iterable
from contextlib import suppress

from copula_vae.formats.records import headings
from copula_vae.formats.records.source import Source
from copula_vae.formats.records.stamps import TIME_OF_DAY, moment

_RATE = re.compile(r"(?:(?:sampl(?:e|ing)|scan)(?:rate|freq|frequency)|rate|fs|sr)(?:in)?(k?hz)?")
_STEP = re.compile(r"(?:dt|delta[xt]|timestep|wfincrement|sampl(?:e|ing)(?:interval|period))(m?s)?")
_START = re.compile(r"(wf)?start(ed)?(time|date|datetime)?|timestamp|datetime|date|recorded|t0")
_QUANTITY = re.compile(r"([+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?) ?(\D*)")


def take_remarks(source: Source, remarks: Iterable[tuple[str, object]], order: str | None) -> None:
    """Fill in `source` from pairs of a name and a value. `order` is that of day and month."""
    date = ""
    for heading, value in remarks:
        name, unit = headings.split_unit(heading)
        if headings.bare(name) in ("time", "starttime") and TIME_OF_DAY.fullmatch(str(value)):
            source.start = moment(f"{date} {value}", order)
        elif _START.fullmatch(headings.bare(name)):
            date = str(value)
            source.start = moment(date, order)
        elif quantity := _QUANTITY.fullmatch(str(value).strip()):
            with suppress(ZeroDivisionError):
                _take_number(
                    source, name, float(quantity[1].replace(",", ".")), quantity[2] or unit
                )


def _take_number(source: Source, name: str, number: float, unit: str) -> None:
    if match := _RATE.fullmatch(headings.bare(name)):
        source.rate = number * (1e3 if "khz" in (match[1], headings.bare(unit)) else 1)
    elif match := _STEP.fullmatch(headings.bare(name)):
        source.rate = (1e3 if "ms" in (match[1], headings.bare(unit)) else 1) / number
    elif headings.to_celsius(name) and (conversion := headings.to_celsius(name, unit)):
        source.temperature = conversion[0] * number + conversion[1]
