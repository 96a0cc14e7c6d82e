"""Finding and analysing many records, in parallel and once each. A bad one stops no other."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits

from copula_vae.cache import Cache, key_of
from copula_vae.errors import InputError
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.setups import Diagram, Expected, Health, Setup, analyse
from copula_vae.formats.records.axes import axis_read
from copula_vae.formats.records.read import Record, is_record, open_sources
from copula_vae.formats.records.source import BadRecord, RecordOptions, Source
from copula_vae.physics.bridge import Bridge
from copula_vae.text import listing

Runs = dict[str, Setup | str]  # by each run's name: its set-up, or why it gave none
Outcome = Runs | str  # or why the whole record gave none
Progress = Callable[[int, int], None]  # with the records done, and all that are to do

RECORDS_FOR_A_WORKER = 4  # fewer are done sooner than a process starts
OWN_OUTPUT = ("modes.csv", "channel_health.csv", "identify.html")
OVERLAP = 0.5  # share of the longer of two loggers' records, from which they ran together


@dataclass(frozen=True)
class Job:
    """All that a record's outcome depends on, beside the record."""

    bridge: Bridge | None
    expected: Expected | None
    options: RecordOptions

    def __call__(self, given: Any) -> Outcome:
        try:
            # The matrices are small, and threads would only get in each other's way.
            with threadpool_limits(1), open_sources(given, self.options) as sources:
                runs = {s.run or f"set-up {i}": self._run(s) for i, s in enumerate(sources, 1)}
        except BadRecord as error:
            return str(error)
        causes = [run for run in runs.values() if isinstance(run, str)]
        return causes[0] if len(causes) == len(runs) else runs

    def _run(self, source: Source) -> Setup | str:
        try:
            return analyse(Record(source, self.bridge, self.options), self.expected)
        except BadRecord as error:
            return str(error)
        except Exception as error:  # whatever odd samples make the numerical libraries raise
            return (
                f"its samples could not be analysed ({error}). Check that they are accelerations."
            )


def label_records(records: Any, passed_over: list[Path]) -> tuple[dict[str, Any], list[str]]:
    """Each file or array by its label, and notes. Folders are opened, but for `passed_over`."""
    is_one = isinstance(records, str | PathLike | Mapping) or hasattr(records, "shape")
    given: list[Any] = []
    notes: list[str] = []
    for item in [records] if is_one else records:
        is_path = isinstance(item, str | PathLike)
        given += _files(Path(item), passed_over, notes) if is_path else [item]
    if not given:
        raise InputError("No record was named. Give at least one file, folder or array.")
    paths = {item.resolve(): item for item in given if isinstance(item, Path)}
    labels = dict(zip(_labels(list(paths.values())), paths.values(), strict=True))
    arrays = (list(x) if isinstance(x, tuple) else x for x in given if not isinstance(x, Path))
    return labels | {f"record {i}": item for i, item in enumerate(arrays, 1)}, notes


def work_through(
    records: dict[str, Any], job: Job, folder: Path | None, jobs: int | None, progress: Progress
) -> tuple[dict[str, Outcome], int]:
    """Each record's outcome, and how many of them the cache in `folder` had."""
    are_joined = any(isinstance(given, tuple) for given in records.values())
    cache = (
        Cache(folder / ("loggers.sqlite" if are_joined else "records.sqlite")) if folder else None
    )
    # Files are stamped before they are read, as a logger may still be writing.
    stamps = {label: own for label, given in records.items() if (own := _stamp(given, job))}
    outcomes: dict[str, Outcome] = {}
    for label, (key, stamp) in stamps.items():
        found = cache.get([key]) if cache else {}
        stored, runs = json.loads(found.get(key, b'["", {}]'))
        if stored == stamp:
            outcomes[label] = {name: _from_json(run) for name, run in runs.items()}
    new = [label for label in records if label not in outcomes]
    progress(0, len(new))
    done = _outcomes([records[label] for label in new], job, jobs)
    for count, (label, outcome) in enumerate(zip(new, done, strict=True), 1):
        outcomes[label] = outcome
        if cache and label in stamps and not isinstance(outcome, str):
            key, stamp = stamps[label]
            entry = json.dumps([stamp, outcome], default=_to_json, separators=(",", ":"))
            cache.put({key: entry.encode()})
        progress(count, len(new))
    if cache:
        cache.keep(os.path.isfile)
    return {label: outcomes[label] for label in records}, len(records) - len(new)


