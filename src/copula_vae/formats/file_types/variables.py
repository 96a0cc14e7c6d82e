"""The named arrays of a file, listed before they are read. Nothing is unpickled or run."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# A name for each struct or group on the way, and a number from 1 for each cell: ("zones", 2).
Address = tuple[str | int, ...]


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    load: Callable[[], Any]  # gives an array or a sparse one
    on_disk: Callable[[], Any] | None = None  # gives one whose slices are read as asked for
    nonzeros: int | None = None  # of a sparse one; 0 if they cannot be counted yet
    attributes: Mapping[str, Any] = field(default_factory=dict)
    unopened: str = ""  # why it cannot be loaded, and the remedy

    @property
    def entries(self) -> int:
        return math.prod(self.shape) if self.nonzeros is None else self.nonzeros


Variables = dict[Address, Variable]


def in_memory(value: Any) -> Variable:
    if hasattr(value, "nnz"):
        return Variable(value.shape, lambda: value, nonzeros=value.nnz)
    return Variable(np.shape(value), lambda: np.asarray(value))


def unopened(why: str) -> Variable:
    return Variable((), lambda: np.empty(0), unopened=why)


def dotted(address: Address) -> str:
    """Such as model.K or zones.2."""
    return ".".join(map(str, address))
