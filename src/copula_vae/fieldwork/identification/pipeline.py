"""`identify`: records in, measurements out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.errors import InputError
from copula_vae.fieldwork.identification.batch import (
    Job,
    Outcome,
    Progress,
    label_records,
    work_through,
)
from copula_vae.fieldwork.identification.loggers import simultaneous
from copula_vae.fieldwork.identification.merging import are_setups
from copula_vae.fieldwork.identification.numbering import Numbering
from copula_vae.fieldwork.identification.result import Identification, Survey, collect
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.fieldwork.identification.surveys import (
    make_survey,
    number_by_model,
    number_by_tracks,
)
from copula_vae.formats.records.conditions import TEMPERATURE, Conditions
from copula_vae.formats.records.source import RecordOptions
from copula_vae.formats.records.weather_log import read_conditions
from copula_vae.physics.bridge import Bridge
from copula_vae.text import listing, quote

MOST_CAUSES = 5  # that one error lists


class NoModes(InputError):
    """No record gave a mode. The spectra in `found` may show why."""

    def __init__(self, found: Identification) -> None:
        causes = list(found.rejected.values())
        more = [f"And {len(causes) - MOST_CAUSES:,} more."] * (len(causes) > MOST_CAUSES)
        super().__init__("\n".join(causes[:MOST_CAUSES] + more))
        self.found = found


def identify(
    records: Any,
    bridge: Bridge | None = None,
    *,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    merge: bool | None = None,
    conditions: str | PathLike[str] | None = None,
    temperature: str | None = None,
    timezone: str | None = None,
    cache: str | PathLike[str] | None = None,
    jobs: int | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    progress: Progress | None = None,
) -> Identification:
    """Find the modes in records of accelerations, with their damping and uncertainty.

    Args:
        records: A file, a folder, an array (samples, channels), a data frame or a dict of
            columns; or a list of those. Each is one survey, but for the files of loggers that
            ran at the same time.
        bridge: Its sensors name the channels, and its modes number those found. Without one,
            they are numbered from the lowest.
        rate: Samples a second, for records that have no times.
        channels: Names for the channels in order, in place of their own. "-" leaves one out.
        merge: Whether the records are set-ups of one survey. By default they are if they share
            some sensors, and each has others of its own.
        conditions: A table of the records' times and temperatures, or a weather log.
        temperature: The heading of the temperature to take, in that table or else in the records.
        timezone: Of the times that state none, such as Europe/Berlin.
        cache: A folder that keeps each file's result, so that a later call does only new files.
        jobs: Processes to use; by default one for each core.
        encoding: Of text files, such as cp1250.
        date_order: "dmy" or "mdy": how to read 01/02/2025.
        progress: Is called with the number of records done, and the number to do.

    Raises:
        InputError: If no record gives a mode. Otherwise bad ones are in the result's `rejected`.
    """
    _check(records, bridge, jobs)
    channels = channels.split(",") if isinstance(channels, str) else channels
    renamed = None if channels is None else tuple(str(name).strip() for name in channels)
    options = RecordOptions(rate, renamed, encoding, date_order, temperature, timezone)
    given, notes = label_records(records, [Path(conditions)] if conditions else [])
    known = [name for label, item in given.items() for name in _names(label, item)]
    table = read_conditions(Path(conditions), options, known) if conditions else None
    numbering = Numbering(bridge) if bridge else None
    expected = (float(numbering.healthy[0]), float(numbering.healthy[-1])) if numbering else None

    job, folder = Job(bridge, expected, options), Path(cache) if cache else None
    work = partial(
        work_through, job=job, folder=folder, jobs=jobs, progress=progress or (lambda *_: None)
    )
    sources = tuple(item.name for item in given.values() if isinstance(item, Path))
    outcomes, reused = work(given)
    outcomes = _with_loggers_joined(given, outcomes, merge, work, notes)
    failures = {label: why for label, why in outcomes.items() if isinstance(why, str)}
    groups: dict[str, dict[str, Setup]] = {}
    for label, setups in outcomes.items():
        if not isinstance(setups, str):
            names = _names(label, given[label])
            failures |= {f"{label}, {run}": why for run, why in setups[0].bad_runs.items()}
            groups |= _grouped(label, [_with_conditions(s, names, table, timezone) for s in setups])
    sensors = _sensors(groups, bridge)
    surveys = _surveys(_merged(groups, merge), sensors, bridge, numbering, failures)

    rejected = {label: f"{_source(label, given)}: {why}" for label, why in failures.items()}
    notes += table.notes if table else ()
    found = collect(
        surveys, sensors, bridge, rejected=rejected, reused=reused, sources=sources, notes=(*notes,)
    )
    if not found.labels:
        raise NoModes(found)
    return found


def _check(records: Any, bridge: Any, jobs: Any) -> None:
    if isinstance(records, Bridge) or not isinstance(bridge, Bridge | None):
        raise InputError("Give the records first and then a Bridge: identify(records, bridge).")
    if bridge and not bridge.sensors:
        raise InputError(f"{bridge.name} has no sensors. List them in the bridge file.")
    if jobs is not None and not (isinstance(jobs, int) and jobs > 0):
        raise InputError(f"--jobs cannot be {quote(jobs)}. Give a whole number from 1.")


def _with_loggers_joined(
    given: dict[str, Any],
    outcomes: dict[str, Outcome],
    merge: bool | None,
    work: Callable[[dict[str, Any]], tuple[dict[str, Outcome], int]],
    notes: list[str],
) -> dict[str, Outcome]:
    """One outcome in place of those of files that ran together. `given` gains their label."""
    groups, alike = simultaneous(given, outcomes, merge)
    for group in alike[-1:]:
        notes.append(
            f"{listing(group)} cover the same time under the same headings. If they are several "
            "loggers, name each file or its channels for its sensor, or pass --merge."
        )
    members = {f"{group[0]} to {group[-1]}": group for group in groups}
    files = {name: tuple(given[label] for label in group) for name, group in members.items()}
    names: dict[str, tuple[str, Outcome]] = {}
    for name, outcome in work(files)[0].items() if files else ():
        if isinstance(outcome, str):
            notes.append(f"{listing(members[name])} are not joined as one record: {outcome}")
        else:
            names |= dict.fromkeys(members[name], (name, outcome))
            given[name] = files[name]
    return dict(names.get(label, (label, outcome)) for label, outcome in outcomes.items())


def _names(label: str, given: Any) -> list[str]:
    """Those by which a table of conditions may know a record."""
    if isinstance(given, tuple):
        return [name for path in given for name in (path.stem, path.name)]
    return [label, label + given.suffix, given.name] if isinstance(given, Path) else [label]


def _with_conditions(
    setup: Setup, names: list[str], table: Conditions | None, timezone: str | None
) -> Setup:
    if not table:
        return setup
    start, readings, warning = table.of(names, setup.start, setup.zone, timezone)
    degrees = readings.pop(TEMPERATURE, np.nan)
    degrees = setup.temperature if np.isnan(degrees) else degrees
    notes = [*setup.notes, *filter(None, [warning])]
    if np.isnan(degrees) and TEMPERATURE in table.readings:
        notes.append("The table of conditions has no temperature for it.")
    return replace(setup, start=start, temperature=degrees, logged=readings, notes=tuple(notes))


def _grouped(label: str, setups: list[Setup]) -> dict[str, dict[str, Setup]]:
    """A file's surveys. Its runs are one each, unless their sensors show them to be set-ups."""
    if len(setups) == 1 and not setups[0].bad_runs:
        return {label: {label: setups[0]}}
    named = {f"{label}, {s.run or f'set-up {i}'}": s for i, s in enumerate(setups, 1)}
    if all(setup.run for setup in setups) and not are_setups([s.channels for s in setups]):
        return {name: {name: setup} for name, setup in named.items()}
    return {label: named}


