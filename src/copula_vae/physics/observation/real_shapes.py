"""Complex mode shapes, and the real ones nearest to them."""

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array

Complex = NDArray[np.complex128]


def nearest_real(shapes: Complex) -> Array:
    """Each shape φ (..., sensors) rotated by -arg(Σφ²)/2, which maximises its real part."""
    return (shapes * np.exp(-0.5j * np.angle(np.nansum(shapes**2, -1, keepdims=True)))).real


def collinearity(shapes: Complex) -> Array:
    """The modal phase collinearity (Pappa, Elliott and Schenk, 1993): 1 if real, 0 for a wave."""
    return np.abs(np.nansum(shapes**2, -1)) ** 2 / np.nansum(np.abs(shapes) ** 2, -1) ** 2
