"""What a file's properties, attributes or preamble declare, from pairs of a name and a value."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from copula_vae.formats.dates import date_count
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import Channel, Remarks
from copula_vae.formats.records.stamps import TIME_OF_DAY, moment
from copula_vae.text import parse_number

_RATE = re.compile(r"(?:(?:sampl(?:e|ing)|scan)(?:rate|freq|frequency)|rate|fs|sr)(?:in)?(k?hz)?")
_STEP = re.compile(
    r"(?:dt|delta[xt]|timestep|wfincrement|sampl(?:e|ing)(?:interval|period))([mu]?s)?"
)
_START = re.compile(
    r"(wf)?start(ed|ing)?(time|date|datetime)?(utc)?|timestamp|datetime|date|recorded|t0"
)
_DELAY = re.compile(r"(?:(?:wf)?startoffset|timeoffset|x0)([mu]?s)?")
_TIME_UNIT = ("wfxunitstring", "xunit", "xunits", "xunitlabel", "timeunit", "timeunits")
_PACKING = ("scalefactor", "addoffset")
_NUMBER = re.compile(r"([+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?) ?(\D*)")
_DIRECTIONS = {"vertical": "z", "up": "z", "down": "-z", "lateral": "y", "transverse": "y"}
_DIRECTIONS |= {"horizontal": "y", "longitudinal": "x"}


def read_remarks(pairs: Iterable[tuple[str, object]], order: str | None) -> Remarks:
    """A later pair overrules an earlier one. `order` is that of day and month."""
    found, date, pairs = Remarks(), "", list(pairs)
    time_unit = next((str(v) for name, v in pairs if headings.bare(name) in _TIME_UNIT), "")
    for heading, value in pairs:
        name, unit = headings.split_unit(heading)
        key, number = headings.bare(name), _NUMBER.fullmatch(str(value).strip())
        if key in ("time", "starttime") and TIME_OF_DAY.fullmatch(str(value)):
            found.start, found.zone = moment(f"{date} {value}", order)
        elif _START.fullmatch(key) and not (number and _is_delay(number[1])):
            date = str(value)
            found.start, found.zone = moment(date, order)
        elif number:
            with suppress(ZeroDivisionError):
                size = float(number[1].replace(",", "."))
                _take_number(found, name, size, number[2] or unit, time_unit)
    return found


def _is_delay(start: str) -> bool:
    return not date_count(float(start.replace(",", "."))) and not re.fullmatch(r"\d{8,14}", start)


def _take_number(found: Remarks, name: str, number: float, unit: str, time_unit: str) -> None:
    def seconds(in_name: str | None) -> float:
        return number * (headings.seconds_in(unit or in_name or time_unit) or 1.0)

    key = headings.bare(name)
    if match := _RATE.fullmatch(key):
        is_kilo = "khz" in (match[1], headings.bare(unit)) or headings.bare(unit) == "kss"
        found.rate = number * (1e3 if is_kilo else 1)
    elif match := _STEP.fullmatch(key):
        found.rate = 1 / seconds(match[1])
    elif match := _DELAY.fullmatch(key):
        found.delay = seconds(match[1])
    elif _START.fullmatch(key):
        found.delay = seconds(None)
    elif headings.temperature_unit(name) and headings.choose_temperature([name], None) == 0:
        degrees = headings.temperature_unit(name, unit) or "c"
        found.temperature = float(headings.to_celsius(np.array(number), degrees))


def read_channel(name: str, properties: Mapping[str, Any], is_counts: bool = False) -> Channel:
    """`is_counts` says that its samples are whole numbers, which no scale has been applied to."""
    stated = {headings.bare(key): value for key, value in properties.items() if str(value).strip()}

    def first(*keys: str) -> str:
        return next((str(stated[key]).strip() for key in keys if key in stated), "")

    unit = first("unitstring", "niunitdescription", "units", "unit", "yunitlabel", "eu")
    said = headings.bare(first("quantity", "ydimension", "standardname"))
    quantity = next((motion for motion in headings.MOTIONS if motion in said), "")
    names = ("signalname", "channelname", "nichannelname", "name", "label", "longname", "sensor")
    aliases = tuple(filter(None, map(first, names)))
    written = first("direction", "orientation", "axis", "component").lower()
    axis = re.fullmatch(r"[+-]?([xyz])[+-]?", direction := _DIRECTIONS.get(written, written))
    channel = Channel(name, unit, aliases, quantity, axis[1] if axis else "")

    # NetCDF's two are always still to be applied. The others may only say what was done.
    stated = {key: v for key, v in stated.items() if key in _PACKING or parse_number(str(v))}
    scale = first("scalefactor", *("scale", "scaling", "slope", "conversion") * is_counts) or "1"
    offset = first("addoffset", *("offset", "intercept") * is_counts) or "0"
    with suppress(ValueError):
        sign = -1 if axis and "-" in direction else 1
        factors = [sign * float(text.replace(",", ".")) for text in (scale, offset)]
        if factors[0] and math.isfinite(sum(factors)):
            return replace(channel, scale=factors[0], offset=factors[1])
    return replace(channel, fault=f"has a scale that cannot be applied ({scale}, {offset})")
