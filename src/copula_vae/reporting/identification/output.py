"""modes.csv, channel_health.csv and identify.html."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np

from copula_vae.fieldwork.identification.faults import Health
from copula_vae.fieldwork.identification.result import Identification
from copula_vae.formats.csv_output import write_csv
from copula_vae.reporting.identification.page import write_page

MODES, HEALTH, PAGE = "modes.csv", "channel_health.csv", "identify.html"


def write_identification(identification: Identification, folder: str | PathLike[str]) -> None:
    """Write modes.csv, a measurement file; channel_health.csv; and identify.html, a page of checks.

    Args:
        identification: What `identify` returned.
        folder: Where to. It is made if need be.
    """
    times, degrees = identification.timestamps, identification.temperatures
    conditions: dict[str, list[object]] = {}
    if not np.isnat(times).all():
        conditions["timestamp"] = [None if np.isnat(time) else time for time in times]
    if not np.isnan(degrees).all():
        conditions["temperature_c"] = degrees.round(2).tolist()
    for heading, values in identification.conditions.items():
        conditions[heading] = [float(f"{value:.5g}") for value in values]
    if any(warnings := [survey.warning for survey in identification.surveys if survey.modes]):
        conditions["warning"] = list(warnings)
    header = ["measurement", "mode", "frequency_hz", *identification.sensors]
    header += ["frequency_sd_hz", "shape_sd", "damping", *conditions]
    write_csv(Path(folder, MODES), header, _rows(identification, list(conditions.values())))
    write_health(identification, Path(folder, HEALTH))
    write_page(identification, Path(folder, PAGE))


def write_health(found: Identification, path: Path) -> None:
    """A row for each channel of each record that was analysed."""
    header = ["measurement", "record", *Health._fields]
    rows = (
        [survey.label, name, *one[:3], *(float(f"{figure:.4g}") for figure in one[3:])]
        for survey in found.surveys
        for name, setup in survey.setups.items()
        for one in setup.health
    )
    write_csv(path, header, rows)


def _rows(found: Identification, conditions: list[list[object]]) -> Iterator[list[object]]:
    assert found.frequency_sd is not None
    assert found.shape_sd is not None
    assert found.damping is not None
    for i, m in np.argwhere(np.isfinite(found.frequencies)):
        values = (found.frequencies[i, m], *found.shapes[i, m])
        estimates = (found.frequency_sd[i, m], found.shape_sd[i, m], found.damping[i, m])
        yield [
            found.labels[i],
            found.mode_numbers[m],
            *(float(f"{value:.6g}") for value in values),
            *(float(f"{value:.3g}") for value in estimates),
            *(column[i] for column in conditions),
        ]
