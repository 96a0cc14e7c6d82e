"""Each record's time and weather, from a weather log or from a table that names the records."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.headings import names_a_condition
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import RecordOptions
from copula_vae.formats.sentinels import blank_gap_codes, blank_sentinels
from copula_vae.formats.tables.blocks import Block
from copula_vae.formats.tables.cells import (
    CLOCK,
    DATE,
    BadCell,
    Cells,
    as_text,
    at,
    find_marks,
    is_gap,
    read_numbers,
)
from copula_vae.formats.tables.dates import Times, read_times, since_1970
from copula_vae.formats.tables.read import read_sheets
from copula_vae.formats.units import (
    HOT_AIR,
    HOT_DECK,
    TEMPERATURES,
    degrees,
    split_unit,
    stated_degrees,
    to_celsius,
)
from copula_vae.text import bare, fold, listing, quote, read_bytes

TEMPERATURE = "temperature_c"
FURTHEST_READING = 3 * 3600  # s from a record, beyond which a logged reading is not used
MOST_BYTES = 200_000_000
SAMPLE = 1000  # rows that show what a column holds
SPIKE = 30.0  # °C from the readings on either side
WARM_NIGHT = 31  # °C, which the air falls under nearly everywhere
_NAMING = ("record", "file", "filename", "measurement", "name", "label")
_WHEN = re.compile(
    r"date|time|datum|zeit|fecha|\bdata\b|hora|heure|valid|epoch|unix|^dt$|yyyymm|дата|日時"
)
_PARTS = (
    "year|jahr|yyyy|yy",
    "month|monat|mo|mm",
    "day|tag|dy|dd",
    "hour|stunde|hr|hh",
    "minute|min|mn|mm",
)
_ZONE = re.compile(r"(?:utc|gmt)(?: ?([+-]\d\d?)(?::?(\d\d))?)?")
_US_UNITS = re.compile(r"mph|in ?hg|inch|[(\[]in[)\]]")
_GIVE_ZONE = "If that is wrong, name the zone of the times that have none with --timezone."

Columns = dict[str, Cells]  # by heading


class Found(NamedTuple):
    time: np.datetime64
    readings: dict[str, float]
    warning: str = ""


@dataclass(frozen=True)
class Conditions:
    rows: dict[str, int]  # by the record's name, folded; none in a log
    times: Array  # (rows,), s since 1970: in UTC if it has a zone, and otherwise as written
    zones: Array  # (rows,), s by which each time's clock is ahead of UTC, or NaN
    readings: dict[str, Array]  # each (rows,): `TEMPERATURE` in °C, and others by their headings
    notes: tuple[str, ...]

    def of(
        self,
        names: list[str],
        time: np.datetime64,
        zone: float = math.nan,
        local: str | None = None,
    ) -> Found:
        """For a record that goes by `names` and states `time`. `local` is --timezone."""
        row = next((self.rows[fold(name)] for name in names if fold(name) in self.rows), None)
        if row is not None:
            own = time if np.isnan(self.times[row]) else np.datetime64(round(self.times[row]), "s")
            return Found(own, {name: float(values[row]) for name, values in self.readings.items()})
        if self.rows or np.isnat(time):
            return Found(time, {})
        later, warning = self._later(float(since_1970(time)), zone, local)
        return Found(time, {n: _interpolated(later, v) for n, v in self.readings.items()}, warning)

    def _later(self, time: float, zone: float, local: str | None) -> tuple[Array, str]:
        """The seconds from a record to each row. With a zone missing, the clocks count as alike."""
        has_zones = np.isfinite(self.zones).any()
        if has_zones != math.isnan(zone):
            return self.times - time, ""
        if local:
            own, logs = (UTC, ZoneInfo(local)) if has_zones else (ZoneInfo(local), UTC)
            wall = datetime.fromtimestamp(time, own).replace(tzinfo=logs)
            return self.times - wall.timestamp(), ""
        if has_zones:
            guess = "The log has a time zone and the record none, so it was taken to be the log's."
            return self.times + np.nan_to_num(self.zones) - time, f"{guess} {_GIVE_ZONE}"
        taken = f"UTC{zone / 3600:+g}" if zone else "UTC"
        guess = (
            f"The record's time is in {taken} and the log has no zone, so it was taken to be that."
        )
        return self.times - (time + zone), f"{guess} {_GIVE_ZONE}"


def _interpolated(later: Array, values: Array) -> float:
    """Between the readings on either side, of those that are near enough."""
    near = np.flatnonzero(np.isfinite(values) & (np.abs(later) <= 8 * FURTHEST_READING))
    if not (np.abs(later[near]) <= FURTHEST_READING).any():
        return math.nan
    near = near[np.argsort(later[near], kind="stable")]
    return float(np.interp(0, later[near], values[near]))


def read_conditions(path: Path, options: RecordOptions, records: Collection[str]) -> Conditions:
    """`records` are the names by which the table may know them."""
    sheets = read_sheets(read_bytes(path, MOST_BYTES), path, _weigh, options.encoding)
    blocks = [block for sheet in sheets for block in sheet.blocks]
    block = max(blocks, key=lambda b: (min(b.weight, 2), len(b.rows)), default=Block())
    columns = _columns(block)
    with at(path):
        times, when = _times(columns, options.date_order or block.date_order)
        columns = {heading: cells for heading, cells in columns.items() if heading not in when}
        readings, notes = _readings(columns, options.temperature)
    rows = _rows_by_name(columns, records, is_log=bool(when and readings))
    if bool(rows) + bool(when) + bool(readings) < 2:
        raise InputError(
            f"{path}: a table of conditions needs two of the columns record, timestamp and "
            f"temperature_c. {' '.join(notes) if when else 'Head them so.'}"
        )
    if lost := [block.rows[row].number for row in times.faults]:
        notes.append(f"Left out, as its date cannot be read: row {listing(lost)}.")
    if later := [b.rows[0].number for b in blocks[blocks.index(block) + 1 :] if b.rows]:
        notes.append(f"Left out, as another table: from row {listing(later)}.")
    read = times.seconds[np.isfinite(readings.get(TEMPERATURE, times.seconds))]
    if not rows and 0 < 2 * len(np.unique(read)) <= len(read):
        notes.append("Its times repeat, as if it held several stations. Keep the rows of one.")
    return Conditions(rows, *times[:2], readings, tuple(f"{path.name}: {n}" for n in notes))


def _weigh(heading: str) -> int:
    name = fold(split_unit(heading)[0])
    is_named = _WHEN.search(name) or bare(name) in _NAMING or re.fullmatch(_PARTS[0], name)
    return bool(is_named or headings.is_temperature(heading)) and "=" not in heading


def _columns(block: Block) -> Columns:
    """A legend above the header adds to the headings, and a long table is spread out."""
    lines = (" ".join(row.words) for row in block.titles)
    legend = {m[1]: m[2] for line in lines if (m := re.match(r"(\w+) *[:=] *(\D.*)", line))}
    columns: Columns = {}
    for heading, cells in zip(block.headings, block.columns(), strict=True):
        columns.setdefault(
            f"{heading} [{legend[heading]}]" if heading in legend else heading, cells
        )
    for value in [heading for heading in columns if bare(heading) == "value"]:
        for cells in list(columns.values()):
            if any(headings.is_temperature(c) for c in set(cells[:SAMPLE])):
                columns |= {
                    name: np.where(cells == name, columns[value], "") for name in pd.unique(cells)
                }
    return columns if block.rows else {}


def _times(columns: Columns, order: str | None) -> tuple[Times, list[str]]:
    """Each row's time, and the columns that gave them."""
    cells, used = _stamps(columns)
    seconds, zones, faults = times = read_times(cells, order)
    if 2 * len(faults) > len(cells):
        raise BadCell(next(iter(faults.values())))
    if stated := _ZONE.search(fold(" ".join(used))):
        hours, naive = stated[1] or "+0", np.isnan(zones)
        zones[naive] = 3600 * int(hours) + 60 * int(hours[0] + (stated[2] or "0"))
        seconds[naive] -= zones[naive]
    return times, used