def simultaneous(
    given: dict[str, Any], outcomes: dict[str, Outcome], merge: bool | None
) -> tuple[list[list[str]], list[list[str]]]:
    """The loggers' files to try as one record, and those that overlap but have like headings.

    With `merge`, the second kind is tried too, and so are files that state no time, or that gave
    nothing on their own.
    """
    files = {label: outcomes[label] for label in outcomes if isinstance(given[label], Path)}
    if merge is False or len(files) < 2:
        return [], []
    if merge and all(isinstance(outcome, str) for outcome in files.values()):
        return [list(files)], []
    good = {label: list(setups_in(outcome).values()) for label, outcome in files.items()}
    setups = {label: own[0] for label, own in good.items() if len(own) == 1}
    timed = [label for label, setup in setups.items() if not np.isnat(setup.start)]
    groups: list[list[str]] = []
    for label in sorted(timed, key=lambda label: setups[label].start):
        if groups and _overlap(setups[groups[-1][0]], setups[label]):
            groups[-1].append(label)
        else:
            groups.append([label])
    groups += [[label for label in setups if label not in timed]] * bool(merge)
    apart, alike = [], []
    for group in (sorted(group) for group in groups if len(group) > 1):
        # A station may have a file for each of its directions, all under its own name.
        own = {frozenset(setups[label].channels) for label in group}
        if len(own) == 1:
            alike.append(group)
        elif sum(map(len, own)) == len(frozenset().union(*own)):
            apart.append(group)
    return (apart + alike, []) if merge else (apart, alike)


def setups_in(outcome: Outcome) -> dict[str, Setup]:
    runs = {} if isinstance(outcome, str) else outcome
    return {name: run for name, run in runs.items() if isinstance(run, Setup)}


def _overlap(first: Setup, second: Setup) -> bool:
    later = (second.start - first.start) / np.timedelta64(1, "s")
    shared = min(first.seconds - later, second.seconds)
    return bool(shared >= OVERLAP * max(first.seconds, second.seconds))


def _stamp(given: Any, job: Job) -> tuple[str, str] | None:
    """A file's key in the cache, and all that must be as it was for the entry to hold."""
    paths = given if isinstance(given, tuple) else (given,)
    if not all(isinstance(path, Path) and path.is_file() for path in paths):
        return None
    files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    model = job.expected and (np.round(job.expected[:2], 4), job.expected.spans)
    sensors = job.bridge and [(s, axis_read(s, job.bridge)) for s in job.bridge.sensors]
    return str(paths[0].resolve()), key_of(files, sensors, model, job.options)


def _to_json(value: Any) -> Any:
    if isinstance(value, Setup | Pick):
        return vars(value)
    return str(value) if isinstance(value, np.datetime64) else value.tolist()


def _from_json(run: Any) -> Setup | str:
    if isinstance(run, str):
        return run
    for fields in run["picks"]:
        fields.update(shape=np.array(fields["shape"]), shape_sd=np.array(fields["shape_sd"]))
    return replace(
        Setup(**run),
        channels=tuple(run["channels"]),
        picks=[Pick(**fields) for fields in run["picks"]],
        diagram=Diagram(*map(np.array, run["diagram"])),
        health=[Health(*row) for row in run["health"]],
        start=np.datetime64(run["start"], "s"),
    )


def _outcomes(records: list[Any], job: Job, jobs: int | None) -> Iterator[Outcome]:
    workers = min(jobs or min(cpu_count(), len(records) // RECORDS_FOR_A_WORKER), len(records))
    if workers < 2:
        return map(job, records)
    light = replace(job, bridge=job.bridge and replace(job.bridge))  # without its cached solvers
    return Parallel(workers, return_as="generator")(map(delayed(light), map(_absolute, records)))


def _absolute(given: Any) -> Any:
    if isinstance(given, tuple):
        return tuple(map(_absolute, given))
    return given.absolute() if isinstance(given, Path) else given


def _files(path: Path, passed_over: list[Path], notes: list[str]) -> list[Path]:
    """The records under a folder, by name. Hidden files and our own are not mentioned."""
    if not path.is_dir():
        return [path]
    others = {other.resolve() for other in passed_over}
    files = {
        file: is_record(file)
        for file in sorted(path.rglob("*"))
        if not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
        and file.is_file()
        and file.resolve() not in others
        and file.name not in OWN_OUTPUT
    }
    strangers = listing(file.relative_to(path) for file, is_one in files.items() if not is_one)
    note = f"Passed over, as no known kind of record: {strangers}. Name one to have it tried."
    if not any(files.values()):
        raise InputError(
            f"{path}: this folder holds no records. {note if files else 'Check the name.'}"
        )
    notes += [f"{path}: {note}"] * bool(strangers)
    return [file for file, is_one in files.items() if is_one]


def _labels(paths: list[Path]) -> list[str]:
    """The files' names, with their folders and then their suffixes where that tells them apart."""
    labels = [path.stem for path in paths]
    for keeps_suffix in (False, True):
        counts = Counter(labels)
        shared = [i for i, label in enumerate(labels) if counts[label] > 1]
        root = os.path.commonpath([paths[i].resolve().parent for i in shared]) if shared else ""
        for i in shared:
            inner = paths[i].resolve().relative_to(root)
            labels[i] = (inner if keeps_suffix else inner.with_suffix("")).as_posix()
    return [label.encode("utf-8", "replace").decode() for label in labels]
