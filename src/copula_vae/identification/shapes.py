"""Arithmetic on the complex shapes that SSI gives."""

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array

Complex = NDArray[np.complex128]


def nearest_real(shapes: Complex) -> Array:
    """Each shape (..., channels) turned to lie along the real axis, at unit length."""
    turned = shapes * np.exp(-0.5j * np.angle((shapes**2).sum(-1, keepdims=True)))
    return turned.real / np.linalg.norm(turned.real, axis=-1, keepdims=True)


def collinearity(shapes: Complex) -> Array:
    """1 where all points move in or against phase, as in a lightly damped mode; 0 for a wave."""
    return np.abs((shapes**2).sum(-1)) ** 2 / (np.abs(shapes) ** 2).sum(-1) ** 2


def share_within(shape: Array, others: Array) -> float:
    """The share of a shape's square length that lies in the span of `others` (n, channels)."""
    others = others / np.linalg.norm(others, axis=1, keepdims=True)
    fitted = np.linalg.lstsq(others.T, shape, rcond=0.1)[0] @ others
    return float(fitted @ fitted / (shape @ shape))
