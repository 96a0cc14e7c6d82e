"""Numbers such as -999, which loggers and scripts write in place of a missing value."""

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.formats.surveys import Values

NOTE = "values such as -999 or 9999 count as missing."

_NINES = [10**digits - step for digits in range(2, 8) for step in (1, 0.1, 0.01, 0.001)]
_MARKS = [*(-nines for nines in _NINES), *(nines for nines in _NINES if nines > 100), -32768]
_MARKS += [7999, -7999, 6999, -6999]  # the ends of Campbell's two-byte numbers
_HUGE = 1e30  # and beyond, as in NetCDF's 9.97e36 and an instrument's 9.9e37
_APART = 5  # times the largest other reading of its shape


def blank_sentinels(values: Values, notes: list[str], are_shapes: bool = False) -> Values:
    """The values with NaN for each sentinel. Shapes are (..., sensors)."""
    found = np.isin(values, _MARKS) | ((abs(values) >= _HUGE) & np.isfinite(values))
    if are_shapes and found.any():
        found &= _stand_apart(values, found)
    if not found.any():
        return values
    notes.append(NOTE)
    return np.where(found, np.nan, values)


def shapes_at(readings: Values, sensors: list[int], count: int, notes: list[str]) -> list[Values]:
    """Each row's shape at all `count` sensors, from readings (rows, sensors) with sentinels."""
    shapes = np.full((len(readings), count), np.nan, readings.dtype)
    shapes[:, sensors] = blank_sentinels(readings, notes, are_shapes=True)
    return list(shapes)


def blank_gap_codes(values: Array) -> Array:
    """NaN for each sentinel in a series. 999 stays if other values are near it, as in hPa."""
    blanked = blank_sentinels(np.where(np.isinf(values), np.nan, values), [])
    is_reading = (values > 0) & (values < 2 * np.fmax.reduce(blanked, initial=0))
    return np.where(is_reading, values, blanked)


def _stand_apart(shapes: Values, suspect: Mask) -> Mask:
    """Which suspects are out of scale with their shape's other readings, and so are gaps."""
    others = np.where(suspect, np.nan, abs(shapes))
    peak = np.fmax.reduce(others, axis=-1, keepdims=True)
    have_decimals = (others % 1 > 0).any(axis=-1, keepdims=True)
    is_mark = np.isin(shapes, _MARKS)
    # A shape that is huge throughout has merely an odd scale, unless its readings are all one.
    is_flat = (shapes == shapes[..., :1]).all(axis=-1, keepdims=True)
    is_alone = np.isnan(peak) & (is_mark | is_flat)
    is_outsized = abs(shapes) > _APART * peak
    return np.asarray(
        is_outsized | is_alone | (is_mark & have_decimals & np.isin(shapes, (-999, -9999)))
    )
