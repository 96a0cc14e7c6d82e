"""What each column of a table holds, judging by its heading."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from copula_vae.errors import InputError
from copula_vae.formats.sensor_names import SensorNames, UnknownSensor
from copula_vae.text import fold, listing, nearest, quote

# Headings are matched with everything but letters and digits taken out.
_RADIANS = 1 / (2 * math.pi)
_FREQUENCY = re.compile(
    r"(?:mode(?P<before>\d+))?(?:natural|eigen|modal|angular|circular)?"
    r"(?P<name>frequency|frequencies|freq|fn|f|omega|ω)(?:mode)?(?P<after>\d*)(?:in)?"
    r"(?P<unit>hz|hertz|1s|khz|rad(?:ians)?(?:per)?(?:s|s1|sec|second)|)(?P=unit)?"
)
_TEMPERATURE = re.compile(
    r"(?:temperature|temp)(?:in)?(?:deg|degrees|o)?(c|celsius|f|k|)(?:deg)?\1?"
)
_ROLES = {
    "frequency_sd": re.compile(r"frequencysd(hz)?|stdfrequency"),
    "shape_sd": re.compile(r"shapesd"),
    "damping": re.compile(r"damping"),
    "measurement": re.compile(r"measurement(id|label|name|no|number)?"),
    "mode": re.compile(r"modes?(id|no|nr|num|number|order)?"),
    "timestamp": re.compile(r"(timestamp|datetime|date)(utc|local)?"),
    "time": re.compile(r"time(utc|local)?"),
    "label": re.compile(r"label|survey"),  # not id, which often just counts the rows
}
_STANDARD = {
    "measurement": "measurement",
    "mode": "mode",
    "frequency": "frequency_hz",
    "timestamp": "timestamp",
    "temperature": "temperature_c",
}


class Heading(NamedTuple):
    role: str  # a key of _ROLES, or frequency, temperature, sensor, unknown_sensor or other
    key: int = 0  # the sensor's index, or the mode whose frequency this is
    scale: float = 1.0  # to Hz or °C
    offset: float = 0.0
    remark: str = ""  # the unit of a sensor's readings, or what is wrong with an unknown one


class Column(NamedTuple):
    position: int
    name: str  # such as "column C (frequency_hz)"
    heading: Heading


@dataclass
class Layout:
    """One row a mode or, if there are `wide` columns (f1_hz, f2_hz, ...), one a measurement."""

    single: dict[str, Column] = field(default_factory=dict)  # by role
    wide: list[Column] = field(default_factory=list)
    sensors: list[Column] = field(default_factory=list)
    foreign: list[Column] = field(default_factory=list)

    @property
    def frequencies(self) -> list[Column]:
        return [self.single["frequency"]] if "frequency" in self.single else self.wide


def classify(text: str, names: SensorNames) -> Heading:
    if (index := names.by_name(text)) is not None:
        return Heading("sensor", index)
    word = re.sub(r"[\W_]", "", fold(text))
    if match := _FREQUENCY.fullmatch(word):
        unit = match["unit"] or ("rad" if re.search("omega|ω|angular|circular", word) else "hz")
        scale = _RADIANS if unit.startswith("rad") else 1000.0 if unit == "khz" else 1.0
        number = match["before"] or match["after"]
        if not names.resembles_a_name(text):
            return Heading("frequency", int(number[:9]) if number else -1, scale)
    if match := _TEMPERATURE.fullmatch(word):
        scale, offset = {"f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}.get(match[1], (1.0, 0.0))
        return Heading("temperature", 0, scale, offset)
    bare = re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", fold(text)))
    for role, pattern in _ROLES.items():
        if pattern.fullmatch(bare):
            return Heading(role)
    try:
        if found := names.find(text):
            return Heading("sensor", found.sensor, remark=found.unit)
    except UnknownSensor as error:
        return Heading("unknown_sensor", remark=str(error))
    return Heading("other")


def header_score(cells: Sequence[object], names: SensorNames) -> int:
    """How many cells are headings that we know; 0 if the row cannot be a header."""
    words = [cell for cell in cells if isinstance(cell, str) and re.search(r"[^\W\d_eE]", cell)]
    roles = [classify(word, names).role for word in words]
    if not {"frequency", "sensor", "mode", "unknown_sensor"}.intersection(roles):
        return 0
    return sum(2 if role != "unknown_sensor" else 1 for role in roles if role != "other")


def lay_out(headings: Sequence[str], names: SensorNames, where: str) -> Layout:
    """Sort a header's columns by role. `where` names the file and the row."""
    layout = Layout()
    seen: dict[tuple[str, int], Column] = {}
    for position, text in enumerate(headings):
        heading = classify(text, names)
        shown = f" ({quote(text)[1:-1]})" if text else ""
        column = Column(position, f"column {_letters(position)}{shown}", heading)
        if heading.role == "unknown_sensor":
            raise InputError(f"{where}, {column.name}: {heading.remark}")
        if heading.role == "other":
            layout.foreign.append(column)
            continue
        first = seen.setdefault((heading.role, heading.key), column)
        if first is not column and _is_spare(column, first):
            layout.foreign.append(column)
        elif first is not column:
            raise InputError(
                f"{where}, {column.name}: a duplicate of {first.name}. Remove or rename one."
            )
        elif heading.role == "sensor":
            layout.sensors.append(column)
        elif heading.role == "frequency" and heading.key >= 0:
            layout.wide.append(column)
        else:
            layout.single[heading.role] = column

    stand_in = layout.single.pop("label", None)
    if stand_in and layout.single.setdefault("measurement", stand_in) is not stand_in:
        layout.foreign.append(stand_in)
    _refuse_misspelling(layout, headings, where)
    _refuse_mixed_units(layout, names, where)
    if layout.wide and (layout.sensors or {"mode", "frequency"} & set(layout.single)):
        raise InputError(
            f"{where}, {layout.wide[0].name}: this heading means one row a measurement, but "
            "others mean one row a mode. Use the columns mode and frequency_hz with shapes."
        )
    if not (layout.frequencies or layout.sensors):
        raise InputError(
            f"{where}: no column holds frequencies or shapes. "
            f"Head them as in: {names.example_header()}"
        )
    return layout


