"""A bridge's state from a folder of results, with or without its summary.json."""

import csv
import html
import io
import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import median

from copula_vae.alerts.folder import latest_state
from copula_vae.alerts.state import FILE, Alert, BridgeState, Point
from copula_vae.errors import InputError
from copula_vae.text import decode, read_bytes

REPORT, TABLE = "report.html", "measurements.csv"
LARGEST_TABLE, REPORT_HEAD = 200_000_000, 200_000  # bytes
MOST_POINTS, LATEST_GAPS = 60, 20  # as in a summary
# A report's levels, in rising order of concern, with the status that each implies.
LEVELS = {
    "untrusted": Alert.NONE,
    "clear": Alert.NONE,
    "unsure": Alert.NONE,
    "possible": Alert.NONE,
    "faulty": Alert.ATTENTION,
    "changed": Alert.CHANGED,
    "unexplained": Alert.CHANGED,
    "likely": Alert.CHANGED,
}
_VERDICT = re.compile(
    r'<h1>(.*?)</h1>.*?<section id="verdict" class="verdict (\w+)">\s*<h2>(.*?)</h2>', re.DOTALL
)


def read_folder(folder: Path) -> BridgeState:
    """From a report and its table alone, `sensors` is 0: their health is not known."""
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
    return _in_doubt(graver, "The report is newer than its summary: run `diagnose` again")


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
    return tuple(map(html.unescape, found.groups())) if found and found[2] in LEVELS else None


def _from_report(folder: Path) -> BridgeState:
    report = folder / REPORT
    if not (verdict := report.exists() and _read_verdict(report)):
        raise InputError(f"{report}: missing, or with no verdict. Run `copula-vae diagnose` again.")
    name, level, headline = verdict
    status = Alert.CHANGED if headline.startswith("A lasting") else LEVELS[level]
    try:
        points, rejected = _read_table(folder / TABLE)
    except InputError:
        if not status:
            raise
        points, rejected = [], 0  # a table that was saved from a spreadsheet must hide no alert
    times = sorted({datetime.fromisoformat(point.time) for point in points if point.time})
    gaps = [(later - earlier).total_seconds() for earlier, later in pairwise(times)]
    state = BridgeState(
        name=name,
        status=status,
        reason="",
        level=level,
        gravity=list(LEVELS).index(level),
        headline=headline,
        findings=(),
        changed_on=None,
        changed_at=None,
        inspect_first=(),
        faulty_sensors=(),
        sensors=0,
        surveys=len(points),
        last_survey=times[-1].isoformat() if times else None,
        interval_s=median(gaps[-LATEST_GAPS:]) if gaps else None,
        history=_thinned(points),
    )
    # The table gives such a survey no time.
    doubt = "A survey could not be diagnosed, and it may be the latest"
    return _in_doubt(state, doubt) if rejected else state


def _in_doubt(state: BridgeState, reason: str) -> BridgeState:
    return replace(state, level="unsure" if state.level == "clear" else state.level, reason=reason)


def _read_table(path: Path) -> tuple[list[Point], int]:
    """The diagnosed surveys, oldest first, and how many others there are."""
    text, _ = decode(read_bytes(path, LARGEST_TABLE), path)
    try:
        rows = list(csv.DictReader(io.StringIO(text)))
        points = [
            Point(row.get("timestamp") or None, float(row["p_changed"]))
            for row in rows
            if row["method"] != "none"
        ]
        if not rows:
            raise ValueError("no surveys")
        if all(point.time for point in points):
            points.sort(key=lambda point: datetime.fromisoformat(point.time or ""))
    except (csv.Error, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: not the table that `copula-vae diagnose` wrote. Run that again."
        ) from error
    return points, len(rows) - len(points)


def _thinned(points: list[Point]) -> tuple[Point, ...]:
    count = min(len(points), MOST_POINTS)
    edges = [0, *(len(points) * (k + 1) // count for k in range(count))]
    groups = (points[start:end] for start, end in pairwise(edges))
    return tuple(Point(g[-1].time, median(point.p_changed for point in g)) for g in groups)
