"""What a reader found in a file, before validation."""

import math
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from copula_vae.errors import InputError

MAX_BYTES = 100_000_000  # of one file
MAX_UNPACKED_BYTES = 400_000_000  # of the content of one compressed file
MAX_MEASUREMENTS = 100_000  # in one call
MAX_MODE_NUMBER = 200
MAX_VALUES = 50_000_000  # measurements × modes × sensors, in one call

USE_IDENTIFY = (
    "Identify its modes with `copula-vae identify`, and pass the modes.csv that it writes."
)

Values = NDArray[Any]  # real or complex


class NoModes(InputError):
    """A file, sheet or block that holds something other than modes."""


class Mode(NamedTuple):
    number: int
    frequency: float  # Hz; NaN when missing
    shape: Values | None  # (sensors,), in the bridge's order
    place: str  # such as "row 7"
    frequency_place: str  # such as "row 7, column C (frequency_hz)"
    frequency_sd: float = math.nan  # Hz
    shape_sd: float = math.nan  # share of the shape's largest reading
    damping: float = math.nan  # share of critical


@dataclass(slots=True)
class Survey:
    """One measurement."""

    modes: list[Mode] = field(default_factory=list)
    temperature: float = math.nan  # °C
    timestamp: np.datetime64 | None = None
    fault: str | None = None  # the place, the cause and the remedy, if it cannot be used
    place: str = ""
    conditions: dict[str, float] = field(default_factory=dict)  # by heading


@dataclass(eq=False)
class Reading:
    """The surveys of one table, or of one file of another format."""

    file: str
    part: str = ""  # such as "sheet 'May'", if the file has several
    surveys: dict[str, Survey] = field(default_factory=dict)  # by label
    origins: dict[str, str] = field(default_factory=dict)  # such as "frequencies": "column C (f)"
    notes: list[str] = field(default_factory=list)
    labelled: bool = False  # whether the labels are the file's own
    numbered: bool = True  # whether the mode numbers are
    joined: str = ""  # the name of the reading whose frequencies were moved into this one

    @property
    def source(self) -> str:
        """How messages name it."""
        return f"{self.file}, {self.part}" if self.part else self.file

    @property
    def file_name(self) -> str:
        return PurePath(self.file).name

    @property
    def name(self) -> str:
        """Like `source`, without the folder."""
        return f"{self.file_name}, {self.part}" if self.part else self.file_name


def conditions_of(surveys: list[dict[str, float]]) -> dict[str, NDArray[np.float64]]:
    """Each condition (n,) that any survey has, with NaN for those that lack it."""
    names = dict.fromkeys(name for own in surveys for name in own if math.isfinite(own[name]))
    return {name: np.array([own.get(name, np.nan) for own in surveys]) for name in names}


def refuse_record(source: str) -> NoModes:
    return NoModes(f"{source}: this is a record of accelerations, not modes. {USE_IDENTIFY}")


def refuse_unpacked_size(path: PurePath, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
            "Save the modes alone, or split the file."
        )


def refuse_excess(source: str, measurements: int, values: int = 0) -> None:
    for count, limit, what in (
        (measurements, MAX_MEASUREMENTS, "measurements"),
        (values, MAX_VALUES, "values (measurements × modes × sensors)"),
    ):
        if count > limit:
            raise InputError(
                f"{source}: more than the limit of {limit:,} {what}. Diagnose them in parts."
            )
