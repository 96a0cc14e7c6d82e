"""Gives identified modes the model's numbers. The model never alters a mode's values.

A record's modes come unnumbered, with some missing and some that the model lacks. They are
compared with the model in many states, sound and badly damaged, and at many overall stiffnesses.
The state that explains most of them, most closely, gives the numbers.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, compress

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from copula_vae.arrays import Array, Indices
from copula_vae.fieldwork.identification.bands import OVERLAP_TOP
from copula_vae.fieldwork.identification.merging import AT_REST
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.poles import localised
from copula_vae.fieldwork.identification.setups import Expected
from copula_vae.fieldwork.identification.surveys import Survey, in_hertz, macs_of
from copula_vae.formats.picks import Choice
from copula_vae.formats.records.axes import axis_read
from copula_vae.inference.diagnosis.matching import Matcher, MatchSettings, States
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac
from copula_vae.text import listing

SPARE_MODES = 3  # so that a higher mode is not passed off as one that was not excited
# With no numbers to fall back on, a frequency may be far out, but a shape must agree.
SETTINGS = MatchSettings(
    frequency_error=0.04,
    mac_error=0.04,
    max_cost=12.0,
    tail_freedom=3,
    min_mac=0.7,
    close=0.08,
    scales=tuple(np.linspace(-0.4, 0.4, 17)),
)
# A damaged state's mode takes the number of another healthy mode if that is this near in log
# frequency, and its MAC with that is this high and gains this much.
CROSSING_REACH, CROSSING_MAC, CROSSING_GAIN = 0.24, 0.9, 0.6
EVENLY_MIXED = 0.6  # two modes are, if exchanging their numbers loses less than this in MAC
DEPTHS = (0.5, 0.25, 0.1)  # stiffness factors that each zone is tried at
REACHES = (0.35, 0.65, 0.95)  # shares of the way to its worst that any other part is tried at
LOCAL_KINDS = ("support", "pier", "bearing", "joint")  # the whole only scales the frequencies
TAIL = 1e-6  # of a prior, beyond its worst
MOST_SINGLE, MIXED, ZONES_IN_A_MIX = 96, 48, 2.5
SINGLE_COST, MIXED_COST = 6.0, 9.0  # like χ²: about -2 log of their chances
REPEATED = 0.005  # share of the frequency within which a record gives modes localised shapes
UNSEEN = 1e-6  # share of the largest reading of any mode, under which one is only rounding
# A twisting mode may have taken a bending mode's number if it lies:
ABOVE_MODEL = 1.25  # times the model's frequency: more than drawings usually miss by
ABOVE_OTHERS = 1.12  # times the other modes' ratio, as damage only lowers a mode
TWIN_FREQUENCY, TWIN_MAC = 0.15, 0.9  # or this near to a mode with no number


class Numbering:
    def __init__(self, bridge: Bridge) -> None:
        wider = bridge.with_spare_modes(SPARE_MODES)
        self._bridge, self._states = bridge, _likely_states(wider)
        frequencies, shapes, costs = self._states
        self._is_unseen = np.abs(shapes).max(-1) == 0  # as a twist is by sensors on the axis
        out_of_reach = np.where(self._is_unseen, 1e-9, frequencies)
        self._matcher = Matcher(wider, States(out_of_reach, shapes, costs), SETTINGS)
        self.healthy = frequencies[0, : bridge.n_modes]  # Hz

    @property
    def expected(self) -> Expected:
        sizes = np.abs(self._states.shapes[0])
        moves = sizes > AT_REST * sizes.max(1, keepdims=True)
        spans = connected_components(moves.T @ moves)[1]
        # A sensor that no mode moves, as on a support, is held against the largest span.
        spans[~moves.any(0)] = np.bincount(spans, moves.any(0)).argmax()
        by_sensor = {
            s.label: int(span) for s, span in zip(self._bridge.sensors, spans, strict=True)
        }
        return Expected(float(self.healthy[0]), float(self.healthy[-1]), by_sensor)

    def match(self, picks: Sequence[Pick], highest: float) -> dict[int, Pick]:
        """The picks by the model's modes, from 0. A mode above `highest` Hz could be an alias."""
        if not picks:
            return {}
        frequencies = np.array([one.frequency for one in picks])
        shapes = np.array([one.shape for one in picks])
        match = self._matcher.match(frequencies, shapes, np.full(len(picks), -1), highest)
        numbers = self._healthy_numbers(match.state)[match.places]
        kept = np.flatnonzero((match.places >= 0) & (numbers < len(self.healthy)))
        found = {int(numbers[k]): picks[k] for k in kept.tolist()}
        return self._mixed_in_order(found) if self._bridge.is_tracked else found

    def _mixed_in_order(self, found: dict[int, Pick]) -> dict[int, Pick]:
        """Two modes that fill two spans alike go by frequency, or noise would number them."""
        macs = {one: macs_of(one, self._bridge) for one in found.values()}
        for a, b in combinations(sorted(found), 2):
            first, second = macs[found[a]], macs[found[b]]
            loss = first[a] + second[b] - first[b] - second[a]
            if found[a].frequency > found[b].frequency and loss < EVENLY_MIXED:
                found[a], found[b] = found[b], found[a]
        return found

    def number(self, survey: Survey, choices: Sequence[Choice]) -> None:
        """Number a survey's modes, and explain those that are missing, left out or in doubt."""
        rate = min(setup.rate for setup in survey.setups.values())
        survey.number(self.match(survey.picks, rate / 2), choices)
        for one in survey.unnumbered:
            survey.left_out.setdefault(one, self._why_unnumbered(one, survey))
        if survey.modes:
            survey.messages += self._explain_gaps(survey, rate)
            survey.warning = f"{survey.warning} {self._twist_warning(survey)}".strip()
        elif survey.picks:
            survey.failure = (
                f"its modes, at {in_hertz(one.frequency for one in survey.picks)}, match none of "
                f"the model's, at {in_hertz(self.healthy)}. Check the rate, the channels' order "
                "and signs, and the bridge file."
            )

    def _healthy_numbers(self, state: int) -> Indices:
        """The healthy mode that each of a state's modes is, where damage has made them cross."""
        frequencies, shapes, _ = self._states
        alike = mac(shapes[state][:, None], shapes[0])
        alike[np.ix_(self._is_unseen[state], self._is_unseen[0])] = 1
        near = np.abs(np.log(frequencies[state][:, None] / frequencies[state])) < CROSSING_REACH
        crossing = np.where(near & (alike > CROSSING_MAC), CROSSING_GAIN, np.inf)
        np.fill_diagonal(crossing, 0)
        return linear_sum_assignment(crossing - alike)[1]

    def _why_unnumbered(self, one: Pick, survey: Survey) -> str:
        macs = np.nan_to_num(macs_of(one, self._bridge), nan=1)  # no shape: the frequency decides
        alike = np.flatnonzero(macs >= SETTINGS.min_mac)
        if not len(alike):
            why = f"Its shape is like none of the model's modes: its best MAC is {macs.max():.2f}."
            more = " It lies above them all: list more modes in the bridge file to use it."
            return why + more * bool(one.frequency > self.healthy[-1])
        m = int(alike[np.abs(np.log(self.healthy[alike] / one.frequency)).argmin()])
        if m in survey.modes:
            hz = survey.modes[m].frequency
            return f"It is most like mode {m + 1}, but that number went to the one at {hz:.3g} Hz."
        return f"It is like mode {m + 1}, but too far from the model's {self.healthy[m]:.3g} Hz."

    def _explain_gaps(self, survey: Survey, rate: float) -> Iterator[str]:
        gaps = [m for m in range(len(self.healthy)) if m not in survey.modes]
        if unreached := [m + 1 for m in gaps if self.healthy[m] > OVERLAP_TOP * rate]:
            yield (
                f"It is sampled too slowly, at {rate:.4g} Hz, for mode {listing(unreached)}. "
                f"Sample at {3 * self.healthy[-1]:.0f} Hz or more."
            )
        if missed := [m + 1 for m in gaps if m + 1 not in unreached]:
            yield f"Not found, and left as a gap: mode {listing(missed)}."
            highest = max(self.healthy[-1], *(one.frequency for one in survey.modes.values()))
            if others := [one.frequency for one in survey.unnumbered if one.frequency < highest]:
                yield (
                    f"Modes at {in_hertz(others)} match none of the model's. If they should, check "
                    "the channels' order and signs and the bridge file, or number them with "
                    "--picks."
                )

    def _twist_warning(self, survey: Survey) -> str:
        """Vertical sensors with no place across the deck may stand on an edge, and see it twist."""
        sensors = self._bridge.sensors
        is_vertical = np.array([axis_read(sensor, self._bridge) == "z" for sensor in sensors])
        if any(s.y is not None or s.dof for s in compress(sensors, is_vertical)):
            return ""
        ratios = {m: one.frequency / self.healthy[m] for m, one in survey.modes.items()}
        doubtful = listing(
            f"mode {m + 1} at {one.frequency:.3g} Hz (the model's is at {self.healthy[m]:.3g})"
            for m, one in survey.modes.items()
            if m not in survey.chosen and is_vertical[np.abs(self._states.shapes[0, m]).argmax()]
            if _is_too_high(m, ratios) or _has_twin(one, survey)
        )
        return doubtful and (
            f"May be twisting modes, not bending ones: {doubtful}. A line of sensors cannot tell "
            "the two apart. Check with a sensor on the other edge of the deck before you trust a "
            "diagnosis."
        )


