"""Measurements from pyOMA2's results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.errors import InputError
from copula_vae.formats.arrays.given import Arrays
from copula_vae.formats.options import make_options
from copula_vae.formats.recognition import agreement, healthy_modes
from copula_vae.formats.surveys import Reading
from copula_vae.formats.validation import validate
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.text import listing

# Channels are out of order if 1 - MAC is above the least, and another order cuts it by GAIN.
LEAST_MISFIT, LEAST_MISFIT_MERGED, GAIN = 0.1, 0.01, 4


def from_pyoma2(
    result: Any,
    bridge: Bridge,
    *,
    label: str = "1",
    sensors: Sequence[str | float] | None = None,
    temperature: float | None = None,
    timestamp: Any = None,
    **options: Any,
) -> Measurements:
    """One measurement from pyOMA2, once `mpe` has picked the modes.

    Args:
        result: An algorithm or its result, or what a PoSER's `merge_results` returns.
        bridge: The bridge that was measured.
        label: The measurement's name.
        sensors: Each row of `Phi`, by heading or by position in metres, if the rows are not the
            bridge's sensors in order. A result of several set-ups has the reference channels
            first, and then the others of each set-up in turn.
        temperature: In °C.
        timestamp: A date, or text.
        **options: The reading options `modes`, `frequency_unit` and `date_order`.
    """
    is_merged = type(result).__name__.endswith("_MS")
    result = _only_result(result)
    is_merged |= type(result).__name__ == "MsPoserResult"
    frequencies, shapes = _field(result, "Fn"), _field(result, "Phi")
    if frequencies is None or shapes is None:
        raise InputError(
            "pyOMA2: this result has no Fn and Phi. Run the algorithm and pick its modes with "
            "`mpe`, then pass the algorithm or its `result`."
        )
    arrays = Arrays(Reading("pyOMA2"), bridge, make_options(options), frequencies, shapes)
    arrays = replace(arrays, sensors=sensors, temperatures=temperature, timestamps=timestamp)
    arrays.by_column = True
    for field, name in (("frequency_sd", "Fn_std"), ("damping", "Xi")):
        if np.shape(values := _field(result, name)) == np.shape(frequencies):
            setattr(arrays, field, values)
    measurements = validate([arrays.read(label)], bridge, arrays.options)
    if sensors is None and _are_out_of_order(measurements.shapes[0], bridge, is_merged):
        raise InputError(
            "pyOMA2: the shapes do not fit the bridge with the channels in the order of its "
            "sensors. Name each row of Phi in `sensors`. PoSER and PreGER put the reference "
            "channels first, and then the other channels of each set-up in turn."
        )
    return measurements


def _field(result: Any, name: str) -> Any:
    return result.get(name) if isinstance(result, Mapping) else getattr(result, name, None)


def _only_result(given: Any) -> Any:
    """A PoSER keeps a result for each group of algorithms, by name."""
    try:
        result = getattr(given, "result", given)
    except ValueError:
        raise InputError("pyOMA2: the set-ups are not merged. Call `merge_results`.") from None
    named = result if isinstance(result, Mapping) else {}
    if len(results := [each for each in named.values() if hasattr(each, "Fn")]) > 1:
        raise InputError(f"pyOMA2: there are several results ({listing(named)}). Pass one of them.")
    return results[0] if results else result


def _are_out_of_order(shapes: Array, bridge: Bridge, is_merged: bool) -> bool:
    """Whether moving channels about, one at a time, fits shapes (modes, sensors) far better."""
    shapes = shapes[~np.isnan(shapes).all(axis=1)][: bridge.n_modes]

    def misfit(order: Indices) -> float:
        return 1 - agreement(shapes[:, order], healthy_modes(bridge)[1])

    given = least = misfit(order := np.arange(len(bridge.sensors)))
    if len(shapes) + is_merged < 2 or given < (LEAST_MISFIT_MERGED if is_merged else LEAST_MISFIT):
        return False
    while least > given / GAIN:
        moves = permutations(range(len(order)), 2)
        moved = (np.insert(np.delete(order, old), new, order[old]) for old, new in moves)
        order = min(moved, key=misfit, default=order)
        if misfit(order) >= least:
            return is_merged and given > 2 * LEAST_MISFIT
        least = misfit(order)
    return True
