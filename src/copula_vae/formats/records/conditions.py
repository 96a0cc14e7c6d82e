"""A side table of the records' times and temperatures, or a log of the weather."""

import math
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.cells import BadCell, Numbers
from copula_vae.formats.dates import AmbiguousDate, Dates
from copula_vae.formats.records import headings
from copula_vae.formats.records.source import NO_TIME, RecordOptions
from copula_vae.formats.records.stamps import since_1970
from copula_vae.formats.tables.splitting import text_lines, to_grid
from copula_vae.text import fold, read_bytes

MOST_BYTES = 200_000_000
FURTHEST_READING = 3 * 3600  # s from a record, beyond which a logged temperature is not used
_NAMING = ("record", "file", "filename", "measurement", "name", "label")


@dataclass(frozen=True)
class Conditions:
    rows: dict[str, int]  # by the record's name, folded
    times: np.ndarray  # (rows,), datetime64[s]
    temperatures: np.ndarray  # (rows,), °C

    def of(self, names: list[str], time: np.datetime64) -> tuple[np.datetime64, float]:
        """The time and temperature of a record that goes by `names`, and states `time` itself."""
        row = next((self.rows[fold(name)] for name in names if fold(name) in self.rows), None)
        if row is not None:
            return time if np.isnat(self.times[row]) else self.times[row], self.temperatures[row]
        return time, math.nan if self.rows else self._logged_at(time)

    def _logged_at(self, time: np.datetime64) -> float:
        later = since_1970(self.times) - since_1970(time)
        known = np.flatnonzero(np.isfinite(later + self.temperatures))
        if not (np.abs(later[known]) <= FURTHEST_READING).any():
            return math.nan
        known = known[np.argsort(later[known])]
        return float(np.interp(0, later[known], self.temperatures[known]))


def read_conditions(path: Path, options: RecordOptions) -> Conditions:
    columns = _columns(text_lines(read_bytes(path, MOST_BYTES), path, options.encoding)[0], path)
    parts = {heading: headings.split_unit(heading) for heading in columns}
    name = next((h for h in columns if headings.bare(h) in _NAMING), None)
    stamps = [h for h in columns if headings.time_unit(*parts[h])]
    degrees = next((h for h in columns if headings.to_celsius(*parts[h])), None)
    if bool(name) + bool(stamps) + bool(degrees) < 2:
        raise InputError(
            f"{path}: a table of conditions needs two of the columns record, timestamp and "
            "temperature_c. Head them so."
        )
    count = len(next(iter(columns.values())))
    times, temperatures = np.full(count, NO_TIME), np.full(count, np.nan)
    try:
        if stamps:  # a date and a time of day may have a column each
            cells = [
                " ".join(row).strip() for row in zip(*map(columns.get, stamps[:2]), strict=True)
            ]
            times[:] = list(map(Dates(cells, options.date_order).read, cells))
        if degrees:
            scale, offset = headings.to_celsius(*parts[degrees]) or (1.0, 0.0)
            numbers = Numbers(columns[degrees], None)
            temperatures[:] = [scale * numbers.real(cell) + offset for cell in columns[degrees]]
    except (BadCell, AmbiguousDate) as error:
        raise InputError(f"{path}: {error}") from None
    names = [PureWindowsPath(cell) for cell in columns[name]] if name else []
    rows = {fold(file.name): i for i, file in enumerate(names)}
    return Conditions(
        rows | {fold(f.as_posix()): i for i, f in enumerate(names)}, times, temperatures
    )


def _columns(lines: list[str], path: Path) -> dict[str, list[str]]:
    """The cells under each heading. The header is the first row to name a time or a reading."""
    grid = to_grid(lines, path, lambda rows, _: (sum(_is_header(row.cells) for row in rows),))
    rows = [[str(cell).strip() for cell in row.cells] for row in grid.rows]
    start = next((i for i, row in enumerate(rows) if _is_header(row)), len(rows))
    header, body = rows[start] if start < len(rows) else [], rows[start + 1 :]
    return {h: [row[i] if i < len(row) else "" for row in body] for i, h in enumerate(header)}


def _is_header(row: list[str]) -> bool:
    parts = [headings.split_unit(cell) for cell in row if cell]
    return len(parts) > 1 and any(headings.time_unit(*p) or headings.to_celsius(*p) for p in parts)
