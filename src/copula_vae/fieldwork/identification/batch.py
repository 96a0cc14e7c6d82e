"""Analysing many records in parallel. A bad record does not stop the others."""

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

from copula_vae.errors import InputError
from copula_vae.fieldwork.identification.cache import RecordCache
from copula_vae.fieldwork.identification.setups import Setup, analyse
from copula_vae.formats.records.read import is_record, open_sources
from copula_vae.formats.records.record import Record
from copula_vae.formats.records.source import BadRecord, RecordOptions, Source
from copula_vae.physics.bridge import Bridge
from copula_vae.text import listing

Outcome = list[Setup] | str  # a record's set-ups, or why it gave none
Progress = Callable[[int, int], None]  # with the records done, and all that are to do

RECORDS_FOR_A_WORKER = 4  # fewer are done sooner than a process starts
OWN_OUTPUT = ("modes.csv", "channel_health.csv", "identify.html")


@dataclass(frozen=True)
class Job:
    """All that a record's outcome depends on, beside the record."""

    bridge: Bridge | None
    expected: tuple[float, float] | None  # Hz: the model's lowest mode and its highest
    options: RecordOptions

    def __call__(self, given: Any) -> Outcome:
        try:
            # The matrices are small, and threads would only get in each other's way.
            with threadpool_limits(1), open_sources(given, self.options) as sources:
                runs = {s.run or f"set-up {i}": self._run(s) for i, s in enumerate(sources, 1)}
        except BadRecord as error:
            return str(error)
        setups = [setup for setup in runs.values() if isinstance(setup, Setup)]
        bad = {run: cause for run, cause in runs.items() if isinstance(cause, str)}
        return [replace(setup, bad_runs=bad) for setup in setups] or next(iter(bad.values()))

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
    sensors = job.bridge and [(s.label, s.type, s.x) for s in job.bridge.sensors]
    settings = sensors, job.expected and np.round(job.expected, 4), job.options
    are_joined = any(isinstance(given, tuple) for given in records.values())
    cache = RecordCache(folder, "loggers" if are_joined else "records", settings)
    outcomes: dict[str, Outcome] = {
        label: setups for label, given in records.items() if (setups := cache.recall(given))
    }
    reused, new = len(outcomes), [label for label in records if label not in outcomes]
    progress(0, len(new))
    done = _outcomes([records[label] for label in new], job, jobs)
    for count, (label, outcome) in enumerate(zip(new, done, strict=True), 1):
        outcomes[label] = outcome
        if not isinstance(outcome, str):
            cache.remember(records[label], outcome)
        progress(count, len(new))
    cache.forget_deleted()
    return {label: outcomes[label] for label in records}, reused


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
