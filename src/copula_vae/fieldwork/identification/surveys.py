"""A survey's modes from its set-ups, and their numbers where no model gives them."""

from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.fieldwork.identification.merging import find_tracks, merge, unlinked
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.setups import LEFT_OUT, Setup
from copula_vae.formats.picks import Choice
from copula_vae.formats.records.source import NO_TIME
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac
from copula_vae.text import listing

# The share of its frequency within which a line of the picks finds its mode. Without a limit, it
# would seize another mode from a record in which its own was not excited.
PICK_REACH = 0.08
LEAST_TRACKED = 0.25  # share of the surveys that must show a mode, when no model numbers them


class Survey:
    """One file, or several set-ups merged. Its picks are laid out on all the sensors.

    `spans` has every sensor's label, with one number for those that move together.
    """

    def __init__(self, label: str, setups: dict[str, Setup], spans: dict[str, int]) -> None:
        names, parts, sensors = list(setups), list(setups.values()), tuple(spans)
        if apart := unlinked([setup.channels for setup in parts]):
            raise InputError(
                f"{listing(names[i] for i in apart)} cannot be merged with {names[0]}, as they "
                "share no channel. Give the reference sensors the same heading in every set-up, "
                "and list them in any bridge file."
            )
        self.label, self.setups = label, setups
        laid_out = [[one.on(s.channels, sensors) for one in s.picks] for s in parts if s.picks]
        self.picks = merge(laid_out, np.array([*spans.values()]))
        self.modes: dict[int, Pick] = {}  # the picks that have a number, from 0
        self.chosen: dict[int, Pick] = {}  # those that the engineer numbered
        self.left_out: dict[Pick, str] = {}  # the others, each with the reason
        self.messages = _notes(setups, sensors)
        self.warning = ""  # what a diagnosis of its modes should be told too
        self.failure = "" if self.picks else _only_noise(parts)  # why it has no modes

        self.timestamp = min((s.start for s in parts if not np.isnat(s.start)), default=NO_TIME)
        degrees = [setup.temperature for setup in parts if not np.isnan(setup.temperature)]
        self.temperature = float(np.mean(degrees)) if degrees else np.nan  # °C
        self.conditions = pd.DataFrame([s.logged for s in parts]).mean().dropna().to_dict()
        if levels := [one.rms_m_s2 for s in parts for one in s.health if one.status != LEFT_OUT]:
            self.conditions["rms_m_s2"] = float(np.sqrt(np.mean(np.square(levels))))

    @property
    def unnumbered(self) -> list[Pick]:
        return [one for one in self.picks if one not in self.modes.values()]

    def choose(self, choices: Sequence[Choice]) -> None:
        """Give each line of the engineer's picks its nearest mode, to number or to leave out."""
        wanted, found = ([one.frequency for one in each] for each in (choices, self.picks))
        apart = np.abs(np.array(found) / np.array(wanted)[:, None] - 1)
        # A concave cost, so that a line whose mode is absent cannot push another off its own.
        pairs = zip(*linear_sum_assignment(np.sqrt(np.minimum(apart, PICK_REACH))), strict=True)
        for line, k in sorted(pairs, key=lambda pair: apart[pair]):
            if apart[line, k] >= PICK_REACH:
                break
            if (mode := choices[line].mode) is None:
                self.left_out[self.picks[k]] = "The picks leave it out."
            else:
                self.chosen.setdefault(mode, self.picks[k])
        self.picks = [one for one in self.picks if one not in self.left_out]

    def number(self, automatic: dict[int, Pick], choices: Sequence[Choice]) -> None:
        """Set `modes`. A number that the picks give is their mode's or a gap, never another's."""
        reserved = {choice.mode: choice.frequency for choice in choices if choice.mode is not None}
        free = {m: one for m, one in automatic.items() if one not in self.chosen.values()}
        for m in reserved.keys() & free.keys():
            why = f"The picks keep number {m + 1} for the mode near {reserved[m]:g} Hz."
            self.left_out[free.pop(m)] = why
        self.modes = dict(sorted((free | self.chosen).items()))
        self.warning = " ".join(
            f"The picks put mode {m + 1} near {reserved[m]:g} Hz, but no mode is within "
            f"{PICK_REACH:.0%}."
            for m in sorted(reserved.keys() - self.chosen.keys())
        )


def number_by_tracks(surveys: list[Survey], choices: Sequence[Choice], sensors: int) -> None:
    """Number the modes from the lowest, with the same numbers in every survey."""
    showing = [survey for survey in surveys if survey.picks]
    free = [[one for one in s.picks if one not in s.chosen.values()] for s in showing]
    found = find_tracks(free, np.zeros(sensors, int))
    tracks = [track for track in found if len(track) >= LEAST_TRACKED * len(free)]
    numbers = (m for m in count() if m not in {choice.mode for choice in choices})
    numbered = list(zip(numbers, tracks, strict=False))
    for i, survey in enumerate(showing):
        survey.number({m: track[i] for m, track in numbered if i in track}, choices)
        survey.left_out |= dict.fromkeys(survey.unnumbered, "Too few records show it.")
        if not survey.modes:
            survey.failure = "its modes match none in the other records. Identify it on its own."


def macs_of(one: Pick, bridge: Bridge) -> Array:
    """Its MAC with each of the healthy model's modes, in the worst group of sensors, or NaN."""
    shape, model = shape_of(one, bridge)[0], bridge.healthy_modes().shapes.numpy()
    groups = [
        list(group) for group in bridge.sensor_groups if np.isfinite(shape[list(group)]).any()
    ]
    macs = [mac(shape[group], model[:, group]) for group in groups]
    return np.min(macs, 0) if macs else np.full(bridge.n_modes, np.nan)


def shape_of(one: Pick, bridge: Bridge | None) -> tuple[Array, float]:
    """The readings, and their rms sd as a share of the largest, in the least sure group.

    A lone reading of its type is no shape.
    """
    shape, shares = np.full(len(one.shape), np.nan), []
    for group in bridge.sensor_groups if bridge else (range(len(shape)),):
        seen = [s for s in group if np.isfinite(one.shape[s])]
        if len(seen) > 1 and one.shape[seen].any():
            shape[seen] = one.shape[seen]
            shares.append(np.sqrt((one.shape_sd[seen] ** 2).mean()) / np.abs(shape[seen]).max())
    return shape, max(shares, default=np.nan)


def in_hertz(frequencies: Iterable[float]) -> str:
    return listing(f"{frequency:.3g}" for frequency in frequencies) + " Hz"


def _notes(setups: dict[str, Setup], sensors: tuple[str, ...]) -> list[str]:
    notes = [note for setup in setups.values() for note in setup.notes]
    if len(setups) > 1:
        notes = [f"Merged from {len(setups)} set-ups."]
        for name, setup in setups.items():
            notes += [f"{name}: {note}" for note in setup.notes]
            notes += [] if setup.picks else [f"{name}: no modes were found, only noise."]
    present = {one.channel for setup in setups.values() for one in setup.health}
    if absent := [name for name in sensors if name not in present]:
        notes.append(f"It has no channel for {listing(absent)}.")
    return notes


def _only_noise(setups: list[Setup]) -> str:
    tones = [tone for setup in setups for tone in setup.tones]
    found = f"noise and tones at {in_hertz(tones)}" if tones else "noise"
    return (
        f"no modes were found, only {found}. Check that the sensors are fixed to the bridge and "
        "on, and record for longer or under more traffic."
    )
