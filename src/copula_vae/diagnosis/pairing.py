"""Which measured mode is which of the model's.

The file's numbering stands unless a mode plainly matches another place. A mode that matches
nothing keeps its place too, so that the fit check sees it rather than have it tidied away.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.bridge import Bridge
from copula_vae.observation.close_modes import SPARE_MODES, has_close_neighbour, near_spares
from copula_vae.observation.mac import mac
from copula_vae.observation.measurements import Measurements
from copula_vae.observation.noise import Observation, SensorGroups
from copula_vae.solvers.solver import Modes

Places = Indices  # for each slot of the file, a model mode from 0, or -1 for none

STATES = 128  # damage states whose modes a measured mode is compared with
FREQUENCY_ERROR, MAC_ERROR = 0.05, 0.03  # what a model may miss by, beyond the noise
# Costs are like χ². A match costs less than PLAUSIBLE, and overruling the file costs MARGIN.
PLAUSIBLE, MARGIN = 9.0, 1.5
FORBIDDEN = 1e6
# A mode plainly is a healthy one if, at this many sensors, its MAC with it is this high, and
# leads by this much over that with any other whose log frequency is within reach.
PLAIN_SENSORS, PLAIN_MAC, PLAIN_LEAD, PLAIN_REACH = 4, 0.85, 0.4, 0.35
VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class Pairing:
    observation: Observation  # (n, ...) in the model's order, NaN where there is none
    places: Places  # (n, slots)
    messages: list[str]  # (n,)

    @property
    def modes(self) -> Modes:
        return Modes(*self.observation[:2])


def pair_modes(bridge: Bridge, measurements: Measurements) -> Pairing:
    """Put each measurement's modes in the model's order, with the noise that they carry."""
    matcher = _Matcher(bridge)
    frequencies, shapes = measurements.frequencies, measurements.shapes
    numbers = np.array(measurements.mode_numbers)
    present = ~np.isnan(frequencies) | ~np.isnan(shapes).all(-1)
    places, messages = np.full(present.shape, -1), []
    for i, plain in enumerate(matcher.plain_matches(frequencies, shapes)):
        slots = np.flatnonzero(present[i])
        found, doubtful = plain[slots], np.zeros(len(slots), dtype=bool)
        if (found < 0).any() or len(set(found.tolist())) < len(found):
            found, doubtful = matcher.match(numbers[slots], frequencies[i, slots], shapes[i, slots])
            # Close modes are compared by their common space, so their order hardly matters.
            if bridge.prior.model_error:
                doubtful &= ~has_close_neighbour(frequencies[i, slots])
        found = matcher.without_spares(numbers[slots], found)
        places[i, slots] = found
        messages.append(_explain(bridge.n_modes, numbers[slots], found, doubtful))
    return Pairing(arrange(bridge, measurements, places), places, messages)


def arrange(bridge: Bridge, measurements: Measurements, places: Places) -> Observation:
    """The modes at their `places`. Any uncertainty that they state counts above the bridge's."""
    rows, slots = np.nonzero(places >= 0)

    def moved(values: Array) -> Tensor:
        arranged = np.full((len(places), bridge.n_modes, *values.shape[2:]), np.nan)
        arranged[rows, places[rows, slots]] = values[rows, slots]
        return torch.from_numpy(arranged)

    found = Observation.of(
        Modes(moved(measurements.frequencies), moved(measurements.shapes)), bridge
    )
    if measurements.frequency_sd is not None:
        stated = moved(measurements.frequency_sd) / found.frequencies
        found = found._replace(frequency_noise=found.frequency_noise.fmax(stated))
    if measurements.shape_sd is not None:
        found = found._replace(shape_noise=found.shape_noise.fmax(moved(measurements.shape_sd)))
    return found


