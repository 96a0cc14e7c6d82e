"""What `identify` returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from copula_vae.fieldwork.identification.surveys import Survey, shape_of
from copula_vae.formats.picks import Position
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements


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
    positions: dict[str, Position] = field(repr=False)  # for the page, if there is no bridge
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
