"""Surveys with numbered modes from set-ups, and messages on the modes that they lack."""

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.fieldwork.identification.bands import OVERLAP_TOP
from copula_vae.fieldwork.identification.faults import LEFT_OUT
from copula_vae.fieldwork.identification.merging import find_tracks, merge, unlinked
from copula_vae.fieldwork.identification.numbering import Numbering
from copula_vae.fieldwork.identification.result import Survey
from copula_vae.fieldwork.identification.settings import TRACKING
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.fieldwork.identification.twisting import twist_warning
from copula_vae.formats.records.source import NO_TIME
from copula_vae.physics.bridge import Bridge
from copula_vae.text import listing

SHAKING = "rms_m_s2"
NOTHING_FOUND = (
    "no modes were found, only noise{}. Check that the sensors are fixed to the bridge and on, "
    "and record for longer or under more traffic."
)


def make_survey(label: str, setups: dict[str, Setup], sensors: tuple[str, ...]) -> Survey:
    names, parts = list(setups), list(setups.values())
    if apart := unlinked([setup.channels for setup in parts]):
        raise InputError(
            f"{listing(names[i] for i in apart)} cannot be merged with {names[0]}, as they share "
            "no channel. Give the reference sensors the same heading in every set-up, and list "
            "them in any bridge file."
        )
    showing = [setup for setup in parts if setup.picks] or parts
    picks = merge([[one.on(setup.channels, sensors) for one in setup.picks] for setup in showing])
    times = [setup.start for setup in parts if not np.isnat(setup.start)]
    degrees = [setup.temperature for setup in parts if not np.isnan(setup.temperature)]
    temperature = float(np.mean(degrees)) if degrees else np.nan
    survey = Survey(label, setups, picks, min(times, default=NO_TIME), temperature, _notes(setups))
    survey.conditions = pd.DataFrame([setup.logged for setup in parts]).mean().dropna().to_dict()
    if levels := [
        one.rms_m_s2 for setup in parts for one in setup.health if one.status != LEFT_OUT
    ]:
        survey.conditions[SHAKING] = float(np.sqrt(np.mean(np.square(levels))))
    present = {one.channel for setup in parts for one in setup.health}
    if absent := [name for name in sensors if name not in present]:
        survey.messages.append(f"It has no channel for {listing(absent)}.")
    if not picks:
        tones = [tone for setup in parts for tone in setup.tones]
        survey.failure = NOTHING_FOUND.format(f" and tones at {_hertz(tones)}" if tones else "")
    return survey


def number_by_model(survey: Survey, numbering: Numbering, bridge: Bridge) -> None:
    rate = min(setup.rate for setup in survey.setups.values())
    survey.modes = numbering.number(survey.picks, rate / 2)
    if survey.modes:
        survey.messages += _explain_gaps(survey, numbering.healthy, rate)
        survey.warning = twist_warning(survey, bridge, numbering.healthy)
        survey.messages += filter(None, [survey.warning])
    elif survey.picks:
        survey.failure = (
            f"its modes, at {_hertz([one.frequency for one in survey.picks])}, match none of the "
            f"model's, at {_hertz(list(numbering.healthy))}. Check the rate, the channels' order "
            "and signs, and the bridge file."
        )


def number_by_tracks(surveys: list[Survey]) -> None:
    """Number the modes from the lowest, with the same numbers in every survey."""
    showing = [survey for survey in surveys if survey.picks]
    for number, track in enumerate(find_tracks([s.picks for s in showing], TRACKING.least_tracked)):
        for i, one in track.items():
            showing[i].modes[number] = one
    for survey in showing:
        if not survey.modes:
            survey.failure = "its modes match none in the other records. Identify it on its own."


def _notes(setups: dict[str, Setup]) -> list[str]:
    if len(setups) == 1:
        return [note for setup in setups.values() for note in setup.notes]
    notes = [f"Merged from {len(setups)} set-ups."]
    for name, setup in setups.items():
        notes += [f"{name}: {note}" for note in setup.notes]
        notes += [] if setup.picks else [f"{name}: no modes were found, only noise."]
    return notes


def _explain_gaps(survey: Survey, healthy: Array, rate: float) -> list[str]:
    gaps = [m for m in range(len(healthy)) if m not in survey.modes]
    messages = []
    if unreached := [m + 1 for m in gaps if healthy[m] > OVERLAP_TOP * rate]:
        messages.append(
            f"It is sampled too slowly, at {rate:.4g} Hz, for mode {listing(unreached)}. "
            f"Sample at {3 * healthy[-1]:.0f} Hz or more."
        )
    if unseen := [m + 1 for m in gaps if m + 1 not in unreached]:
        messages.append(f"Not found, and left as a gap: mode {listing(unseen)}.")
        highest = max(healthy[-1], *(one.frequency for one in survey.modes.values()))
        if others := [one.frequency for one in survey.unnumbered if one.frequency < highest]:
            messages.append(
                f"Modes at {_hertz(others)} match none of the model's. If they should, check "
                "the channels' order and signs, and the bridge file."
            )
    return messages


def _hertz(frequencies: list[float]) -> str:
    return listing(f"{frequency:.3g}" for frequency in frequencies) + " Hz"
