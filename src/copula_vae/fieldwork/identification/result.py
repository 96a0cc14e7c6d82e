"""What `identify` returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements


@dataclass
class Survey:
    """One file, or several set-ups merged. Its picks are laid out on all the sensors."""

    label: str
    setups: dict[str, Setup]  # by label
    picks: list[Pick]
    timestamp: np.datetime64
    temperature: float  # °C
    messages: list[str]
    modes: dict[int, Pick] = field(default_factory=dict)  # the picks that have a number, from 0
    conditions: dict[str, float] = field(default_factory=dict)
    warning: str = ""  # what a diagnosis of its modes should be told too
    failure: str = ""  # why it has no modes

    @property
    def unnumbered(self) -> list[Pick]:
        return [one for one in self.picks if all(one is not mode for mode in self.modes.values())]


@dataclass(frozen=True, kw_only=True)
class Identification(Measurements):
    """`Measurements` that were identified from records, and can be diagnosed as they are.

    Attributes:
        sensors: The headings of the shapes' last axis.
        messages: For each measurement, its bad channels and its gaps, or "".
        rejected: For each record that gave no modes, why.
        reused: How many records were not done again, as the cache had them.
    """

    sensors: tuple[str, ...]
    messages: tuple[str, ...]
    reused: int
    bridge: Bridge | None = field(repr=False)
    surveys: tuple[Survey, ...] = field(repr=False)  # also those with no modes, for the page

    @cached_property
    def by_label(self) -> dict[str, Survey]:
        return {survey.label: survey for survey in self.surveys}


def collect(
    surveys: list[Survey], sensors: tuple[str, ...], bridge: Bridge | None, **others: object
) -> Identification:
    """The surveys' modes as arrays. `others` are the remaining fields."""
    good = [survey for survey in surveys if survey.modes]
    count = bridge.n_modes if bridge else max((max(s.modes) + 1 for s in good), default=0)
    numbers = np.full((4, len(good), count), np.nan)
    shapes = np.full((len(good), count, len(sensors)), np.nan)
    for i, survey in enumerate(good):
        for m, one in survey.modes.items():
            shapes[i, m], shape_sd = shape_of(one, bridge)
            numbers[:, i, m] = one.frequency, one.frequency_sd, one.damping, shape_sd
    logged = pd.DataFrame([survey.conditions for survey in good]).dropna(axis=1, how="all")
    return Identification(
        labels=tuple(survey.label for survey in good),
        mode_numbers=tuple(range(1, count + 1)),
        frequencies=numbers[0],
        frequency_sd=numbers[1],
        damping=numbers[2],
        shape_sd=numbers[3],
        shapes=shapes,
        temperatures=np.array([survey.temperature for survey in good], float),
        timestamps=np.array([survey.timestamp for survey in good], "datetime64[s]"),
        conditions={name: np.array(values) for name, values in logged.items()},
        rejected_at={
            survey.label: (sum(bool(s.modes) for s in surveys[:row]), str(survey.timestamp))
            for row, survey in enumerate(surveys)
            if not survey.modes
        },
        sensors=sensors,
        messages=tuple(" ".join(survey.messages) for survey in good),
        bridge=bridge,
        surveys=tuple(surveys),
        **others,  # type: ignore[arg-type]
    )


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
