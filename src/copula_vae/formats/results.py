"""A diagnosis as CSV tables."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.formats.csv_output import iso_time, write_csv, write_grid
from copula_vae.inference.diagnosis.monitored import WORTH_LISTING
from copula_vae.inference.diagnosis.result import Diagnosis

_STATISTICS = ("mean", "sd", "q025", "q50", "q975")


def write_results(diagnosis: Diagnosis, folder: str | PathLike[str]) -> None:
    """Write a diagnosis as zones.csv, changes.csv, measurements.csv and steps.csv.

    Args:
        diagnosis: What to write.
        folder: Where. It is made if need be, and earlier tables in it are replaced.
    """
    _write_zones(diagnosis, Path(folder, "zones.csv"))
    _write_changes(diagnosis, Path(folder, "changes.csv"))
    columns = _measurement_columns(diagnosis)
    write_csv(Path(folder, "measurements.csv"), list(columns), zip(*columns.values(), strict=True))
    header: tuple[str, ...] = ("timestamp", "measurement", "kind", "name", "p", *_STATISTICS)
    header += ("form", "until", "frequency", "frequency_shift")
    write_csv(Path(folder, "steps.csv"), header, _step_rows(diagnosis))


def _write_zones(diagnosis: Diagnosis, path: Path) -> None:
    columns = (*_STATISTICS, "p_damaged")
    zones = [
        ((number, _tidy(zone.start), _tidy(zone.end)), (zone.name,))
        for number, zone in enumerate(diagnosis.bridge.zones, 1)
    ]
    table = np.stack([getattr(diagnosis, name) for name in columns], axis=-1)
    header = ("measurement", "zone", "x_start", "x_end", *columns, "name")
    write_grid(path, header, diagnosis.labels, zones, table)


def _write_changes(diagnosis: Diagnosis, path: Path) -> None:
    changes, columns = diagnosis.changes, (*_STATISTICS, "p_changed")
    causes = [((unknown.kind, unknown.name, _tidy(unknown.x)), ()) for unknown in changes.unknowns]
    table = np.stack([getattr(changes, name) for name in columns], axis=-1)
    write_grid(
        path, ("measurement", "kind", "name", "x", *columns), diagnosis.labels, causes, table
    )


def _step_rows(diagnosis: Diagnosis) -> Iterator[tuple[object, ...]]:
    monitoring, unknowns = diagnosis.monitoring, diagnosis.bridge.unknowns
    if monitoring is None:
        return
    for step in monitoring.steps:
        start, end = (iso_time(diagnosis.timestamps[row]) for row in (step.row, step.end))
        is_drift = step.end != step.row
        form = "return" if step.is_return else "drift" if is_drift else "step"
        most = int(np.nan_to_num(np.abs(step.shifts)).argmax())
        first = start, diagnosis.labels[step.row]
        last = form, (end or diagnosis.labels[step.end]) if is_drift else None
        shift = monitoring.names[most], float(np.expm1(step.shifts[most]))
        causes: list[tuple[Any, ...]]
        causes = [(unknowns[k].kind, unknowns[k].name, *figures) for k, *figures in step.causes]
        if step.p_unexplained >= WORTH_LISTING or not causes:
            causes.append(("unexplained", None, step.p_unexplained, *[None] * len(_STATISTICS)))
        for cause in sorted(causes, key=lambda cause: -cause[2]):
            yield *first, *cause, *last, *shift


def _measurement_columns(diagnosis: Diagnosis) -> dict[str, list[object]]:
    columns: dict[str, list[object]] = {
        "measurement": list(diagnosis.labels),
        "method": list(diagnosis.method),
        "ess": diagnosis.ess.tolist(),
        "fit_p_value": diagnosis.fit_p_value.tolist(),
        "status": list(diagnosis.status),
        "message": list(diagnosis.messages),
    }
    if not np.isnat(diagnosis.timestamps).all():
        columns["timestamp"] = [iso_time(time) for time in diagnosis.timestamps]
    if not np.isnan(diagnosis.temperatures).all():
        columns["temperature_c"] = diagnosis.temperatures.tolist()
    columns["p_changed"] = diagnosis.p_changed.tolist()
    for label, reason in diagnosis.rejected.items():
        row = {"measurement": label, "method": "none", "status": "unreliable", "message": reason}
        for name, column in columns.items():
            column.append(row.get(name))
    return columns


def _tidy(x: float | None) -> float | None:
    """A position without the last digits' rounding error."""
    return None if x is None else float(f"{x:.12g}")
