"""What a reader found in one file, before validation."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from copula_vae.errors import InputError

MAX_BYTES = 100_000_000  # of one file
MAX_UNPACKED_BYTES = 400_000_000  # of the content of one compressed file
MAX_MEASUREMENTS = 100_000  # in one call
MAX_MODE_NUMBER = 200
MAX_VALUES = 50_000_000  # measurements × modes × sensors, in one call


class ModeRecord(NamedTuple):
    number: int
    frequency: float  # in the file's unit; NaN when missing
    shape: NDArray[Any] | None  # (sensors,) in the bridge's order, real or complex
    place: str  # such as "row 7"
    frequency_place: str  # such as "row 7, column C (frequency_hz)"
    frequency_sd: float = math.nan
    shape_sd: float = math.nan


@dataclass(slots=True)
class Survey:
    """One measurement."""

    modes: list[ModeRecord] = field(default_factory=list)
    temperature: float = math.nan  # °C
    timestamp: np.datetime64 | None = None
    fault: str | None = None  # the place, the cause and the remedy, if it cannot be used
    place: str = ""


@dataclass
class Reading:
    """One file."""

    source: str  # how messages name it
    surveys: dict[str, Survey] = field(default_factory=dict)  # by label
    notes: list[str] = field(default_factory=list)
    converted: bool = False  # whether the file named a unit other than Hz, now converted to Hz


def refuse_excess(source: str, measurements: int, values: int = 0) -> None:
    for count, limit, what in (
        (measurements, MAX_MEASUREMENTS, "measurements"),
        (values, MAX_VALUES, "values (measurements × modes × sensors)"),
    ):
        if count > limit:
            raise InputError(
                f"{source}: more than the limit of {limit:,} {what}. Diagnose them in parts."
            )
