"""What a reader found in a file, before validation."""

from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import pandas as pd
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

FIELDS = {
    "label": "string",
    "number": float,
    "frequency": float,  # Hz
    "frequency_sd": float,  # Hz
    "shape": object,  # (sensors,), in the bridge's order
    "shape_sd": float,  # share of the shape's largest reading
    "damping": float,  # share of critical
    "temperature": float,  # °C
    "seconds": float,  # since 1970
    "place": "string",  # such as "row 7"
    "column": "string",  # of the frequency, such as ", column C (frequency_hz)"
    "fault": object,  # the place, the cause and the remedy, if its survey cannot be used
}
CONDITION = "condition: "


class NoModes(InputError):
    """A file, sheet or block that holds something other than modes."""


@dataclass(eq=False)
class Reading:
    """One table, or one file of another format.

    Attributes:
        modes: A row for each mode of each survey, with any of the `FIELDS`, and a column for each
            condition, headed `CONDITION` and its name.
    """

    file: str
    part: str = ""  # such as "sheet 'May'", if the file has several
    modes: pd.DataFrame = field(default_factory=pd.DataFrame)
    origins: dict[str, str] = field(default_factory=dict)  # such as "frequencies": "column C (f)"
    notes: list[str] = field(default_factory=list)
    labelled: bool = False  # whether the labels are the file's own
    numbered: bool = True  # whether the mode numbers are

    def __post_init__(self) -> None:
        self.file = self.file.encode(errors="replace").decode()  # a name may be any bytes

    @property
    def source(self) -> str:
        """How messages name it."""
        return f"{self.file}, {self.part}" if self.part else self.file

    @property
    def name(self) -> str:
        """Like `source`, without the folder."""
        return PurePath(self.file).name + self.source.removeprefix(self.file)


def reject(rows: pd.DataFrame, is_faulty: Any, cause: str) -> None:
    """Give these rows a fault, if they have none. `cause` may name their columns in braces."""
    if (is_new := is_faulty & rows.fault.isna()).any():
        rows.loc[is_new, "fault"] = list(map(cause.format_map, rows[is_new].to_dict("records")))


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
