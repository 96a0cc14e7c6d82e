"""Arrays as they are given, and which of their axes count surveys, modes and sensors."""

from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.file_types.hdf5 import decoded
from copula_vae.formats.healthy import agreement, healthy_modes, repeat_one_mode
from copula_vae.formats.surveys import Values
from copula_vae.formats.tables.cells import BadCell
from copula_vae.formats.units import Quantity
from copula_vae.physics.bridge import Bridge

PER_MODE = "Give it as (modes,) or (measurements, modes)."


@dataclass
class Arrays:
    """The arguments of `from_arrays`, and how to take them."""

    frequencies: Any = None
    shapes: Any = None
    labels: Any = None
    mode_numbers: Any = None
    sensors: Any = None
    temperatures: Any = None
    timestamps: Any = None
    frequency_sd: Any = None
    shape_sd: Any = None
    damping: Any = None
    conditions: dict[str, Any] = field(default_factory=dict)
    quantity: Quantity = Quantity.HZ  # of the frequencies
    degrees: str = "c"  # of the temperatures, or "" if a file does not say
    by_column: bool = False  # whether a shape is a column, where sizes do not tell
    from_file: bool = False  # whether a vector may be lying or standing for no reason


def as_numbers(values: Any, name: str) -> Values:
    """Floats, or complex numbers if they are shapes. None and masked values become NaN."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().numpy()
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind in "bMm" or (array.dtype.kind == "c" and name != "shapes"):
            raise TypeError
        is_complex = array.dtype.kind == "c" or (
            array.dtype.kind == "O" and any(isinstance(value, complex) for value in array.flat)
        )
        return np.ma.filled(array.astype(complex if is_complex else float), np.nan)
    except (TypeError, ValueError):
        raise BadCell(
            f"{name} is not a rectangular array of {'' if name == 'shapes' else 'real '}numbers. "
            "Give every measurement the same size, with NaN for what is missing."
        ) from None


def as_list(values: Any) -> list[Any]:
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object).ravel()
    if array.dtype.kind == "M":
        array = array.astype("datetime64[s]")
    return list((decoded(array) if array.dtype.kind == "S" else array).tolist())


def align(
    arrays: Arrays, indices: list[int], bridge: Bridge, notes: list[str]
) -> tuple[Array, Values]:
    """Frequencies (n, modes) and shapes (n, modes, channels), with NaN for what is not given."""
    frequencies, shapes = (
        None if (values := getattr(arrays, name)) is None else as_numbers(values, name)
        for name in ("frequencies", "shapes")
    )
    if frequencies is not None:
        frequencies = _by_survey(frequencies, arrays, bridge)
    if shapes is None or not shapes.size:
        if frequencies is None:
            raise BadCell("there are neither frequencies nor shapes. Give at least one of them.")
        return frequencies, np.full((*frequencies.shape, len(indices)), np.nan)
    shapes = _turn_shapes(shapes, frequencies, arrays, indices, bridge, notes)
    return np.full(shapes.shape[:2], np.nan) if frequencies is None else frequencies, shapes


def _by_survey(frequencies: Array, arrays: Arrays, bridge: Bridge) -> Array:
    """(n, modes). A vector may be one survey's modes, or one mode of several surveys."""
    if frequencies.ndim > 2 or not frequencies.size:
        raise BadCell(f"frequencies has shape {frequencies.shape}. {PER_MODE}")
    matrix = np.atleast_2d(frequencies)
    hz = arrays.quantity.to_hz(matrix)
    if len(matrix) == 1 and not arrays.from_file:
        return matrix
    if 1 not in matrix.shape:
        is_turned = arrays.from_file and repeat_one_mode(hz[0], bridge)
        return matrix.T if is_turned and not repeat_one_mode(hz[:, 0], bridge) else matrix
    counts = [len(as_list(v)) for v in (arrays.labels, arrays.timestamps) if v is not None]
    counts += [matrix.size // np.size(v) for v in [arrays.mode_numbers] if v is not None]
    falls = not arrays.from_file and (np.diff(hz.ravel()) < 0).any()
    is_series = counts[0] > 1 if counts else falls or repeat_one_mode(hz.ravel(), bridge)
    return matrix.reshape(-1, 1) if is_series else matrix.reshape(1, -1)


def _turn_shapes(
    shapes: Values,
    frequencies: Array | None,
    arrays: Arrays,
    indices: list[int],
    bridge: Bridge,
    notes: list[str],
) -> Values:
    given = shapes.shape
    shapes = shapes.swapaxes(-1, -2) if arrays.by_column and shapes.ndim > 1 else shapes
    shapes = shapes.reshape((1,) * (3 - shapes.ndim) + shapes.shape)
    wanted = (len(indices),) if frequencies is None else (*frequencies.shape, len(indices))
    orders = permutations(range(3)) if frequencies is not None else [(0, 1, 2), (0, 2, 1)]
    turned = [shapes.transpose(order) for order in orders] if shapes.ndim == 3 else []
    fitting = [option for option in turned if option.shape[-len(wanted) :] == wanted]
    if not fitting:
        sizes = "" if frequencies is None else "{} measurements, {} modes and ".format(*wanted)
        raise BadCell(
            f"shapes has shape {given}, which does not fit {sizes}{len(indices)} sensors. "
            "If only some sensors were used, name them in `sensors`."
        )
    # Where sizes leave the axes open, the documented order stands unless it is plainly wrong.
    scores = [agreement(each, healthy_modes(bridge)[1][:, indices]) for each in fitting]
    chosen = fitting[int(np.argmax(scores)) if max(scores) > max(0.9, scores[0] + 0.1) else 0]
    if not np.array_equal(chosen.squeeze(), shapes.squeeze(), equal_nan=True):
        notes.append("the shapes fit the bridge only when transposed, and were read that way.")
    return chosen
