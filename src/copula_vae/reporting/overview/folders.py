"""A bridge's state from a folder of results, with or without its summary.json."""

import csv
import html
import io
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.folder import latest_state
from copula_vae.alerts.state import FILE, Alert, BridgeState, history_of, usual_interval
from copula_vae.errors import InputError
from copula_vae.formats.csv_output import iso_time
from copula_vae.text import decode, read_bytes

REPORT, TABLE = "report.html", "measurements.csv"
LARGEST_TABLE, REPORT_HEAD = 200_000_000, 200_000  # bytes
_VERDICT = re.compile(
    r'<h1>(.*?)</h1>.*?<section id="verdict" class="verdict (\w+)">\s*<h2>(.*?)</h2>', re.DOTALL
)


def read_folder(folder: Path) -> BridgeState:
    summary, table = folder / FILE, folder / TABLE
    if not folder.is_dir():
        cause = "it is a file" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {cause}. Give the --out folder of `copula-vae diagnose`.")
    if not (summary.exists() or table.exists()):
        raise InputError(f"{folder}: holds no results. Run `copula-vae diagnose` into it.")
    if not summary.exists():
        return _from_report(folder)
    state = latest_state(folder)
    if not _is_outdated(state, folder):
        return state
    # A later run left no summary, so neither it nor the earlier run may vouch for the bridge.
    later = _from_report(folder)
    graver = state if state.status and later.status != Alert.CHANGED else later
    return graver.unconfirmed("The report is newer than its summary: run `diagnose` again")


def _is_outdated(state: BridgeState, folder: Path) -> bool:
    """Copying a folder may reorder its files' times, so the report must also differ."""
    report = folder / REPORT
    if not report.exists() or report.stat().st_mtime <= (folder / FILE).stat().st_mtime:
        return False
    verdict = _read_verdict(report)
    return verdict is not None and verdict[1:] != (state.level, state.headline)


def _read_verdict(report: Path) -> tuple[str, ...] | None:
    """The bridge's name, the level and the headline."""
    with report.open(encoding="utf-8", errors="replace") as file:
        found = _VERDICT.search(file.read(REPORT_HEAD))
    is_verdict = found and found[2].upper() in Level.__members__
    return tuple(map(html.unescape, found.groups())) if found and is_verdict else None


def _from_report(folder: Path) -> BridgeState:
    report = folder / REPORT
    if not (verdict := report.exists() and _read_verdict(report)):
        raise InputError(f"{report}: missing, or with no verdict. Run `copula-vae diagnose` again.")
    name, level, headline = verdict
    gravity = Level[level.upper()]
    status = Alert.ATTENTION if gravity == Level.FAULTY else Alert.NONE
    if gravity >= Level.CHANGED or headline.startswith("A lasting"):
        status = Alert.CHANGED
    state = BridgeState(name, status, "", level, gravity, headline)
    try:
        return _with_surveys(state, folder / TABLE)
    except InputError:
        if status:  # a table that was saved from a spreadsheet must hide no alert
            return state
        raise


def _with_surveys(state: BridgeState, table: Path) -> BridgeState:
    text, _ = decode(read_bytes(table, LARGEST_TABLE), table)
    try:
        rows = list(csv.DictReader(io.StringIO(text)))
        if not rows:
            raise ValueError("no surveys")
        diagnosed = [row for row in rows if row["method"] != "none"]
        stamps = (row.get("timestamp") for row in diagnosed)
        # NumPy alone would take a spreadsheet's count of days for a year.
        times = np.array([s and datetime.fromisoformat(s) for s in stamps], "datetime64[s]")
        p_changed = np.array([float(row["p_changed"]) for row in diagnosed])
    except (csv.Error, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{table}: not the table that `copula-vae diagnose` wrote. Run that again."
        ) from error
    order = np.arange(len(times)) if np.isnat(times).any() else times.argsort(kind="stable")
    state = replace(
        state,
        surveys=len(times),
        last_survey=max(filter(None, map(iso_time, times)), default=None),
        interval_s=usual_interval(times),
        history=history_of(times[order], p_changed[order]),
    )
    if len(diagnosed) < len(rows):  # the table gives such a survey no time
        return state.unconfirmed("A survey could not be diagnosed, and it may be the latest")
    return state
