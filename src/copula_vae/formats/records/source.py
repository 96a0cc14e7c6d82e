"""What each format's reader hands on: channels as the file declares them, and their samples."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from numbers import Real
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.text import quote

PIECE = 2**16  # rows that are read at a time
NO_TIME = np.datetime64("NaT", "s")
FIRST_DATE = 3e7  # s since 1970; LabVIEW counts a relative time from 1904
DATES = "dates"  # the quantity of times that were written as dates, not as Unix's count
CUT_SHORT = "The file is cut short, and was read as far as it goes."
NO_SAMPLES = "it holds no samples. Export it again."
MOST_CHANNELS = 128


class BadRecord(InputError):
    """The cause and the remedy; whoever catches it knows the file."""


@dataclass(frozen=True)
class RecordOptions:
    """What a record or a weather log may be unable to say for itself."""

    rate: float | None = None  # Hz
    channels: tuple[str, ...] | None = None  # new names for the channels, in order; "-" for none
    encoding: str | None = None
    date_order: str | None = None
    temperature: str | None = None  # the heading of the one to take
    timezone: str | None = None  # of the times that state none

    def __post_init__(self) -> None:
        if self.rate is not None and not (isinstance(self.rate, Real) and 0 < self.rate < math.inf):
            raise InputError(f"--rate cannot be {quote(self.rate)}. Give samples a second, as 200.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order cannot be {quote(self.date_order)}. Use dmy or mdy.")
        try:
            ZoneInfo(self.timezone) if self.timezone else None
        except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
            raise InputError(
                f"--timezone cannot be {quote(self.timezone)}. Name one such as Europe/Berlin."
            ) from None


@dataclass
class Channel:
    """A column of samples, with what the file declares of it. "" is for what it does not."""

    name: str = ""
    unit: str = ""
    aliases: tuple[str, ...] = ()  # other names, for the bridge to know it by
    quantity: str = ""  # such as acceleration, velocity or force
    direction: str = ""  # x, y or z; one that points the other way has a negative scale
    scale: float = 1.0  # a sample in its unit is scale × the number stored + offset
    offset: float = 0.0
    fault: str = ""  # why it cannot be used, in words that follow its name
    logger: str = ""  # the name of its file
    column: int = 0  # its place in a piece, once the record is laid out


@dataclass
class Remarks:
    """What a file states beside its samples."""

    rate: float | None = None  # Hz
    start: float = math.nan  # s since 1970; in UTC if it has a zone, and otherwise as written
    zone: float = math.nan  # s by which its clock is ahead of UTC
    delay: float = 0.0  # s from `start` to the first sample
    temperature: float = math.nan  # °C
    doubts: tuple[str, ...] = ()  # on what it states, and cannot be used


@dataclass
class Source:
    """Channels that were sampled together. Dates and times are given as seconds since 1970."""

    channels: list[Channel]
    pieces: Iterator[Array]  # each (rows, channels), with NaN for a gap
    remarks: Remarks = field(default_factory=Remarks)
    run: str = ""  # its name, if the file holds several that may be surveys of their own
    left_out: list[Channel] = field(default_factory=list)  # those with a fault, and no column
    notes: list[str] = field(default_factory=list)

    def first_piece(self) -> Array:
        """It stays among the `pieces`."""
        if (first := next(self.pieces, None)) is None or not len(first):
            raise BadRecord(NO_SAMPLES)
        self.pieces = chain([first], self.pieces)
        return first


def regrouped(pieces: Iterable[Array], length: int) -> Iterator[Array]:
    """The same rows in runs of `length`. The last is half to one and a half times that."""
    held: list[Array] = []
    for piece in pieces:
        held.append(piece)
        while sum(map(len, held)) >= 1.5 * length:
            joined = np.concatenate(held) if len(held) > 1 else held[0]
            held = [joined[length:]]
            yield joined[:length]
    yield np.concatenate(held)