class _Matcher:
    def __init__(self, bridge: Bridge) -> None:
        self.n_modes, self.groups = bridge.n_modes, SensorGroups(bridge)
        self.wider = bridge.with_spare_modes(SPARE_MODES)
        self.size, self.crossing = self.wider.n_modes, bridge.n_modes + near_spares(bridge)
        self.frequency_noise = np.array(self.wider.noise.frequency)
        self.shape_noise = np.array(self.wider.noise.shape)

    @cached_property
    def possible(self) -> tuple[Array, Array]:
        """Log frequencies (states, modes) and shapes (states, modes, sensors), healthy first."""
        uniform = np.random.default_rng(0).random((STATES, len(self.wider.unknowns)))
        states = self.wider.joint_prior.icdf(torch.from_numpy(uniform))
        states[0] = self.wider.unchanged_state
        frequencies, shapes = self.wider.modes_at(states)
        return frequencies.log().numpy(), shapes.numpy()

    def plain_matches(self, frequencies: Array, shapes: Array) -> Places:
        """For each mode (n, slots), the one healthy mode that it plainly is, or else -1."""
        healthy = self.wider.healthy_modes()
        far = abs(np.log(frequencies[..., None] / healthy.frequencies.numpy())) > PLAIN_REACH
        # The group with the most sensors decides.
        group = max(self.groups.indices, key=len, default=[])
        shapes, model = shapes[..., group], healthy.shapes.numpy()[:, group]
        blocks = np.array_split(shapes, 1 + shapes.size // VALUES_AT_ONCE)
        agreement = np.where(
            far, 0, np.concatenate([mac(part[:, :, None], model) for part in blocks])
        )
        best = agreement.max(-1)
        alone = (agreement > best[..., None] - PLAIN_LEAD).sum(-1) == 1
        telling = (~np.isnan(shapes)).sum(-1) >= PLAIN_SENSORS
        return np.where((best > PLAIN_MAC) & alone & telling, agreement.argmax(-1), -1)

    def without_spares(self, numbers: Places, places: Places) -> Places:
        """Modes above the model's are left out, unless they have only crossed its last."""
        last = self.n_modes - 1
        crossed = (places > last) & (places < self.crossing) & (numbers <= self.n_modes)
        places = places.copy()
        if crossed.any() and last not in places:
            places[crossed.argmax()] = last
        return np.where(places <= last, places, -1)

    def match(self, numbers: Places, frequencies: Array, shapes: Array) -> tuple[Places, Mask]:
        """Place one measurement's modes, and say which of them might as well be elsewhere."""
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
        return best, doubtful

    def _costs(self, frequencies: Array, shapes: Array) -> Array:
        """(slots, states, modes): how unlike each measured mode is to each possible one."""
        log_frequencies, possible = self.possible
        miss = np.log(frequencies)[:, None, None] - log_frequencies
        by_frequency = np.nan_to_num(miss**2 / (self.frequency_noise**2 + FREQUENCY_ERROR**2))
        by_shape, groups_seen = np.zeros_like(miss), np.zeros((len(miss), 1, 1))
        for group in self.groups.indices:
            measured = shapes[:, None, None, group]
            usable = ((~np.isnan(measured)).sum(-1) > 1) & np.nan_to_num(measured).any(-1)
            mismatch = 1 - mac(measured, possible[..., group])
            by_shape += usable * mismatch / (MAC_ERROR + 3 * self.shape_noise**2)
            groups_seen += usable
        # Drawings miss frequencies by more than shapes, so a shape may outvote its frequency.
        telling = ((~np.isnan(shapes)).sum(-1) > 2)[:, None, None]
        by_frequency = np.where(telling, np.minimum(by_frequency, 6), by_frequency)
        return by_frequency + by_shape / np.maximum(groups_seen, 1)


def _explain(n_modes: int, numbers: Places, places: Places, doubtful: Mask) -> str:
    used = places >= 0
    moved = used & (places != numbers - 1)
    parts = []
    if moved.any():
        pairs = zip(numbers[moved], places[moved] + 1, strict=True)
        listed = ", ".join(f"file mode {a} as model mode {b}" for a, b in pairs)
        parts.append(f"Modes were paired by frequency and shape: {listed}.")
    if not used.all():
        parts.append(
            f"Left out, as none of the model's {n_modes} modes: "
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


def _neighbours(places: Places, allowed: Mask) -> list[Places]:
    """Every pairing one allowed move or swap away."""
    found = []
    for slot, mode in zip(*np.nonzero(allowed), strict=True):
        holder = np.flatnonzero(places == mode)
        if mode != places[slot] and (places[slot] < 0 or allowed[holder, places[slot]].all()):
            other = places.copy()
            other[holder], other[slot] = places[slot], mode
            found.append(other)
    return found
