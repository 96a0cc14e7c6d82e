"""Names for the NumPy array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def single(values: ArrayLike) -> Any:
    """In single precision, which is twice as quick to work through."""
    return np.asarray(values, np.float32)
