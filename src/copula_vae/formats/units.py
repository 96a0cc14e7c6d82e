"""The forms in which files give a frequency, a temperature, damping or a complex reading."""

import math
from enum import Enum

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.surveys import Values

TEMPERATURES = (-70.0, 90.0)  # °C, the least and the most that a bridge has
MOST_DAMPING = 0.2  # of critical; typical values above it are percentages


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

    def to_hz(self, values: Array) -> Array:
        """A value of 0 or less stays as it is, for validation to name."""
        with np.errstate(all="ignore"):
            return np.where(values > 0, self.factor * values**self.power, values)

    def sd_to_hz(self, sd: Array, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(sd * self.factor * abs(self.power) * values ** (self.power - 1))


def to_celsius(values: Array, unit: str) -> Array:
    """`unit` is f, k or anything else for °C."""
    scale, offset = {"f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}.get(unit, (1.0, 0.0))
    return values * scale + offset


def to_damping_ratio(values: Array, is_percent: bool = False) -> Array:
    """Shares of critical, with NaN for what cannot be one, such as a code for a gap."""
    values = np.where((values >= 0) & (values < 99), values, np.nan)
    is_percent |= (values > MOST_DAMPING).sum() > (values <= MOST_DAMPING).sum()
    return values / 100 if is_percent else values


def to_complex(first: Array, second: Array, angle_unit: str) -> Values:
    """From magnitudes and phases in deg or rad or, with no unit, real and imaginary parts."""
    if not angle_unit:
        return np.asarray(first + 1j * second)
    turn = np.exp(1j * (np.radians(second) if angle_unit == "deg" else second))
    return np.asarray(first * turn.round(15))  # so that half a turn is real