def _stamps(columns: Columns) -> tuple[Collection[str], list[str]]:
    """From one column, from a date and a time of day, or from a year, a month and so on."""
    typical = {h: as_text(cells[(len(cells) - 1) // 2] or cells[0]) for h, cells in columns.items()}
    names = {h: bare(re.sub(r"[(\[].*", "", h)) for h in columns}
    clocks = [h for h, text in typical.items() if CLOCK.fullmatch(text)]
    dated = [h for h, text in typical.items() if DATE.match(text)]
    dated.sort(key=lambda h: -len(set(columns[h][:SAMPLE])))
    dated += [h for h in columns if _WHEN.search(fold(h.partition("[")[0])) and h not in clocks]
    parts: list[str] = []
    for part in _PARTS:
        parts += [h for h in columns if re.fullmatch(part, names[h]) and h not in parts][:1]
    if len(parts) > 3 and not any(":" in typical[h] for h in dated):
        rows = zip(*(map(as_text, columns[h]) for h in parts), strict=True)
        return ["{}-{}-{} {}:{:0>2}".format(*row, 0) for row in rows], parts
    if not dated:
        return [""] * max(map(len, columns.values()), default=0), []
    hours = [h for h in columns if re.fullmatch(_PARTS[3], names[h])]
    date, clock = dated[0], next(iter(clocks + hours), None)
    if ":" in typical[date] or not clock:
        return columns[date], [date]
    return columns[date] + " " + columns[clock] + ":00" * (not clocks), [date, clock]


def _readings(columns: Columns, wanted: str | None) -> tuple[dict[str, Array], list[str]]:
    """The temperature and the other conditions, and notes on what was taken."""
    choices = [h for h in columns if headings.is_temperature(h)]
    if wanted and not (choices := [h for h in columns if headings.is_called(h, wanted)][:1]):
        raise BadCell(
            f"there is no column {quote(wanted)}. "
            f"Pass --temperature one of {listing(map(quote, columns), 20)}."
        )
    # A daily figure stands on few of the rows of an hourly log.
    counts = {h: sum(not is_gap(cell) for cell in columns[h][:SAMPLE]) for h in choices}
    filled = [h for h in choices if 4 * counts[h] > max(counts.values())]
    readings, notes = {}, ["It has no temperature that a bridge has."]
    if (index := headings.choose_temperature(filled, wanted)) is not None:
        heading = choices.pop(choices.index(filled[index]))
        readings[TEMPERATURE], notes = _temperatures(columns, heading, wanted)
    if others := listing(map(quote, choices if readings else columns), 20):
        notes.append(f"Not taken for the bridge's temperature: {others}. --temperature chooses.")
    for heading in (h for h in columns if names_a_condition(h)):
        values = blank_gap_codes(_numbers(columns[heading])[0])
        if np.isfinite(values).any() and not headings.is_temperature(heading):
            readings[heading] = values
    return readings, notes


def _temperatures(columns: Columns, heading: str, wanted: str | None) -> tuple[Array, list[str]]:
    """In °C. A unit that --temperature gives comes first, then the heading's or the cells'."""
    cells, name = columns[heading], re.sub(r" \[.*", "", heading)
    values, faults = _numbers(cells)
    if len(faults) > np.isfinite(values).sum():
        raise BadCell(next(iter(faults.values())))
    in_cells = re.findall("° ?[CF]|$", " ".join(cells[:SAMPLE]))[0]
    unit = stated_degrees(wanted or "") or stated_degrees(heading) or degrees(in_cells)
    remedy = f"Say which with --temperature '{name} (°F)', or with (K), (0.1 °C) or (°C)."
    is_air, stored = not headings.is_of_structure(heading), blank_sentinels(values, [])
    if not unit and (doubt := _doubt(columns, cells, stored[np.isfinite(stored) & is_air])):
        raise BadCell(f"{quote(name)}: {doubt} {remedy}")
    celsius = pd.Series(to_celsius(stored, unit, remedy, HOT_AIR if is_air else HOT_DECK))
    celsius = celsius[celsius.between(*TEMPERATURES, "neither")]
    # A thermometer that fails may write an end of its range, such as 85 or -40.
    is_spike = abs(celsius - celsius.rolling(5, center=True).median()) > SPIKE
    celsius = celsius[~is_spike].reindex(range(len(values))).to_numpy()
    notes = [f"The temperature is {quote(name)}" + ("." if unit else ", taken as °C.")]
    if codes := len(faults) + np.isfinite(values).sum() - np.isfinite(celsius).sum():
        notes.append(
            f"Skipped, as unreadable, impossible or codes for a gap: {codes:,} of its readings."
        )
    return celsius, notes


def _doubt(columns: Columns, cells: Cells, air: Array) -> str:
    """A winter in °F, or in tenths, looks like a summer in °C. The log's form may tell."""
    if all(re.match(r"\s*[+-]?\d{4}(?!\.)", cell) for cell in cells[:SAMPLE] if cell):
        return "its numbers have four digits and no point, as tenths of a degree are written."
    pressures = [_numbers(c)[0] for h, c in columns.items() if re.search("press|altim", fold(h))]
    in_inches = any(((p > 25) & (p < 33)).mean() > 0.5 for p in pressures)
    if in_inches or _US_UNITS.search(fold(" ".join(columns))):
        return "it states no unit, and may be in Fahrenheit (°F), as other columns are in US units."
    if len(air) >= 24 and air.min() > WARM_NIGHT and np.median(air) < HOT_AIR:
        return (
            f"it states no unit, and may be in Fahrenheit (°F), as it never falls to {WARM_NIGHT}."
        )
    return ""


def _numbers(cells: Cells) -> tuple[Array, dict[int, str]]:
    """NaN for a station's flag such as M."""
    values, _, faults = read_numbers(cells, find_marks(cells[:SAMPLE]), "° ?[cf]?|%")
    return values.real, faults


def _rows_by_name(columns: Columns, records: Collection[str], is_log: bool) -> dict[str, int]:
    """A log's column of names may be its station's or count its rows, and then names no record."""
    known = set(map(fold, records))
    for heading in (h for h in columns if bare(split_unit(h)[0]) in _NAMING):
        files = [PureWindowsPath(as_text(cell)) for cell in columns[heading]]
        rows = {fold(file.name): row for row, file in enumerate(files)}
        rows |= {fold(file.as_posix()): row for row, file in enumerate(files)}
        if not is_log or known & rows.keys():
            return rows
    return {}
