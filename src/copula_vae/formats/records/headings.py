"""What the headings and units of a record or a weather log mean."""

import re
from collections.abc import Sequence

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats import units
from copula_vae.formats.options import METRES
from copula_vae.formats.records.source import Channel
from copula_vae.formats.sentinels import blank_sentinels
from copula_vae.text import fold, tidy

MOTIONS = ("acceleration", "velocity", "displacement")

_UNIT = re.compile(r"(.+?) ?[(\[](?![\d, ]+[)\]])([^()\[\]]*)[)\]]")  # not the index in Accel(1)
_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel|unix)?(?:time|times|t|zeit|tiempo|temps|tempo|seconds|secs?)"
    r"|timestamps?|datetime|date|epoch)(?:in)?(s|sec|seconds|ms|us|μs|ns|utc|local|)"
    r"|(millis|micros)"
)
_SECONDS = {
    name: seconds
    for seconds, names in {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1e-6: "us μs usec micros microsecond microseconds",
        1e-9: "ns nanoseconds",
        60.0: "min minutes",
        3600.0: "h hours",
    }.items()
    for name in names.split()
}

_TEMPERATURE = re.compile(r".*((?<!at)temp(?!la|o$|s$)|airt|темп|[温溫気]度|気温).*|tttu|tmp[cf]")
_DEGREES = {"c": "c", "celsius": "c", "f": "f", "fahrenheit": "f", "k": "k", "kelvin": "k"}
_NOT_THE_BRIDGES = re.compile(
    r"dew|taupunkt|ros[ée]e|roc[ií]o|apparent|feel|gefühl|chill|heat ?index|humidex|wet ?b|feucht"
    r"|logger|panel|\bptemp|cabinet|schrank|enclosure|\bbox(?! girder)"
    r"|\bcase|intern|indoor|inside|innen"
    r"|\bcpu|\bchip|board|device|batt|\bcjc|junction|soil|ground|boden|water|wasser|\bsea\b"
    r"|\b(td|dp|int|sd|std|flag|qc|quality)\b|\bin$|^in\b"
)
_PREFERRED = (
    r"deck|girder|slab|steel|concrete|struct|bridge|beam|asphalt|bauwerk|brücke",
    r"air|luft|ambient|out|au(ss|ß)en|dry|\btt\b",
)
_HOUSEKEEPING = re.compile(
    r"record|index|rh|(comment|remark|note)s?|.*(batt|humid|wind|status|flag|counter).*"
)

_G = 9.80665
_LENGTHS = METRES | {"um": 1e-6, "μm": 1e-6, "meters": 1.0, "metres": 1.0}
_ACCELERATIONS = {"g": _G, "gs": _G, "mg": _G / 1e3, "ug": _G / 1e6, "μg": _G / 1e6, "gal": 0.01}
_PER_SECOND = {
    "acceleration": ("s2", "ss", "sec2", "secsec", "second2"),
    "velocity": ("s", "s1", "sec", "second"),
    "displacement": ("",),
}
# Each unit's quantity, and its size in SI.
_UNITS = {unit: ("acceleration", size) for unit, size in _ACCELERATIONS.items()} | {
    length + per: (quantity, metres)
    for quantity, pers in _PER_SECOND.items()
    for per in pers
    for length, metres in _LENGTHS.items()
}
# The other quantities that are logged on a bridge: their units, and the words in their names.
_OTHERS = {
    "force": (r"[km]?n|lbf?|kips?|kgf?|tonnes?", r"load|force|kraft"),
    "rotation": (r"(deg(rees?)?|[mμu]?rad)(s|sec)?|dps", r"tilt|inclin|gyro|neigung"),
    "strain": (r"(micro|[μu])?(strain|ε)|[μu]e|[μu]mm", r"strain|dehnung"),
    "pressure": (r"[hkm]?pa|m?bar|psi", r"pressure"),
    "magnetic field": (r"[μun]t|gauss", r"magnetom|magnetic"),
    "velocity": ("(?!)", r"veloc|geophon|\bvel\b"),
    "displacement": ("(?!)", r"displac|lvdt|deflect"),
}


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of a heading such as "x=3 (g)"."""
    match = _UNIT.fullmatch(tidy(heading))
    return (match[1], match[2]) if match else (tidy(heading), "")


def bare(text: str) -> str:
    """Letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", fold(text))


def seconds_in(unit: str) -> float | None:
    """None if it is not a unit of time. NetCDF writes one as "ms since 2025-05-31"."""
    return None if "/" in unit else _SECONDS.get(bare(unit.partition(" since ")[0]))


def time_unit(name: str, unit: str = "") -> float | None:
    """The seconds in a unit of this column, or None if it is not of times."""
    match = _TIME.fullmatch(bare(name))
    if not match:
        return seconds_in(unit) if re.match(r"time|zeit", fold(name)) else None
    return None if _degrees(unit) else seconds_in(unit or match[1] or match[2] or "") or 1.0


def temperature_unit(name: str, unit: str = "") -> str | None:
    """c, f or k, or None if the column is not of temperatures."""
    if _degrees(unit) or not _TEMPERATURE.fullmatch(bare(name)):
        return _degrees(unit)
    last_words = _words(re.sub("(?i)(tmp|airt)f", r"\1 f", name)).split()[1:]
    return next(filter(None, map(_degrees, last_words)), "c")


def choose_temperature(names: Sequence[str], wanted: str | None) -> int | None:
    """The `wanted` one or else the deck's, the air's or a plain one; never a dew point's kind."""
    named = (i for i, name in enumerate(names) if wanted and is_called(name, wanted))
    usable = [i for i, name in enumerate(names) if not _NOT_THE_BRIDGES.search(_words(name))]

    def rank(index: int) -> list[bool]:
        words = _words(names[index])
        is_extreme = bool(re.search(r"\b(min|max|hi|high|lo|low)", words))
        return [is_extreme, *(not re.search(kind, words) for kind in _PREFERRED)]

    return next(named, min(usable, key=rank, default=None))


def is_called(heading: str, name: str) -> bool:
    """Whether the two are the same, with or without their units."""
    return fold(split_unit(heading)[0]) == fold(split_unit(name)[0])


def to_celsius(values: Array, unit: str) -> Array:
    """With NaN for a logger's codes for a gap or a fault."""
    degrees = units.to_celsius(blank_sentinels(values, []), unit)
    is_possible = (degrees > units.TEMPERATURES[0]) & (degrees < units.TEMPERATURES[1])
    return np.where(is_possible, degrees, np.nan)


def is_housekeeping(name: str) -> bool:
    """Whether a logger keeps this beside its measurements: a row count, a battery's voltage."""
    return bool(_HOUSEKEEPING.fullmatch(bare(name)))


def to_si(unit: str) -> float | None:
    """The m/s², m/s or m in this unit, or None if it is not a known one of motion."""
    return _UNITS.get(bare(unit), ("", None))[1]


def quantity_of(channel: Channel) -> str:
    """What it measures: by its unit, by the file's word, or by its name. "" if nothing says."""
    unit, words = bare(channel.unit) or "deg" * ("°" in channel.unit), _words(channel.name)
    by_unit = (name for name, (known, _) in _OTHERS.items() if re.fullmatch(known, unit))
    by_name = (name for name, (_, known) in _OTHERS.items() if re.search(known, words))
    if unit in _UNITS:
        return _UNITS[unit][0]
    return next(by_unit, "") or channel.quantity or next(by_name, "")


def _degrees(unit: str) -> str | None:
    return _DEGREES.get(re.sub("^(deg(rees?)?|grad|o)", "", bare(unit)))


def _words(name: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", name))
