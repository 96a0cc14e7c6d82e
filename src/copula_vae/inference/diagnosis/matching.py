"""Assigns measured modes to a model's, by frequency and MAC, when the bridge's state is unknown.

The assignment and the state are chosen together, from a list of states. Costs are on the scale of
χ². A pair's *gain* is what it costs less than leaving that measured mode unpaired.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.observation.tracking import TrackedBridge

Places = Indices  # for each measured mode, a model mode from 0, or -1 for none


@dataclass(frozen=True)
class MatchSettings:
    frequency_error: float  # what a model may miss one frequency by, as a share, beyond the noise
    mac_error: float  # and likewise 1 - MAC
    max_cost: float  # a pair that costs more is no match
    tail_freedom: float  # of Student's t for a frequency's error; few let one be far out
    max_frequency_cost: float = np.inf  # where there is a shape, which may then outvote it
    min_mac: float = 0.0  # under this, no frequency makes a match
    close: float = 0.0  # modes this near in log frequency may mix their shapes
    mixing_cost: float = 1.5  # of a shape wholly turned into its neighbour's, so unmixed ones win
    scales: tuple[float, ...] = (0.0,)  # logarithms of the factors tried on all frequencies
    scale_error: float = 0.12  # the sd of that logarithm, as drawings miss the overall stiffness
    claim_bonus: float = 1.5  # for keeping a file's own number, which so wins a near tie
    ambiguous_within: float = 2.0  # just over that, so that a win by the bonus alone is reported
    shortlist: int = 8  # states that are assigned in full; an upper bound ranks the rest


class States(NamedTuple):
    """The modes of some states of a bridge. The healthy state is the first."""

    frequencies: Array  # (states, modes), Hz
    shapes: Array  # (states, modes, sensors)
    costs: Array  # (states,): -2 log of each one's prior odds


class Match(NamedTuple):
    places: Places
    state: int
    rivals: list[Places]  # other assignments that fit about as well


@dataclass(frozen=True)
class Matcher:
    bridge: Bridge  # with as many modes as the states have
    states: States
    settings: MatchSettings

    def match(
        self, frequencies: Array, shapes: Array, claimed: Places, highest: float = np.inf
    ) -> Match:
        """Place `frequencies` (measured,) and `shapes` (measured, sensors); either may hold NaN.

        `claimed` has the places that a file gives. No mode goes to one above `highest` Hz.
        """
        settings, noise = self.settings, np.array(self.bridge.noise.frequency)
        gains = np.maximum(settings.max_cost - self._costs(frequencies, shapes), 0)
        gains *= self.states.frequencies[0] < highest
        is_claimed = claimed[:, None] == np.arange(len(noise))
        if settings.min_mac:  # a shape that fits nothing there voids the claim
            is_claimed &= gains.any(0)
            claimed = np.where(is_claimed.any(1), claimed, -1)
        possible = gains.any(0) | is_claimed
        if (possible == is_claimed).all():
            return Match(claimed, 0, [])
        gains += settings.claim_bonus * is_claimed
        scale_costs = (np.array(settings.scales) / settings.scale_error) ** 2
        priors = (scale_costs[:, None] + self.states.costs).ravel()

        def totals(places: Places) -> Array:
            return gains[:, places >= 0, places[places >= 0]].sum(1) - priors

        def score(places: Places) -> float:
            # A file's modes are expected in order of frequency, to within their noise.
            is_ordered = is_claimed.any() and not self.bridge.is_tracked
            disorder = _disorder(frequencies, places, noise) if is_ordered else 0.0
            return float(totals(places).max() - disorder)

        bounds = np.minimum(gains.max(1).sum(1), gains.max(2).sum(1)) - priors
        shortlist = np.argsort(-bounds)[: settings.shortlist]
        best = max([claimed, *(_assign(gains[state]) for state in shortlist)], key=score)
        while True:  # a local search, which also finds the runners-up
            top, others = score(best), [(score(p), p) for p in _neighbours(best, possible)]
            value, other = max(others, key=lambda pair: pair[0], default=(top, best))
            if value <= top + 1e-9:
                break
            best = other
        rivals = [other for value, other in others if value > top - settings.ambiguous_within]
        return Match(best, int(totals(best).argmax()) % len(self.states.costs), rivals)

    def _costs(self, frequencies: Array, shapes: Array) -> Array:
        """(scales × states, measured, modes)"""
        settings, freedom = self.settings, self.settings.tail_freedom
        misses = np.log(frequencies[:, None] / self.states.frequencies[:, None])
        misses = misses - np.reshape(settings.scales, (-1, 1, 1, 1))
        misses /= np.hypot(settings.frequency_error, self.bridge.noise.frequency)
        costs = np.nan_to_num((freedom + 1) * np.log1p(misses**2 / freedom))
        has_shape = np.isfinite(shapes).sum(-1, keepdims=True) > 2
        costs = np.minimum(costs, np.where(has_shape, settings.max_frequency_cost, np.inf))
        return np.concatenate(costs + self._shape_costs(shapes))

    def _shape_costs(self, shapes: Array) -> Array:
        """(states, measured, modes): the mean over the types of sensor that read a shape."""
        settings, total, counted = self.settings, np.zeros(1), np.zeros(1)
        error = settings.mac_error + 3 * np.square(self.bridge.noise.shape)
        for group in self.bridge.sensor_groups:
            sensors = [s for s in group if np.isfinite(shapes[:, s]).any()]
            measured, model = shapes[:, None, sensors], self.states.shapes[:, None][..., sensors]
            alone = mixed = mac(measured, model)
            if isinstance(self.bridge, TrackedBridge):
                tracker, count = self.bridge.tracker, len(error)
                # A faint mode's shape is noise, so only a near frequency makes a match with it.
                alone = np.where(tracker.is_faint[:count].numpy(), settings.min_mac, alone)
                mixed = (alone @ tracker.may_mix[:count, :count].numpy()).clip(max=1)
            elif settings.close:
                mixed = alone + np.max(
                    [mac(measured, self._mixed_in(model, s)) for s in (-1, 1)], 0
                )
            costs = (1 - np.minimum(mixed, 1)) / error + settings.mixing_cost * (mixed - alone)
            usable = (np.isfinite(measured).sum(-1) > 1) & np.nan_to_num(measured).any(-1)
            total = total + usable * np.where(mixed < settings.min_mac, settings.max_cost, costs)
            counted = counted + usable
        return total / np.maximum(counted, 1)

    def _mixed_in(self, shapes: Array, side: int) -> Array:
        """The neighbouring mode's shape, less its part along each mode's; zero unless close."""
        logs, other = np.log(self.states.frequencies), np.roll(shapes, side, -2)
        close = np.abs(np.roll(logs, side, -1) - logs) < self.settings.close
        along = (other * shapes).sum(-1) / ((shapes**2).sum(-1) + 1e-300)
        added = other - along[..., None] * shapes
        differs = (added**2).sum(-1) > self.settings.mac_error * (other**2).sum(-1)
        return added * (close[:, None] & differs)[..., None]


def _disorder(frequencies: Array, places: Places, noise: Array) -> float:
    """The χ² of any falls in frequency from one place to the next."""
    slots = np.argsort(places)[(places < 0).sum() :]
    falls = -np.diff(np.log(frequencies[slots])) / noise[places[slots[1:]]]
    return float(np.nansum(np.maximum(falls, 0) ** 2) / 2)


def _assign(gains: Array) -> Places:
    """The linear assignment with the most gain, from `gains` (measured, modes)."""
    places = np.where(gains.any(1), gains.argmax(1), -1)
    if len(set(places[places >= 0])) < (places >= 0).sum():
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        slots, modes = linear_sum_assignment(-gains)
        places[:] = -1
        places[slots] = np.where(gains[slots, modes] > 0, modes, -1)
    return places


def _neighbours(places: Places, allowed: Mask) -> list[Places]:
    """Every assignment that is one allowed move or swap away."""
    found = []
    for slot, mode in zip(*np.nonzero(allowed), strict=True):
        holder = np.flatnonzero(places == mode)
        if mode != places[slot] and (places[slot] < 0 or allowed[holder, places[slot]].all()):
            other = places.copy()
            other[holder], other[slot] = places[slot], mode
            found.append(other)
    return found
