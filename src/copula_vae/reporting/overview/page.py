"""The overview as a page and as a CSV table."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path
from urllib.parse import quote

import numpy as np

from copula_vae.errors import InputError
from copula_vae.files import refuse_foreign
from copula_vae.formats.csv_output import write_csv
from copula_vae.reporting.lights import Light
from copula_vae.reporting.overview.folders import REPORT, TABLE
from copula_vae.reporting.overview.rows import Row, row_of
from copula_vae.reporting.palette import BLUE, SLAB
from copula_vae.reporting.templating import render
from copula_vae.reporting.views.sketch import Sketch, rectangle

RESULTS = ("report", "zones", "changes", "measurements", "steps")  # the stems that `diagnose` uses
MARKS = "<title>Bridge overview</title>", r"\A\W*name\W+state\W+colour"  # of our page and table
LONGEST_WAIT = 36_500  # days


def overview(
    folders: Iterable[str | PathLike[str]] | str | PathLike[str],
    out: str | PathLike[str] = "index.html",
    *,
    stale_after: float | None = None,
) -> list[dict[str, object]]:
    """Write one page for several bridges, the gravest first, and the same table as CSV.

    Args:
        folders: Each bridge's results. One that cannot be read gets a row that says so.
        out: The page, or its folder. The table goes beside it, with the suffix .csv.
        stale_after: The age in days at which data count as stopped. By default it is three of
            each bridge's usual intervals, and at least a day.

    Returns:
        The table's rows, each by its columns' names.
    """
    paths = [Path(folders)] if isinstance(folders, str | PathLike) else list(map(Path, folders))
    page, _ = outputs(Path(out))
    return [_cells(row, page) for row in write_overview(paths, page, stale_after)]


def outputs(out: Path) -> tuple[Path, Path]:
    """The page and the table."""
    page = out / "index.html" if out.is_dir() or not out.suffix else out
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the overview is a web page. Give a name such as index.html.")
    if page.stem.lower() in RESULTS and (page.parent / TABLE).exists():
        raise InputError(f"{out}: it would overwrite a bridge's results. Choose another name.")
    return page, page.with_suffix(".csv")


def write_overview(folders: Sequence[Path], out: Path, stale_after: float | None) -> list[Row]:
    if stale_after is not None and not 0 < stale_after <= LONGEST_WAIT:
        raise InputError(
            f"--stale-after is {stale_after:g}. Give a number of days, "
            f"over 0 and up to {LONGEST_WAIT:,}."
        )
    page, table = outputs(out)
    for path, mark in zip((page, table), MARKS, strict=True):
        refuse_foreign(path, mark)
    distinct = {os.path.realpath(folder): folder for folder in folders}
    for own in (page, table):  # `results/*` takes in those of the last run
        distinct.pop(os.path.realpath(own), None)
    if not distinct:
        raise InputError("There are no bridges to show. Give the --out folder of each.")
    now = datetime.now(UTC).replace(tzinfo=None)
    wait = timedelta(days=stale_after) if stale_after else None
    rows = sorted((row_of(each, now, wait) for each in distinct.values()), key=lambda r: r.order)
    cells = [_cells(row, page) for row in rows]
    write_csv(table, list(cells[0]), (each.values() for each in cells))
    paired = zip(rows, cells, strict=True)
    render("overview", page, rows=paired, tally=tally(rows), now=now, sparkline=_sparkline)
    return rows


def tally(rows: Iterable[Row]) -> Counter[Light]:
    return Counter(row.light for row in rows)


def _cells(row: Row, page: Path) -> dict[str, object]:
    return {
        "name": row.name,
        "state": (Light.CHANGED if row.light.is_alarm else row.light).words,
        "colour": row.light.colour,
        "headline": row.headline,
        "notes": " ".join(row.notes),
        "changed_on": row.changed_on and row.changed_on.isoformat(),
        "last_survey": row.last_survey and row.last_survey.isoformat(),
        "surveys": row.surveys,
        "sensors": row.sensors,
        "folder": os.fsencode(row.folder).decode(errors="replace"),
        "report": _link(row.folder / REPORT, page),
        "change": row.light.words * row.light.is_alarm,
        "asset_number": row.asset_number,
    }


def _link(report: Path, page: Path) -> str | None:
    """Relative, so that the page and the folders can be moved or served together."""
    if not os.path.isfile(report):  # noqa: PTH113  (Path's raises where it may not look)
        return None
    try:
        return quote(os.fsencode(Path(os.path.relpath(report, page.parent)).as_posix()))
    except ValueError:  # on another drive
        return report.absolute().as_uri()


def _sparkline(history: Sequence[float]) -> Sketch:
    """The probability of a change, as a bar for each stretch of surveys."""
    sketch, edges = Sketch(120, 30), np.linspace(0, 120, len(history) + 1).repeat(2)
    sketch.solid(rectangle(0, 0, 120, 30), SLAB, None)
    sketch.solid(np.c_[edges, [30, *28.5 * (1 - np.repeat(history, 2)), 30]], BLUE, None)
    return sketch