def _sensors(groups: dict[str, dict[str, Setup]], bridge: Bridge | None) -> tuple[str, ...]:
    if bridge:
        return tuple(sensor.label for sensor in bridge.sensors)
    names = (name for group in groups.values() for s in group.values() for name in s.channels)
    return tuple(dict.fromkeys(names))


def _merged(groups: dict[str, dict[str, Setup]], merge: bool | None) -> dict[str, dict[str, Setup]]:
    """The set-ups of each survey, by its label."""
    every = {name: setup for group in groups.values() for name, setup in group.items()}
    if merge is None:
        merge = are_setups([setup.channels for setup in every.values()])
    if not merge or len(groups) < 2:
        return groups
    first, *_, last = groups
    return {f"{first} to {last}": every}


def _surveys(
    groups: dict[str, dict[str, Setup]],
    sensors: tuple[str, ...],
    bridge: Bridge | None,
    numbering: Numbering | None,
    failures: dict[str, str],
) -> list[Survey]:
    """The surveys, numbered. Those that give no modes are added to `failures`."""
    surveys = []
    for label, setups in groups.items():
        try:
            surveys.append(make_survey(label, setups, sensors))
        except InputError as error:
            failures[label] = str(error)
    if bridge and numbering:
        for survey in surveys:
            number_by_model(survey, numbering, bridge)
    else:
        number_by_tracks(surveys)
    failures |= {s.label: " ".join([s.failure, *s.messages]) for s in surveys if s.failure}
    return surveys


def _source(label: str, given: dict[str, Any]) -> str:
    return str(given[label]) if isinstance(given.get(label), Path) else label
