"""The modal assurance criterion."""

from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

Shapes = TypeVar("Shapes", Tensor, np.ndarray)

SMALLEST = 1e-200  # keeps the result, and its gradient, finite for a shape of zeros


def mac(measured: Shapes, model: Shapes) -> Shapes:
    """|aᴴb|² / (aᴴa · bᴴb) over the last axis: 1 for shapes that differ in scale alone.

    Both are arrays or both tensors, real or complex, and their other axes broadcast. Sensors at
    which `measured` is NaN are left out. With nothing left, the result is 0.

    >>> float(mac(np.array([1.0, 1.0, np.nan]), np.array([-2.0, 0.0, 5.0])))
    0.5
    """
    library: Any = torch if isinstance(measured, Tensor) else np
    seen = ~library.isnan(measured)
    measured = library.where(seen, measured, 0.0)
    overlap = abs((measured.conj() * model).sum(-1)) ** 2
    lengths = (abs(measured) ** 2).sum(-1) * (seen * abs(model) ** 2).sum(-1)
    return overlap / lengths.clip(min=max(SMALLEST, float(library.finfo(lengths.dtype).tiny)))
