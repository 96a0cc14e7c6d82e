"""What each format's reader hands on: named columns of numbers, not yet understood."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.text import quote

PIECE = 2**16  # rows that are read at a time
NO_TIME = np.datetime64("NaT", "s")


class BadRecord(InputError):
    """The cause and the remedy; whoever catches it knows the file."""


@dataclass(frozen=True)
class RecordOptions:
    """What a record may be unable to say for itself."""

    rate: float | None = None  # Hz
    channels: tuple[str, ...] | None = None  # new names for the channels, in order; "-" for none
    encoding: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not (isinstance(self.rate, Real) and 0 < self.rate < math.inf):
            raise InputError(f"--rate cannot be {quote(self.rate)}. Give samples a second, as 200.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order cannot be {quote(self.date_order)}. Use dmy or mdy.")


@dataclass
class Source:
    """Dates and times of day are given as seconds since 1970."""

    headings: Sequence[str]  # "" for a column that has none
    pieces: Iterator[Array]  # each (rows, columns), with NaN for a gap
    units: Sequence[str] = ()  # of each column, if they are given apart from the headings
    rate: float | None = None  # Hz
    start: np.datetime64 = NO_TIME
    temperature: float = math.nan  # °C
