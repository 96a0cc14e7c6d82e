"""Which measured mode is which of the model's.

The file's numbering stands unless a mode plainly matches another place. A mode that matches
nothing keeps its place too, so that the fit check sees it rather than have it tidied away.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.observation.measurements import Measurements
from copula_vae.observation.noise import SensorGroups
from copula_vae.solvers.solver import Modes

Places = NDArray[np.intp]  # for each slot of the file, a model mode from 0, or -1 for none

STATES = 128  # damage states whose modes a measured mode is compared with
SPARE_MODES = 2  # above the model's, so that a skipped mode does not pass the next off as itself
FREQUENCY_ERROR, MAC_ERROR = 0.05, 0.03  # what a beam model may miss by, beyond the noise
# Costs are like χ². A match costs less than PLAUSIBLE, and overruling the file costs MARGIN.
PLAUSIBLE, MARGIN = 9.0, 1.5
FORBIDDEN = 1e6


@dataclass(frozen=True)
class Pairing:
    modes: Modes  # (n, ...) in the model's order, NaN where there is none
    places: Places  # (n, slots)
    messages: list[str]  # (n,)


def pair_modes(bridge: Bridge, measurements: Measurements) -> Pairing:
    matcher = _Matcher(bridge)
    n, numbers = len(measurements), np.array(measurements.mode_numbers)
    frequencies = np.full((n, bridge.n_modes), np.nan)
    shapes = np.full((n, bridge.n_modes, len(bridge.sensors)), np.nan)
    places = np.full((n, len(numbers)), -1)
    messages = []
    for i in range(n):
        f, phi = measurements.frequencies[i], measurements.shapes[i]
        slots = np.flatnonzero(~np.isnan(f) | ~np.isnan(phi).all(-1))
        found, message = matcher.match(numbers[slots], f[slots], phi[slots])
        used = (found >= 0) & (found < bridge.n_modes)
        frequencies[i, found[used]], shapes[i, found[used]] = f[slots[used]], phi[slots[used]]
        places[i, slots[used]] = found[used]
        messages.append(message)
    return Pairing(Modes(torch.from_numpy(frequencies), torch.from_numpy(shapes)), places, messages)


class _Matcher:
    def __init__(self, bridge: Bridge) -> None:
        self.n_modes, self.groups = bridge.n_modes, SensorGroups(bridge)
        wider = bridge.with_spare_modes(SPARE_MODES)
        self.size = wider.n_modes
        u = np.random.default_rng(0).random((STATES, len(bridge.unknowns)))
        states = bridge.joint_prior.icdf(torch.from_numpy(u))
        states[0] = bridge.unchanged_state
        frequencies, shapes = wider.modes_at(states)
        self.log_frequencies = frequencies.log().numpy()  # (states, modes)
        self.shapes = shapes.numpy()  # (states, modes, sensors)
        self.frequency_noise, self.shape_noise = (
            np.pad(level, (0, self.size - self.n_modes), mode="edge")
            for level in (bridge.noise.frequency, bridge.noise.shape)
        )

    def match(self, numbers: Places, frequencies: Array, shapes: Array) -> tuple[Places, str]:
        """Place one measurement's modes, and say what the user should know of it."""
        own = np.where((numbers >= 1) & (numbers <= self.size), numbers - 1, -1)
        costs = self._costs(frequencies, shapes)
        nearest = costs.min(1)
        is_own = own[:, None] == np.arange(self.size)
        rivals = np.where((nearest < PLAUSIBLE) & ~is_own, nearest + MARGIN, FORBIDDEN)
        table = np.where(is_own, np.minimum(nearest, PLAUSIBLE), rivals)

        def total(places: Places) -> float:
            """The cost in the one state that suits all modes best, with any fall in frequency."""
            slots = np.flatnonzero(places >= 0)
            slots = slots[np.argsort(places[slots])]
            each = costs[slots, :, places[slots]]
            each = np.where(
                (places == own)[slots, None], np.minimum(each, PLAUSIBLE), each + MARGIN
            )
            falls = -np.diff(np.log(frequencies[slots])) / self.frequency_noise[places[slots[1:]]]
            disorder = np.nansum(np.maximum(falls, 0) ** 2) / 2
            return float(each.sum(0).min() + disorder + (PLAUSIBLE + 1) * (places < 0).sum())

        best, doubtful = own, np.zeros(len(own), dtype=bool)
        if (rivals < FORBIDDEN).any():
            best = min(own, _assign(table), key=total)
            # Near a crossing each mode matches both places in some state; only `total` can choose.
            while True:
                others = [(total(other), other) for other in _neighbours(best, table < FORBIDDEN)]
                lowest, other = min(others, key=lambda pair: pair[0], default=(np.inf, best))
                if lowest >= (cost := total(best)) - 1e-9:
                    break
                best = other
            for other_cost, other in others:
                if other_cost < cost + MARGIN + 0.5:
                    doubtful |= (other != best) & (np.minimum(other, best) < self.n_modes)
        return best, self._explain(numbers, best, doubtful)

    def _costs(self, frequencies: Array, shapes: Array) -> Array:
        """(slots, states, modes): how unlike each measured mode is to each possible one."""
        miss = np.log(frequencies)[:, None, None] - self.log_frequencies
        by_frequency = np.nan_to_num(miss**2 / (self.frequency_noise**2 + FREQUENCY_ERROR**2))
        by_shape, groups_seen = np.zeros_like(miss), np.zeros((len(miss), 1, 1))
        for member in self.groups.member.numpy().T:
            seen = ~np.isnan(shapes) * member
            measured = np.nan_to_num(shapes) * member
            usable = ((seen.sum(-1) > 1) & measured.any(-1))[:, None, None]
            lengths = (measured**2).sum(-1) * (self.shapes**2 @ seen.T)
            mac = np.moveaxis((self.shapes @ measured.T) ** 2 / (lengths + 1e-300), -1, 0)
            by_shape += usable * (1 - mac) / (MAC_ERROR + 3 * self.shape_noise**2)
            groups_seen += usable
        # Drawings miss frequencies by more than shapes, so a shape may outvote its frequency.
        telling = ((~np.isnan(shapes)).sum(-1) > 2)[:, None, None]
        by_frequency = np.where(telling, np.minimum(by_frequency, 6), by_frequency)
        return by_frequency + by_shape / np.maximum(groups_seen, 1)

    def _explain(self, numbers: Places, places: Places, doubtful: NDArray[np.bool_]) -> str:
        used = (places >= 0) & (places < self.n_modes)
        moved = used & (places != numbers - 1)
        parts = []
        if moved.any():
            pairs = zip(numbers[moved], places[moved] + 1, strict=True)
            listed = ", ".join(f"file mode {a} as model mode {b}" for a, b in pairs)
            parts.append(f"Modes were paired by frequency and shape: {listed}.")
        if not used.all():
            parts.append(
                f"Left out, as none of the model's {self.n_modes} modes: "
                f"file mode {', '.join(map(str, numbers[~used]))}."
            )
        if doubtful.any():
            parts.append(
                f"The pairing of file mode {', '.join(map(str, numbers[doubtful]))} is ambiguous: "
                "another fits about as well. Check the numbering, or add sensors that tell "
                "these modes apart."
            )
        return " ".join(parts)


def _assign(table: Array) -> Places:
    """The cheapest places by `table` (slots, modes), where any slot may also be left out."""
    table = np.hstack([table, np.full((len(table), len(table)), PLAUSIBLE + 1)])
    size = table.shape[1] - len(table)
    columns = table.argmin(1)
    if len(set(columns[columns < size])) < (columns < size).sum():
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        columns = linear_sum_assignment(table)[1]
    return np.where(columns < size, columns, -1)


def _neighbours(places: Places, allowed: NDArray[np.bool_]) -> list[Places]:
    """Every pairing one allowed move or swap away."""
    found = []
    for slot, mode in zip(*np.nonzero(allowed), strict=True):
        holder = np.flatnonzero(places == mode)
        if mode != places[slot] and (places[slot] < 0 or allowed[holder, places[slot]].all()):
            other = places.copy()
            other[holder], other[slot] = places[slot], mode
            found.append(other)
    return found
