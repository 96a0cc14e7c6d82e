"""What `identify` writes. In modes.csv, today's surveys follow those that earlier runs left."""

import csv
import re
from collections.abc import Iterator
from itertools import takewhile
from os import PathLike
from pathlib import Path

import numpy as np

from copula_vae.errors import InputError
from copula_vae.fieldwork.identification.result import Identification
from copula_vae.fieldwork.identification.setups import Health
from copula_vae.fieldwork.identification.surveys import Survey, macs_of, shape_of
from copula_vae.files import refuse_foreign
from copula_vae.formats.csv_output import write_csv
from copula_vae.formats.headings import QUALITY
from copula_vae.reporting.identification.page import write_page
from copula_vae.text import listing

MODES, HEALTH, PAGE = "modes.csv", "channel_health.csv", "identify.html"
# Patterns by which an earlier file is known to be ours.
MARKS = {
    MODES: r"\A\W*measurement\W+mode\W+frequency_hz.*frequency_sd_hz\W+shape_sd\W+damping",
    HEALTH: r"\A\W*measurement\W+record\W+channel",
    PAGE: "modes</title>",
}
FIRST = ("measurement", "mode", "frequency_hz")
ESTIMATES = ("frequency_sd_hz", "shape_sd", "damping")

Rows = list[dict[str, object]]  # of one survey, each by its headings


def write_identification(identification: Identification, folder: str | PathLike[str]) -> None:
    """Write modes.csv, a measurement file; channel_health.csv; and identify.html, a page of checks.

    Args:
        identification: What `identify` returned.
        folder: Where to. It is made if need be. Surveys that its modes.csv has already are kept.
    """
    for name, mark in MARKS.items():
        refuse_foreign(Path(folder, name), mark)
    write_modes(identification, Path(folder, MODES))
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


def write_modes(found: Identification, path: Path) -> None:
    """New surveys go last, in time order. One that is identified again keeps its place."""
    new = {label: list(_rows(found, label)) for label in _in_time_order(found)}
    old, headings = _read(path)
    old = {label: rows for label, rows in old.items() if _has_modes(rows)}
    new = _without_idle_blanks(new, old)
    readings = {_identity(rows) for rows in new.values()} - {None}
    table: dict[str, Rows] = {}
    for label, rows in old.items():
        time, today = rows[0].get("timestamp"), new.get(label)
        if today and _has_modes(today) and (not time or str(today[0].get("timestamp")) == time):
            table[label] = new.pop(label)
        elif _identity(rows) not in readings:
            # A logger may use one name again, so the earlier survey takes its time as well.
            name = f"{label} ({time or 'earlier'})" if today else label
            table[name] = [row | {"measurement": name} for row in rows]
    kept = [rows for label, rows in table.items() if label not in {*found.labels, *found.rejected}]
    sensors = headings[len(FIRST) : headings.index(ESTIMATES[0])] if kept else []
    if strangers := [name for name in sensors if name not in found.sensors]:
        raise InputError(
            f"{path}: this holds earlier surveys, with the other sensors {listing(strangers)}. "
            "Choose another --out."
        )
    every = [row for rows in (table | new).values() for row in rows]
    filled = (name for row in every for name, cell in row.items() if cell not in (None, ""))
    others = (name for name in filled if name not in QUALITY)
    header = list(dict.fromkeys([*FIRST, *found.sensors, *ESTIMATES, *others, *QUALITY]))
    write_csv(path, header, ([row.get(name) for name in header] for row in every))


def _without_idle_blanks(new: dict[str, Rows], old: dict[str, Rows]) -> dict[str, Rows]:
    """A record with no modes has a row only while it is the latest, so that it is not overlooked.

    One with no time must be named like a survey, or it may be any stray file.
    """
    good = {label: rows for label, rows in new.items() if _has_modes(rows)}
    forms = {re.sub(r"\d+", "0", label) for label in (*good, *old)}
    latest = list(takewhile(lambda label: label not in good, reversed(new)))
    return good | {
        label: new[label]
        for label in reversed(latest)
        if new[label][0].get("timestamp") or re.sub(r"\d+", "0", label) in forms
    }


def _read(path: Path) -> tuple[dict[str, Rows], list[str]]:
    surveys: dict[str, Rows] = {}
    if not path.is_file():
        return surveys, []
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            for row in reader:
                surveys.setdefault(row["measurement"].removeprefix("'"), []).append(dict(row))
            return surveys, [name.removeprefix("'") for name in reader.fieldnames or ()]
    except (csv.Error, KeyError, UnicodeError):
        raise InputError(
            f"{path}: its earlier surveys cannot be read, and would be lost. Save it again as "
            "CSV with commas, in UTF-8, or move it away."
        ) from None


def _has_modes(rows: Rows) -> bool:
    return bool(rows[0].get("frequency_hz"))


def _identity(rows: Rows) -> tuple[str, str] | None:
    """The same for one record under two labels."""
    time = rows[0].get("timestamp")
    return (str(time), str(rows[0]["frequency_hz"])) if time and _has_modes(rows) else None


def _in_time_order(found: Identification) -> list[str]:
    """A record with no time stays behind the one whose name comes before its own."""
    times = {survey.label: survey.timestamp for survey in found.surveys}
    labels = list(times) if set(found.rejected) <= set(times) else sorted({*times, *found.rejected})
    seconds = np.array([times.get(label) for label in labels], "datetime64[s]").astype(np.int64)
    with_time = np.maximum.accumulate(np.arange(len(labels)) * (seconds > np.iinfo(np.int64).min))
    return [labels[k] for k in np.argsort(seconds[with_time], kind="stable")]


def _rows(found: Identification, label: str) -> Iterator[dict[str, object]]:
    """Modes that match none of the model's are numbered after those, for a diagnosis to judge."""
    survey, bridge = found.by_label.get(label), found.bridge
    shared = {"measurement": label, **(_conditions(survey) if survey else {})}
    shared["warning"] = found.rejected.get(label) or (survey.warning if survey else "")
    modes = survey.modes if survey else {}
    if survey and bridge and not modes and len(survey.picks) > 1:  # one alone may be noise
        modes = dict(enumerate(survey.picks[: bridge.n_modes], bridge.n_modes))
    for mode, pick in modes.items():
        shape, shape_sd = shape_of(pick, bridge)
        values = zip(("frequency_hz", *found.sensors), (pick.frequency, *shape), strict=True)
        match = macs_of(pick, bridge)[mode] if bridge and mode < bridge.n_modes else np.nan
        quality = pick.frequency_sd, shape_sd, pick.damping, pick.damping_sd, pick.complexity, match
        estimates = zip((*ESTIMATES, *QUALITY), quality, strict=True)
        figures = {name: float(f"{value:.6g}") for name, value in values}
        figures |= {name: float(f"{value:.3g}") for name, value in estimates}
        yield shared | {"mode": mode + 1, **figures}
    if not modes:
        yield shared | {"mode": 1}


def _conditions(survey: Survey) -> dict[str, object]:
    logged = {"temperature_c": round(survey.temperature, 2)}
    logged |= {heading: float(f"{value:.5g}") for heading, value in survey.conditions.items()}
    time = None if np.isnat(survey.timestamp) else survey.timestamp.astype("datetime64[s]")
    return {"timestamp": time, **{k: None if np.isnan(v) else v for k, v in logged.items()}}
