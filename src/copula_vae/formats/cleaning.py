"""Making shapes real, and turning empty shapes, dead sensors and repeated modes into gaps."""

from collections.abc import Sequence

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.formats.recognition import healthy_modes
from copula_vae.formats.surveys import Values
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation import real_shapes
from copula_vae.physics.observation.mac import mac
from copula_vae.text import listing, quote

LEAST_COLLINEARITY = 0.8  # below this, a complex shape is far from real
MOVES = 0.05  # of a healthy shape's peak: a sensor there should not read exactly zero
# Two modes are one if their frequencies are this close, as a share, and their MAC this high.
TWIN_FREQUENCY, TWIN_MAC = 0.005, 0.98


def clean(
    frequencies: Array, raw: Values, labels: Sequence[str], numbers: Sequence[int], bridge: Bridge
) -> tuple[Array, list[str]]:
    """Real shapes (n, slots, sensors) with gaps for what is no data, and notes on what was done.

    `frequencies` (n, slots) get their gaps in place.
    """

    def name_modes(which: Mask) -> str:
        places = np.argwhere(which)
        return listing((f"mode {numbers[m]} of {quote(labels[n])}" for n, m in places), 4)

    notes = []
    shapes, collinearity, empty = _make_real(raw, bridge)
    if (collinearity < 1 - 1e-9).any():
        notes.append("Complex shapes were rotated to real.")
    if (far := collinearity < LEAST_COLLINEARITY).any():
        notes.append(
            f"Some shapes are far from real (phase collinearity down to {collinearity.min():.2f}), "
            f"and may be poorly identified: {name_modes(far)}."
        )
    if empty.any():
        notes.append(f"A shape that is zero everywhere counts as missing: {name_modes(empty)}.")
    if (dead := _blank_dead_sensors(shapes, numbers, bridge)).any():
        sensors = listing(bridge.sensors[s].label for s in np.flatnonzero(dead.any(axis=0)))
        surveys = listing((quote(labels[n]) for n in np.flatnonzero(dead.any(axis=1)).tolist()), 4)
        notes.append(
            "A sensor that should move but reads exactly 0 in every mode counts as missing: "
            f"{sensors}, in {surveys}."
        )
    if (repeats := _blank_repeated_modes(frequencies, shapes, bridge)).any():
        notes.append(
            "A mode that repeats its neighbour was not identified, and counts as missing: "
            f"{name_modes(repeats)}."
        )
    return shapes, notes


def _make_real(shapes: Values, bridge: Bridge) -> tuple[Array, Array, Mask]:
    """Real shapes (..., sensors), their modal phase collinearity, and which were all zero.

    Each type of sensor is treated on its own, as it has its own gain.
    """
    collinearity, empty = np.ones(shapes.shape[:-1]), np.zeros(shapes.shape[:-1], dtype=bool)
    for group in map(list, bridge.sensor_groups):
        part = shapes[..., group]
        peak = np.fmax.reduce(abs(part), axis=-1)
        part[peak == 0] = np.nan
        empty |= peak == 0
        # Scale is free, and fourth powers of these would leave the range of a float.
        extreme = (peak > 1e70) | ((peak > 0) & (peak < 1e-70))
        part[extreme] /= peak[extreme][:, None]
        turn = (abs(part.imag) > 0).any(axis=-1)
        collinearity[turn] = np.minimum(collinearity[turn], real_shapes.collinearity(part[turn]))
        part[turn] = real_shapes.nearest_real(part[turn])
        shapes[..., group] = part
    return np.where(np.isnan(shapes), np.nan, shapes.real), collinearity, empty


def _blank_dead_sensors(shapes: Array, numbers: Sequence[int], bridge: Bridge) -> Mask:
    """Turn into gaps the sensors that should move but read only 0; return which, (n, sensors)."""
    zero = shapes == 0
    dead = (zero | np.isnan(shapes)).all(axis=1) & zero.any(axis=1)
    if dead.any():
        motion = abs(healthy_modes(bridge)[1])
        moves = np.zeros(shapes.shape[1:], dtype=bool)
        for group in map(list, bridge.sensor_groups):
            peak = motion[:, group].max(axis=1, keepdims=True)
            moves[: bridge.n_modes, group] = motion[:, group] > MOVES * peak
        # Of a mode beyond the model's, all that is known is that supports hold still.
        moves[np.array(numbers) > bridge.n_modes] = moves.any(axis=0)
        dead &= (zero & moves).any(axis=1)
        shapes[np.broadcast_to(dead[:, None], shapes.shape)] = np.nan
    return dead


def _blank_repeated_modes(frequencies: Array, shapes: Array, bridge: Bridge) -> Mask:
    """Turn into gaps the modes that copy a neighbour; return which, (n, slots).

    Asked for a mode that was not excited, a peak picker returns the nearest that was. Of the two
    copies, the one that is further from the model's mode of its number goes.
    """
    repeats = np.zeros(frequencies.shape, dtype=bool)
    ratios = frequencies[:, 1:] / frequencies[:, :-1]
    close = np.argwhere(abs(ratios[:, : bridge.n_modes - 1] - 1) < TWIN_FREQUENCY)
    for slot in np.unique(close[:, 1]):
        healthy, expected = (part[slot : slot + 2] for part in healthy_modes(bridge))
        rows = close[close[:, 1] == slot, 0]
        pair = shapes[rows, slot : slot + 2]
        pair = np.where(np.isnan(pair).any(axis=1, keepdims=True), np.nan, pair)
        is_copy = mac(pair[:, 0], np.nan_to_num(pair[:, 1])) > TWIN_MAC
        # Where the sensors cannot tell the model's two modes apart, only an exact copy is one.
        differ = mac(np.where(np.isnan(pair[:, 0]), np.nan, expected[0]), expected[1]) < 0.5
        is_copy &= differ | (ratios[rows, slot] == 1)
        distance = abs(np.log(frequencies[rows, slot, None] / healthy))
        misfit = np.where(differ[:, None], 1 - mac(pair, expected), distance)
        repeats[rows[is_copy], slot + misfit.argmax(axis=1)[is_copy]] = True
    frequencies[repeats], shapes[repeats] = np.nan, np.nan
    return repeats