def _is_too_high(mode: int, ratios: dict[int, float]) -> bool:
    others = [ratio for m, ratio in ratios.items() if m != mode]
    usual = max(1.0, float(np.median(others))) if others else np.inf
    return ratios[mode] > min(ABOVE_MODEL, ABOVE_OTHERS * usual)


def _has_twin(one: Pick, survey: Survey) -> bool:
    """Whether a mode with no number has the same shape, and a frequency that could serve too."""
    return np.isfinite(one.shape).sum() > 1 and any(
        abs(np.log(other.frequency / one.frequency)) < TWIN_FREQUENCY
        and mac(one.shape, np.nan_to_num(other.shape)) > TWIN_MAC
        for other in survey.unnumbered
    )


def _likely_states(bridge: Bridge) -> States:
    random, healthy = np.random.default_rng(0), bridge.unchanged_state.numpy()
    zones = np.concatenate([1 - (1 - depth) * np.eye(bridge.n_zones) for depth in DEPTHS])
    zones = zones[random.permutation(len(zones))[:MOST_SINGLE]]
    hit = random.random((MIXED, bridge.n_zones)) < min(0.5, ZONES_IN_A_MIX / bridge.n_zones)
    mixed = np.where(hit, min(DEPTHS) ** random.random(hit.shape), 1.0)
    others = _other_changes(bridge, healthy)

    states = np.tile(healthy, (1 + len(zones) + MIXED, 1))
    states[1:, : bridge.n_zones] = np.concatenate([zones, mixed])
    counts = 1, len(zones), MIXED, len(others)
    costs = np.repeat([0, SINGLE_COST, MIXED_COST, SINGLE_COST], counts)
    states = np.vstack([states, *others])
    # So few states would not repay a reduced basis.
    frequencies, shapes = bridge.modes_at(torch.from_numpy(states), exact=True)
    return States(frequencies.numpy(), _as_recorded(frequencies.numpy(), shapes.numpy()), costs)


