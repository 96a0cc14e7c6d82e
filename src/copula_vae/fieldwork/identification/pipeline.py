"""`identify`: records in, measurements out."""

from collections.abc import Callable, Sequence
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
    setups_in,
    simultaneous,
    work_through,
)
from copula_vae.fieldwork.identification.merging import are_setups
from copula_vae.fieldwork.identification.numbering import Numbering
from copula_vae.fieldwork.identification.result import Identification, collect
from copula_vae.fieldwork.identification.setups import Setup
from copula_vae.fieldwork.identification.surveys import Survey, number_by_tracks
from copula_vae.formats.picks import Choice, positions_of, read_picks, read_positions
from copula_vae.formats.records.source import RecordOptions
from copula_vae.formats.records.weather_log import TEMPERATURE, Conditions, read_conditions
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.tracking import tracked
from copula_vae.text import listing, quote

MOST_CAUSES = 5  # that one error lists
MOST_MODES = 200  # that the picks may number, with no bridge

Groups = dict[str, dict[str, Setup]]  # by each survey's label, its set-ups by theirs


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
    picks: str | PathLike[str] | None = None,
    positions: str | PathLike[str] | None = None,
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
        picks: A table of `frequency_hz` and `mode`. In each record, the mode nearest to that
            frequency takes that number, or is left out if it is `none`.
        positions: With no bridge, a table of `sensor`, `x`, `y` and `z` to draw the modes on.
        cache: A folder that keeps each file's result, so that a later call does only new files.
        jobs: Processes to use; by default one for each core.
        encoding: Of text files, such as cp1250.
        date_order: "dmy" or "mdy": how to read 01/02/2025.
        progress: Is called with the number of records done, and the number to do.

    Raises:
        InputError: If no record gives a mode. Otherwise bad ones are in the result's `rejected`.
    """
    _check(records, bridge, jobs, positions)
    bridge = bridge and tracked(bridge)  # so that a span's mode keeps its number
    most = bridge.n_modes if bridge else MOST_MODES
    choices = read_picks(Path(picks), most, encoding) if picks else []
    places = read_positions(Path(positions), encoding) if positions else {}
    channels = channels.split(",") if isinstance(channels, str) else channels
    renamed = None if channels is None else tuple(str(name).strip() for name in channels)
    options = RecordOptions(rate, renamed, encoding, date_order, temperature, timezone)
    given, notes = label_records(records, [Path(p) for p in (conditions, picks, positions) if p])
    known = [name for label, item in given.items() for name in _names(label, item)]
    table = read_conditions(Path(conditions), options, known) if conditions else None
    numbering = Numbering(bridge) if bridge else None

    job = Job(bridge, numbering.expected if numbering else None, options)
    folder, progress = Path(cache) if cache else None, progress or (lambda *_: None)
    work = partial(work_through, job=job, folder=folder, jobs=jobs, progress=progress)
    outcomes, reused = work(given)
    outcomes = _with_loggers_joined(given, outcomes, merge, work, notes)
    for label, outcome in outcomes.items():
        for setup in setups_in(outcome).values():
            _add_conditions(setup, _names(label, given[label]), table, timezone)
    groups, failures = _grouped(outcomes, merge)
    read = (name for group in groups.values() for s in group.values() for name in s.channels)
    spans = job.expected.spans if job.expected else dict.fromkeys(read, 0)
    surveys, sensors = _surveys(groups, spans, numbering, choices, failures), tuple(spans)

    paths = {label: item for label, item in given.items() if isinstance(item, Path)}
    sources = tuple(path.name for path in paths.values())
    rejected = {label: f"{paths.get(label, label)}: {why}" for label, why in failures.items()}
    notes += table.notes if table else ()
    placed = positions_of(sensors, places)
    if places and (unplaced := [name for name in sensors if name not in placed]):
        notes.append(
            f"{positions} has no row for {listing(unplaced)}, so the page leaves them out."
        )
    others = {"rejected": rejected, "reused": reused, "sources": sources, "notes": (*notes,)}
    found = collect(surveys, sensors, bridge, positions=placed, **others)
    if not found.labels:
        raise NoModes(found)
    return found


def _check(records: Any, bridge: Any, jobs: Any, positions: Any) -> None:
    if isinstance(records, Bridge) or not isinstance(bridge, Bridge | None):
        raise InputError("Give the records first and then a Bridge: identify(records, bridge).")
    if bridge and not bridge.sensors:
        raise InputError(f"{bridge.name} has no sensors. List them in the bridge file.")
    if bridge and positions:
        raise InputError("The bridge file places the sensors already. Leave --positions out.")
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


def _add_conditions(
    setup: Setup, names: list[str], table: Conditions | None, timezone: str | None
) -> None:
    if not table:
        return
    setup.start, setup.logged, warning = table.of(names, setup.start, setup.zone, timezone)
    if not np.isnan(degrees := setup.logged.pop(TEMPERATURE, np.nan)):
        setup.temperature = degrees
    setup.notes += filter(None, [warning])
    if np.isnan(setup.temperature) and TEMPERATURE in table.readings:
        setup.notes.append("The table of conditions has no temperature for it.")


def _grouped(outcomes: dict[str, Outcome], merge: bool | None) -> tuple[Groups, dict[str, str]]:
    """The surveys' set-ups, and why each other record or run gave none.

    Files, and the runs of a file, are a survey each, unless their sensors show them to be set-ups.
    """
    groups: Groups = {}
    failures = {label: why for label, why in outcomes.items() if isinstance(why, str)}
    for label, runs in outcomes.items():
        if isinstance(runs, str):
            continue
        named = {f"{label}, {name}" if len(runs) > 1 else label: run for name, run in runs.items()}
        failures |= {name: why for name, why in named.items() if isinstance(why, str)}
        setups = setups_in(named)
        are_runs = all(setup.run for setup in setups.values())
        if are_runs and not are_setups([setup.channels for setup in setups.values()]):
            groups |= {name: {name: setup} for name, setup in setups.items()}
        else:
            groups[label] = setups
    every = {name: setup for group in groups.values() for name, setup in group.items()}
    if merge is None:
        merge = are_setups([setup.channels for setup in every.values()])
    if merge and len(groups) > 1:
        first, *_, last = groups
        groups = {f"{first} to {last}": every}
    return groups, failures


def _surveys(
    groups: Groups,
    spans: dict[str, int],
    numbering: Numbering | None,
    choices: list[Choice],
    failures: dict[str, str],
) -> list[Survey]:
    """The surveys, numbered. Those that give no modes are added to `failures`."""
    surveys = []
    for label, setups in groups.items():
        try:
            surveys.append(survey := Survey(label, setups, spans))
        except InputError as error:
            failures[label] = str(error)
            continue
        survey.choose(choices)
        if numbering:
            numbering.number(survey, choices)
    if not numbering:
        number_by_tracks(surveys, choices, len(spans))
    for survey in surveys:
        survey.messages += filter(None, [survey.warning])
        if not survey.modes:
            survey.failure = survey.failure or "the picks leave out all of its modes."
            failures[survey.label] = " ".join([survey.failure, *survey.messages])
    return surveys
