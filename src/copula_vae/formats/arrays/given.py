"""Measurements from arrays in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from copula_vae.formats.arrays.axes import Arrays
from copula_vae.formats.arrays.read import read_arrays
from copula_vae.formats.options import make_options
from copula_vae.formats.surveys import Reading
from copula_vae.formats.validation import validate
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements


def from_arrays(
    frequencies: ArrayLike | None,
    shapes: ArrayLike | None,
    bridge: Bridge,
    *,
    labels: Sequence[str] | str | None = None,
    mode_numbers: Sequence[int] | None = None,
    sensors: Sequence[str | float] | None = None,
    temperatures: ArrayLike | None = None,
    timestamps: Any = None,
    frequency_sd: ArrayLike | None = None,
    shape_sd: ArrayLike | None = None,
    damping: ArrayLike | None = None,
    conditions: Mapping[str, ArrayLike] | None = None,
    **options: Any,
) -> Measurements:
    """Measurements from arrays. NaN marks a gap, and `n` may be left out for one measurement.

    Args:
        frequencies: ([n,] modes) in Hz, or None.
        shapes: ([n,] modes, sensors), real or complex and of any scale, or None.
        bridge: The bridge that was measured.
        labels: (n,); 1, 2, 3 by default.
        mode_numbers: (modes,); 1, 2, 3 by default.
        sensors: The last axis of `shapes`, by heading or by position in metres, if it is not all
            the bridge's sensors in order.
        temperatures: (n,) in °C.
        timestamps: (n,), as dates or text.
        frequency_sd: One standard deviation of each frequency, in its unit.
        shape_sd: One standard deviation of a shape's readings, as a share of its largest.
        damping: Of each mode, as a share of critical.
        conditions: Whatever else was logged, such as humidity: each (n,), by its name.
        **options: The reading options `modes`, `frequency_unit` and `date_order`.
    """
    others = temperatures, timestamps, frequency_sd, shape_sd, damping
    arrays = Arrays(frequencies, shapes, labels, mode_numbers, sensors, *others)
    arrays.conditions.update({} if conditions is None else conditions)
    settings = make_options(options)
    return validate(
        [read_arrays(arrays, Reading("arrays"), "1", bridge, settings)], bridge, settings
    )
