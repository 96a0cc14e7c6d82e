"""A diagnosis as CSV tables."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np

from copula_vae.diagnosis.result import Diagnosis
from copula_vae.formats.csv_output import write_csv

_STATISTICS = ("mean", "sd", "q025", "q50", "q975", "p_damaged")


def write_results(diagnosis: Diagnosis, folder: str | PathLike[str]) -> None:
    """Write zones.csv (a row a measurement and zone) and measurements.csv (a row a measurement)."""
    header = ("measurement", "zone", "x_start", "x_end", *_STATISTICS)
    write_csv(Path(folder, "zones.csv"), header, _zone_rows(diagnosis))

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
    for label, reason in diagnosis.rejected.items():
        row = {"measurement": label, "method": "none", "status": "unreliable", "message": reason}
        for name, column in columns.items():
            column.append(row.get(name))
    write_csv(Path(folder, "measurements.csv"), list(columns), zip(*columns.values(), strict=True))


def _zone_rows(diagnosis: Diagnosis) -> Iterator[tuple[object, ...]]:
    edges = [float(f"{edge:.12g}") for edge in diagnosis.bridge.zone_edges]
    statistics = np.stack([getattr(diagnosis, name) for name in _STATISTICS], axis=-1)
    for label, zones in zip(diagnosis.labels, statistics, strict=True):
        for zone, values in enumerate(zones.tolist()):
            yield label, zone + 1, edges[zone], edges[zone + 1], *values