def _is_spare(column: Column, first: Column) -> bool:
    """A second stand-in for the label, or the same quantity in another unit."""
    return column.heading.role == "label" or column.heading.scale != first.heading.scale


def _refuse_misspelling(layout: Layout, headings: Sequence[str], where: str) -> None:
    """Leaving out a column that was meant to be read would pass for a gap."""
    absent = [name for role, name in _STANDARD.items() if role not in layout.single]
    if layout.wide and "frequency_hz" in absent:
        absent.remove("frequency_hz")
    for column in layout.foreign:
        text = fold(headings[column.position])
        alike = (name for name in absent if abs(len(name) - len(text)) <= 2)
        guess = nearest(text, alike, cutoff=0.9 if len(text) < 6 else 0.85)
        if "frequency_hz" in absent and re.search(r"fr[eé][qc]|hz\b", text):
            guess = "frequency_hz"
        if guess:
            raise InputError(
                f"{where}, {column.name}: this heading is not known. Did you mean {guess}? "
                "Rename the column, or remove it."
            )


def _refuse_mixed_units(layout: Layout, names: SensorNames, where: str) -> None:
    for group in names.bridge.sensor_groups:
        units = {c.heading.remark: c.name for c in layout.sensors if c.heading.key in group}
        units.pop("", None)
        if len(units) > 1:
            raise InputError(
                f"{where}: {listing(units.values(), 2)} are in different units. "
                "Give all the readings of a shape in one unit."
            )


def _letters(position: int) -> str:
    """A column's name in a spreadsheet: A, B, ..., Z, AA."""
    higher, last = divmod(position, 26)
    return (_letters(higher - 1) if higher else "") + chr(ord("A") + last)
