"""What a record's headings and units mean."""

import re

from copula_vae.text import fold, tidy

_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]")
_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel|unix)?(?:time|times|t|zeit|tiempo|temps|tempo|seconds|secs?)"
    r"|timestamps?|datetime|date|epoch)(?:in)?(s|sec|seconds|ms|us|μs|ns|utc|local|)"
)
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
_TEMPERATURE = re.compile(r".*((?<!at)temp(?!la|o$|s$)|airt).*")
_CELSIUS = dict.fromkeys(("c", "degc", "celsius"), (1.0, 0.0))
_DEGREES = _CELSIUS | dict.fromkeys(("f", "degf"), (5 / 9, -160 / 9)) | {"k": (1.0, -273.15)}
_HOUSEKEEPING = re.compile(r"record|index|(.*(batt|humid|wind|status|flag|counter).*)|rh")
_G = 9.80665
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "in": 0.0254, "ft": 0.3048}
_ACCELERATIONS = {"g": _G, "mg": _G / 1e3, "ug": _G / 1e6, "μg": _G / 1e6, "gal": 0.01} | {
    length + per: metres for length, metres in _LENGTHS.items() for per in ("s2", "ss", "sec2")
}


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of a heading such as "x=3 (g)"."""
    match = _UNIT.fullmatch(tidy(heading))
    return (match[1], match[2]) if match else (tidy(heading), "")


def bare(text: str) -> str:
    """Letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", fold(text))


def time_unit(name: str, unit: str = "") -> float | None:
    """The seconds in a unit of this column, or None if it is not of times."""
    match = _TIME.fullmatch(bare(name))
    if not match or bare(unit) in _DEGREES:
        return None
    return _SECONDS.get(bare(unit) or match[1], 1.0)


def to_celsius(name: str, unit: str = "") -> tuple[float, float] | None:
    """The scale and offset that give °C, or None if the column is not of temperatures."""
    if bare(unit) in _DEGREES:
        return _DEGREES[bare(unit)]
    if not _TEMPERATURE.fullmatch(bare(name)):
        return None
    return _DEGREES.get(re.split(r"[\W_]+", fold(name))[-1], _CELSIUS["c"])


def is_housekeeping(name: str) -> bool:
    """Whether a logger keeps this beside its measurements: a row count, a battery's voltage."""
    return bool(_HOUSEKEEPING.fullmatch(bare(name)))


def to_si(unit: str) -> float | None:
    """The m/s² in this unit, or None if it is not a known one of acceleration."""
    return _ACCELERATIONS.get(bare(unit))
