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
from copula_vae.formats.records.read import open_records, records_in
from copula_vae.formats.records.source import BadRecord, RecordOptions
from copula_vae.physics.bridge import Bridge

Outcome = list[Setup] | str  # a record's set-ups, or why it gave none
Progress = Callable[[int, int], None]  # with the records done, and all that are to do

RECORDS_FOR_A_WORKER = 4  # fewer are done sooner than a process starts
OWN_OUTPUT = ("modes.csv", "channel_health.csv")


@dataclass(frozen=True)
class Job:
    """All that a record's outcome depends on, beside the record."""

    bridge: Bridge | None
    expected: tuple[float, float] | None  # Hz: the model's lowest mode and its highest
    options: RecordOptions

    def __call__(self, given: Any) -> Outcome:
        try:
            # The matrices are small, and threads would only get in each other's way.
            with threadpool_limits(1), open_records(given, self.bridge, self.options) as records:
                return [analyse(record, self.expected) for record in records]
        except BadRecord as error:
            return str(error)
        except Exception as error:  # whatever odd samples make the numerical libraries raise
            return (
                f"its samples could not be analysed ({error}). Check that they are accelerations."
            )


def label_records(records: Any, passed_over: list[Path]) -> dict[str, Any]:
    """Each file or array by its label. Folders are opened, but for the paths `passed_over`."""
    is_one = isinstance(records, str | PathLike | Mapping) or hasattr(records, "shape")
    given: list[Any] = []
    for item in [records] if is_one else records:
        given += _files(Path(item), passed_over) if isinstance(item, str | PathLike) else [item]
    if not given:
        raise InputError("No record was named. Give at least one file, folder or array.")
    paths = {item.resolve(): item for item in given if isinstance(item, Path)}
    labels = dict(zip(_labels(list(paths.values())), paths.values(), strict=True))
    arrays = (item for item in given if not isinstance(item, Path))
    return labels | {f"record {i}": item for i, item in enumerate(arrays, 1)}


def work_through(
    records: dict[str, Any], job: Job, folder: Path | None, jobs: int | None, progress: Progress
) -> tuple[dict[str, Outcome], int]:
    """Each record's outcome, and how many of them the cache in `folder` had."""
    sensors = job.bridge and [(s.label, s.type, s.x) for s in job.bridge.sensors]
    cache = RecordCache(folder, (sensors, job.expected and np.round(job.expected, 4), job.options))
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
    absolute = (given.absolute() if isinstance(given, Path) else given for given in records)
    return Parallel(workers, return_as="generator")(map(delayed(light), absolute))


def _files(path: Path, passed_over: list[Path]) -> list[Path]:
    if not path.is_dir():
        return [path]
    others = {other.resolve() for other in passed_over}
    files = [f for f in records_in(path) if f.resolve() not in others and f.name not in OWN_OUTPUT]
    if not files:
        raise InputError(f"{path}: this folder holds no records. Check the name.")
    return files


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
