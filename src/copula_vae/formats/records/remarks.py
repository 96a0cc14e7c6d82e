"""What a file's properties, attributes or preamble declare, from pairs of a name and a value."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import Channel, Remarks
from copula_vae.formats.sentinels import blank_sentinels
from copula_vae.formats.tables.cells import CLOCK, DATE, BadCell
from copula_vae.formats.tables.dates import date_count, instant
from copula_vae.formats.units import TEMPERATURES, degrees, split_unit, stated_degrees, to_celsius
from copula_vae.text import bare, parse_number

_RATE = re.compile(r"(?:(?:sampl(?:e|ing)|scan)(?:rate|freq|frequency)|rate|fs|sr)(?:in)?(k?hz)?")
_STEP = re.compile(
    r"(?:dt|delta[xt]|timestep|wfincrement|sampl(?:e|ing)(?:interval|period))([mu]?s)?"
)
_START = re.compile(
    r"(wf)?start(ed|ing)?(time|date|datetime)?(utc)?|timestamp|datetime|date|recorded|t0"
)
_BEGINS = re.compile(r"start|begin|trigger|(record|measur|acqui)\w*(ed|time|date)|^time$")
_DELAY = re.compile(r"(?:(?:wf)?startoffset|timeoffset|x0)([mu]?s)?")
_TIME_UNIT = ("wfxunitstring", "xunit", "xunits", "xunitlabel", "timeunit", "timeunits")
_PACKING = ("scalefactor", "addoffset")
_NUMBER = re.compile(r"([+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?) ?(\D*)")
_DIRECTIONS = {"vertical": "z", "up": "z", "down": "-z", "lateral": "y", "transverse": "y"}
_DIRECTIONS |= {"horizontal": "y", "longitudinal": "x"}
_REMARK = re.compile(r"([^\W\d][^:=,;\t\"]*?)\"? *[:=,;\t][\s\",;]*([+-]?\.?\d[^;\t\"]*?)[\s\",;]*")
# One of several on a line, as in "rate = 64 Hz, range = 2 g".
_SETTING = re.compile(
    r"([^\W\d][\w ()\[\]]*?) *[:=] *(\d+(?:[.,]\d+)? ?[a-zA-Z°/]*) *(?=[,;|] ?[^\W\d]|\s+[^\W\d]|$)"
)
_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-_T ]{0,2}(\d\d)(?:[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?)?)?(?!\d)"
)


def settings_in(lines: list[str]) -> list[tuple[str, str]]:
    """Pairs such as ("Sample rate", "200 Hz"), from the text above a record."""
    lines = [line.lstrip('#%;!/" ') for line in lines]
    pairs = [(found[1], found[2]) for line in lines if (found := _REMARK.fullmatch(line))]
    return pairs + [pair for line in lines for pair in _SETTING.findall(line)]


def moment_in_name(name: str) -> float:
    """The date in a name such as deck_2025-05-31_1400, in seconds since 1970; or NaN."""
    with suppress(BadCell):
        return instant("".join("".join(parts) for parts in _IN_NAME.findall(name)[:1]), None)[0]
    return math.nan


def typical_temperature(values: Array) -> float:
    """Their mean, without codes for a gap or readings far from the rest; or NaN."""
    values = blank_sentinels(values, [])
    if not len(values := values[np.isfinite(values)]):
        return math.nan
    middle = np.quantile(values, 0.5, method="lower")
    return float(values[abs(values - middle) <= max(50, abs(middle) / 2)].mean())


def take_temperature(found: Remarks, stored: float, channel: Channel) -> None:
    """As the record's, in °C, if it can be a bridge's. Otherwise its doubts say why not."""
    value, unit = stored * channel.scale + channel.offset, degrees(channel.unit)
    try:
        remedy = "Head it with its unit, or pass that as in --temperature 'NAME (°F)'."
        value = float(to_celsius(np.array(value), unit or stated_degrees(channel.name), remedy))
        if value < TEMPERATURES[0] or value > TEMPERATURES[1]:
            raise BadCell(f"{value:g} °C is impossible. {remedy}")
        found.temperature = found.temperature if math.isnan(value) else value
    except BadCell as cause:
        found.doubts += (f"Its temperature is left out: {cause}",)


def read_remarks(pairs: Iterable[tuple[str, object]], order: str | None) -> Remarks:
    """A later pair overrules an earlier one. `order` is that of day and month."""
    found, date, pairs = Remarks(), "", list(pairs)
    time_unit = next((str(v) for name, v in pairs if bare(name) in _TIME_UNIT), "")
    for heading, value in pairs:
        name, unit = split_unit(heading)
        key, number = bare(name), _NUMBER.fullmatch(str(value).strip())
        is_clock = key in ("time", "starttime") and CLOCK.fullmatch(str(value))
        is_start = _START.fullmatch(key) or (_BEGINS.search(key) and DATE.match(str(value)))
        if is_clock or (is_start and not (number and _is_delay(number[1]))):
            date = date if is_clock else str(value)
            try:
                found.start, found.zone = instant(f"{date} {value}" if is_clock else date, order)
                found.doubts = ()
            except BadCell as cause:
                found.doubts = (f"Its start is left out: {cause}",) * bool(re.search(r"\d", date))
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

    key = bare(name)
    if match := _RATE.fullmatch(key):
        is_kilo = "khz" in (match[1], bare(unit)) or bare(unit) == "kss"
        found.rate = number * (1e3 if is_kilo else 1)
    elif match := _STEP.fullmatch(key):
        found.rate = 1 / seconds(match[1])
    elif match := _DELAY.fullmatch(key):
        found.delay = seconds(match[1])
    elif _START.fullmatch(key):
        found.delay = seconds(None)
    elif headings.is_temperature(name) and headings.choose_temperature([name], None) == 0:
        take_temperature(found, typical_temperature(np.array([number])), Channel(name, unit))


def read_channel(name: str, properties: Mapping[str, Any], is_counts: bool = False) -> Channel:
    """`is_counts` says that its samples are whole numbers, which no scale has been applied to."""
    stated = {bare(key): value for key, value in properties.items() if str(value).strip()}

    def first(*keys: str) -> str:
        return next((str(stated[key]).strip() for key in keys if key in stated), "")

    unit = first("unitstring", "niunitdescription", "units", "unit", "yunitlabel", "eu")
    said = bare(first("quantity", "ydimension", "standardname"))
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
