"""A diagnosis as CSV tables."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np

from copula_vae.diagnosis.result import Diagnosis
from copula_vae.formats.csv_output import write_csv

_STATISTICS = ("mean", "sd", "q025", "q50", "q975")


def write_results(diagnosis: Diagnosis, folder: str | PathLike[str]) -> None:
    """Write a diagnosis as zones.csv, changes.csv and measurements.csv.

    Args:
        diagnosis: What to write.
        folder: Where. It is made if need be, and earlier tables in it are replaced.
    """
    header: tuple[str, ...]
    header = ("measurement", "zone", "x_start", "x_end", *_STATISTICS, "p_damaged", "name")
    write_csv(Path(folder, "zones.csv"), header, _zone_rows(diagnosis))
    header = ("measurement", "kind", "name", "x", *_STATISTICS, "p_changed")
    write_csv(Path(folder, "changes.csv"), header, _change_rows(diagnosis))
    columns = _measurement_columns(diagnosis)
    write_csv(Path(folder, "measurements.csv"), list(columns), zip(*columns.values(), strict=True))


def _zone_rows(diagnosis: Diagnosis) -> Iterator[tuple[object, ...]]:
    zones = [(_tidy(zone.start), _tidy(zone.end), zone.name) for zone in diagnosis.bridge.zones]
    table = np.stack([getattr(diagnosis, name) for name in (*_STATISTICS, "p_damaged")], axis=-1)
    for label, rows in zip(diagnosis.labels, table, strict=True):
        for number, ((start, end, name), row) in enumerate(zip(zones, rows, strict=True), 1):
            yield label, number, start, end, *row.tolist(), name


def _change_rows(diagnosis: Diagnosis) -> Iterator[tuple[object, ...]]:
    changes = diagnosis.changes
    causes = [(unknown.kind, unknown.name, _tidy(unknown.x)) for unknown in changes.unknowns]
    table = np.stack([getattr(changes, name) for name in (*_STATISTICS, "p_changed")], axis=-1)
    for label, rows in zip(diagnosis.labels, table, strict=True):
        for cause, row in zip(causes, rows.tolist(), strict=True):
            yield label, *cause, *row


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
        moments = diagnosis.timestamps.astype("datetime64[s]").tolist()
        columns["timestamp"] = [moment and moment.isoformat() for moment in moments]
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