def _as_recorded(frequencies: Array, shapes: Array) -> Array:
    """The states' shapes. A solver mixes repeated modes, where a record gives a span each."""
    shapes, is_apart = shapes.copy(), np.abs(np.diff(np.log(frequencies))) > REPEATED
    for state in np.flatnonzero(~is_apart.all(1)):
        for group in np.split(shapes[state], np.flatnonzero(is_apart[state]) + 1):
            if 1 < len(group) <= shapes.shape[-1]:
                turned = localised(group)
                group[:] = turned[linear_sum_assignment(-np.abs(group @ turned.T))[1]]
    return shapes * (np.abs(shapes) > UNSEEN * np.abs(shapes).max((1, 2), keepdims=True))


def _other_changes(bridge: Bridge, healthy: Array) -> list[Array]:
    """Each support, pier, bearing or joint changed on its own, and all of a kind together."""
    tails = torch.tensor([[TAIL], [1 - TAIL]], dtype=torch.float64).expand(2, len(healthy))
    lowest, highest = bridge.joint_prior.icdf(tails).numpy() - healthy
    worst = np.where(-lowest > highest, lowest, highest)
    changed = []
    for kind in LOCAL_KINDS:
        own = np.array([unknown.kind == kind for unknown in bridge.unknowns])
        changed += [*np.eye(len(own))[own], *[own] * int(own.sum() > 1)]
    return [healthy + reach * worst * which for which in changed for reach in REACHES]
