"""What the headings and units of a record or a weather log mean."""

import re
from collections.abc import Sequence

from copula_vae.formats.options import METRES
from copula_vae.formats.records.source import Channel
from copula_vae.formats.units import degrees, split_unit
from copula_vae.text import bare, fold

MOTIONS = ("acceleration", "velocity", "displacement")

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

_TEMPERATURE = re.compile(r".*((?<!at)temp(?!la|o$|s$)|airt|темп|[温溫気]度|気温).*|tttu|tmp[cf]?")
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


def seconds_in(unit: str) -> float | None:
    """None if it is not a unit of time. NetCDF writes one as "ms since 2025-05-31"."""
    return None if "/" in unit else _SECONDS.get(bare(unit.partition(" since ")[0]))


def time_unit(heading: str, unit: str = "") -> float | None:
    """The seconds in a unit of this column, or None if it is not of times."""
    name, own = split_unit(heading)
    if not (match := _TIME.fullmatch(bare(name))):
        return seconds_in(unit or own) if re.match(r"time|zeit", fold(name)) else None
    return (
        None
        if degrees(unit or own)
        else seconds_in(unit or own or match[1] or match[2] or "") or 1.0
    )


def is_temperature(heading: str, unit: str = "") -> bool:
    name, own = split_unit(heading)
    is_named = _TEMPERATURE.fullmatch(bare(name)) or "temperat" in fold(own)
    return bool(is_named or degrees(unit or own))


def is_of_structure(name: str) -> bool:
    """Whether a temperature is the deck's, and not the air's."""
    return bool(re.search(_PREFERRED[0], _words(name)))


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


def is_signal(channel: Channel) -> bool:
    """Whether it is no time, no temperature, and nothing like a row count or a voltage."""
    is_condition = time_unit(channel.name, channel.unit) or is_temperature(
        channel.name, channel.unit
    )
    return not (is_condition or _HOUSEKEEPING.fullmatch(bare(split_unit(channel.name)[0])))


def axis_in(name: str) -> str:
    """x, y or z if a name such as `acc_z` or `Az` ends in it, and otherwise ""."""
    return "".join(re.findall(r"(?:\b|\ba|acc|accel)([xyz])$", _words(name)))


def to_si(unit: str) -> float | None:
    """The m/s², m/s or m in this unit, or None if it is not a known one of motion."""
    return _UNITS.get(bare(unit), ("", None))[1]


def quantity_of(name: str, unit: str, stated: str = "") -> str:
    """What a channel measures: by its unit, by the file's word, or by its name; or ""."""
    unit = bare(unit) or "deg" * ("°" in unit)
    by_unit = (kind for kind, (known, _) in _OTHERS.items() if re.fullmatch(known, unit))
    by_name = (kind for kind, (_, known) in _OTHERS.items() if re.search(known, _words(name)))
    if unit in _UNITS:
        return _UNITS[unit][0]
    return next(by_unit, "") or stated or next(by_name, "")


def _words(name: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]", " ", name))
