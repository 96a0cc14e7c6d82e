"""The forms in which files give a frequency, a temperature or damping."""

import math
import re
from enum import Enum

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.tables.cells import BadCell
from copula_vae.text import bare, fold, tidy

TEMPERATURES = (-70.0, 90.0)  # °C, the least and the most that a bridge has
HOT_DECK, HOT_AIR = 55.0, 43.0  # °C, which a quarter of the readings exceed nowhere
MOST_DAMPING = 0.2  # of critical; typical values above it are percentages
SAY_DEGREES = "Pass --columns NAME=temperature_f, temperature_k or temperature_c."

# Not the index in Accel(1). Square brackets may hold round ones.
_UNIT = re.compile(r"(.+?) ?(?:\((?![\d, ]+\))([^()]*)\)|\[(?![\d, ]+\])([^\[\]]*)\])")


class Quantity(Enum):
    """A way to state a frequency, as its name, and c and p in f = c · value^p."""

    HZ = "Hz", 1.0, 1.0
    KHZ = "kHz", 1000.0, 1.0
    RPM = "cycles a minute", 1 / 60, 1.0
    RADIANS = "rad/s", 1 / (2 * math.pi), 1.0
    EIGENVALUE = "ω²", 1 / (2 * math.pi), 0.5
    PERIOD = "periods in s", 1.0, -1.0
    MILLISECONDS = "periods in ms", 1000.0, -1.0

    def __init__(self, words: str, factor: float, power: float) -> None:
        self.words, self.factor, self.power = words, factor, power

    def with_option(self, frequency_unit: str | None) -> "Quantity":
        """This form or, if it is Hz, the one that --frequency-unit names."""
        return Quantity.RADIANS if self is Quantity.HZ and frequency_unit == "rad/s" else self

    def to_hz(self, values: Array) -> Array:
        """A value of 0 or less stays as it is, for validation to name."""
        with np.errstate(all="ignore"):
            return np.where(values > 0, self.factor * values**self.power, values)

    def sd_to_hz(self, sd: Array, hz: Array) -> Array:
        """Standard deviations in this form, of frequencies that are in Hz already."""
        with np.errstate(all="ignore"):
            values = (hz / self.factor) ** (1 / self.power)
            return np.asarray(sd * self.factor * abs(self.power) * values ** (self.power - 1))


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of a heading such as "x=3 (g)"."""
    match = _UNIT.fullmatch(tidy(heading))
    return (match[1], (match[2] or match[3] or "").strip()) if match else (tidy(heading), "")


def degrees(unit: str) -> str:
    """c, f, k or tenths (of a °C) if it is a unit of temperature, and otherwise ""."""
    if re.search(r"(\b0[.,]1|1/10|tenths?( of)?( a)?) ?(°|deg|grad|c\b)", fold(unit)):
        return "tenths"
    found = re.fullmatch("(?:deg(?:rees?)?|grad|o)?(c|celsius|f|fahrenheit|k|kelvin)", bare(unit))
    return found[1][0] if found else ""


def stated_degrees(heading: str) -> str:
    """The `degrees` that a temperature's heading states, in brackets or as in AirTC or temp_f."""
    spaced = re.sub(
        r"(?i:(?<=tmp)|(?<=airt)|(?<=temp))(?=[cfCF]\b)|(?<=[a-z])(?=[A-Z])",
        " ",
        heading.replace("_", " "),
    )
    return next(
        filter(None, map(degrees, [split_unit(heading)[1], *re.split(r"\W", spaced)[1:]])), ""
    )


def to_celsius(values: Array, unit: str, remedy: str, hottest: float = HOT_DECK) -> Array:
    """`BadCell` if they state no `unit` and are too many degrees for °C."""
    sizes = abs(values[np.isfinite(values)])
    if not unit and len(sizes) and (usual := np.quantile(sizes, 0.75, method="lower")) > hottest:
        raise BadCell(
            f"it states no unit, and {usual:g} is more likely Fahrenheit (°F), kelvins or tenths "
            f"of a degree than °C. {remedy}"
        )
    scales = {"f": (5 / 9, -160 / 9), "k": (1.0, -273.15), "tenths": (0.1, 0.0)}
    scale, offset = scales.get(unit, (1.0, 0.0))
    return values * scale + offset


def to_damping_ratio(values: Array, is_percent: bool = False) -> Array:
    """Shares of critical, with NaN for what cannot be one, such as a code for a gap."""
    values = np.where((values >= 0) & (values < 99), values, np.nan)
    is_percent |= (values > MOST_DAMPING).sum() > (values <= MOST_DAMPING).sum()
    return values / 100 if is_percent else values
