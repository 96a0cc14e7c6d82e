"""Modes as a user measured and numbered them."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Measurements:
    """What every reader returns. NaN marks a missing value, and each shape has any scale and sign.

    The mode axis follows the file, not the model: `Model.diagnose` pairs the two.
    """

    labels: tuple[str, ...]  # (n,), distinct
    mode_numbers: tuple[int, ...]  # (slots,), increasing: 1 to the bridge's modes, and any others
    frequencies: NDArray[np.float64]  # (n, slots), Hz
    shapes: NDArray[np.float64]  # (n, slots, sensors), in the order of the bridge's sensors
    temperatures: NDArray[np.float64]  # (n,), °C
    timestamps: NDArray[np.datetime64]  # (n,), datetime64[s], NaT when absent
    sources: tuple[str, ...] = ()  # file names
    notes: tuple[str, ...] = ()  # what the reader converted or left out
    rejected: dict[str, str] = field(default_factory=dict)  # label: why it is not among the n
    # One standard deviation, as stated with the modes: NaN where not stated, None if nowhere.
    frequency_sd: NDArray[np.float64] | None = None  # (n, slots), Hz
    shape_sd: NDArray[np.float64] | None = None  # (n, slots), share of the shape's largest reading
    read_as: tuple[str, ...] = ()  # a line for each file: what was read, and from which columns
    damping: NDArray[np.float64] | None = None  # (n, slots), share of critical; None if nowhere
    # Whatever else was logged with each survey, such as humidity: each (n,), by its heading.
    conditions: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    # For each of `rejected`: how many of the n stand before it, and its time in ISO 8601 or "NaT".
    rejected_at: dict[str, tuple[int, str]] = field(default_factory=dict)

    @property
    def has_shapes(self) -> bool:
        """Whether most of its surveys have any."""
        return bool(np.isfinite(self.shapes).any((1, 2)).mean() > 0.5)

    def __len__(self) -> int:
        return len(self.labels)

    def select(self, rows: NDArray[np.intp]) -> "Measurements":
        """These rows alone."""
        arrays: dict = {
            key: each[rows] for key, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        places = self.rejected_at.items()
        return replace(
            self,
            **arrays,
            labels=tuple(self.labels[row] for row in rows),
            conditions={name: values[rows] for name, values in self.conditions.items()},
            rejected_at={key: (int((rows < at).sum()), time) for key, (at, time) in places},
        )
