"""The documented layouts, reshaped into the one with a row for each mode."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from copula_vae.errors import InputError
from copula_vae.formats.headings import Part, Role, names_an_axis
from copula_vae.formats.mode_tables.table import SAMPLE, Column, Table
from copula_vae.formats.options import METRES
from copula_vae.formats.recognition import LIKE, agreement, healthy_modes
from copula_vae.formats.surveys import Values
from copula_vae.formats.tables.cells import as_text, is_gap, is_value
from copula_vae.text import fold, listing

_SECOND = (Part.IMAGINARY, Part.PHASE)
_READINGS = (Role.SENSOR, Role.UNKNOWN_SENSOR, Role.SHAPE)
_PLACING = (Role.SENSOR_NAMES, Role.X, Role.Y)
_NAMING = (Role.MEASUREMENT, Role.LABEL, Role.TIMESTAMP, Role.TIME, Role.MODE)
_UNKNOWN = (Role.OTHER, Role.UNKNOWN_SENSOR)
_NO_MODE = (Role.UNUSED, Role.MODEL, Role.SD, Role.DAMPING, Role.CONDITION)
_IN_HEADING = re.compile(r"(\d+[.,]?\d*) ?hz", re.IGNORECASE)


def reshape(table: Table) -> Table:
    table = _join_pairs(table)
    if not table.places or table.having(Role.SENSOR):
        return table
    if not (stubs := _stubs(table)):
        return _bare_matrix(table)
    if table.faults:
        raise InputError(f"{table.source}, {next(iter(table.faults.values()))}")
    names = _row_names(table, stubs)
    others = [column for column in table.columns if column not in stubs and not column.is_empty]
    has_modes = any(
        c.role in (Role.MODE, Role.FREQUENCY) and not re.search(r"\d", c.text) for c in others
    )
    is_long = has_modes or (2 * len(set(names)) <= len(names) and not any(map(_number, others)))
    return (_from_value_rows if is_long else _from_mode_columns)(table, others, names)


def _join_pairs(table: Table) -> Table:
    """With one column of complex numbers for each pair of parts, or of magnitude and phase."""
    columns = table.columns
    seconds = [c for c in columns if c.heading.part in _SECOND and c.is_numeric]
    seconds = seconds or _phases_by_value(columns)
    firsts = [c for c in columns if c not in seconds and (c.role in _READINGS or c.heading.number)]
    if not seconds or not firsts:
        return table
    named = {c.heading.whole or fold(c.text): c for c in firsts}
    partners = [named.get(c.heading.whole) or columns[columns.index(c) - 1] for c in seconds]
    # One phase after many sensors is not the last one's.
    unpaired = [
        column for column in firsts if column.role is Role.SENSOR and column not in partners
    ]
    if unpaired or len(set(partners) & set(firsts)) < len(seconds):
        raise table.refusal(
            seconds[0],
            "it is not clear which readings this phase or imaginary part goes with. Put it "
            "right after their column, or leave it out with --columns NAME=ignore.",
        )
    halves = zip(partners, seconds, _turns(seconds), strict=True)
    joined = {first: _join(first, second, turn) for first, second, turn in halves}
    table.notes.append(f"read in pairs, as complex numbers: {partners[0].name} and so on.")
    return replace(table, columns=[joined.get(c, c) for c in columns if c not in seconds])


def _phases_by_value(columns: list[Column]) -> list[Column]:
    """Phases under any heading: one after each sensor's magnitudes, near 0 or half a turn."""
    sensors = [column for column in columns if column.role is Role.SENSOR]
    followers = [after for column, after in pairwise(columns) if column in sensors]
    if sum(c.role is Role.OTHER and c.is_numeric for c in followers) < max(2, len(sensors)):
        return []
    turns, is_signed = _turns(followers), any((column.real < 0).any() for column in sensors)
    are_phases = (turns.real < -0.8).any() and np.nanmedian(abs(turns.imag)) < 0.35
    return followers if are_phases and not is_signed else []


def _turns(phases: list[Column]) -> Values:
    """e^(iθ), (columns, rows), from degrees or radians: as stated, or by their size."""
    angles, unit = np.array([column.real for column in phases]), phases[0].heading.unit
    in_degrees = unit == "deg" or (unit != "rad" and (abs(angles) > 6.3).any())
    return np.exp(1j * (np.radians(angles) if in_degrees else angles)).round(15)  # π is then real


def _join(first: Column, second: Column, turn: Values) -> Column:
    is_phase = second.heading.part is not Part.IMAGINARY
    values = first.real * turn if is_phase else first.real + 1j * second.real
    written = "{0.real!r}{0.imag:+}j".format
    cells = np.array(
        [written(v).replace(".", first.marks.decimal) for v in values.tolist()], object
    )
    cells[np.isnan(values)] = ""
    for column in (second, first):
        faulty = list(column.numbers.faults)
        cells[faulty] = column.cells[faulty]  # for the fault to be named in its turn
    text = first.heading.whole or first.text
    return Column(first.name, text, first.heading._replace(part=None), cells, first.marks)


def _stubs(table: Table) -> list[Column]:
    """The columns of row headings, which say which sensor or quantity each row holds."""
    headed = [column for column in table.having(*_PLACING) if not column.is_empty]
    if any(_share_of_sensors(table, column) for column in headed):
        return headed
    first = table.columns[0]
    if first.role in (Role.OTHER, Role.MODE, *_PLACING) and not first.is_numeric:
        headings = map(table.vocabulary.read, map(as_text, first.cells[:SAMPLE]))
        if any(h.role in (Role.FREQUENCY, Role.SENSOR) and not h.number for h in headings):
            return [first]
    for column in table.having(Role.OTHER):
        # Numbers that count 1, 2, 3 are more likely to be modes than sensors.
        counts = column.is_numeric and (np.diff(np.unique(column.real[:SAMPLE])) == 1).all()
        if not counts and _share_of_sensors(table, column) >= 0.6:
            return [column]
    # Such headings count without a sensor under them only if there seem to be shapes too.
    has_shapes = any(column.is_numeric for column in table.having(Role.SHAPE))
    return headed if headed and (has_shapes or _signed(table.columns)) else []


def _share_of_sensors(table: Table, column: Column) -> float:
    """Of its distinct cells, how many name a sensor; 0 if fewer than two do."""
    cells = set(map(as_text, column.cells[:SAMPLE])) - {""}
    hits = sum(table.names.knows(cell, _length_unit(column)) for cell in cells)
    return hits / len(cells) if hits >= max(1, min(2, len(table.bridge.sensors))) else 0


def _length_unit(column: Column) -> str:
    return column.heading.unit if column.heading.unit in METRES else ""


def _signed(columns: list[Column]) -> list[Column]:
    """The unknown columns with negative numbers, as shapes have."""
    return [c for c in columns if c.role in _UNKNOWN and c.is_numeric and (c.real < 0).any()]


def _number(column: Column) -> int | None:
    """The mode that a column is about, as in `Mode 2` or `2nd (7.54 Hz)`."""
    digits = re.findall(r"\d+", re.sub(r"[(\[].*", "", _IN_HEADING.sub("", column.text)))
    return int(digits[0][:9]) if len(digits) == 1 and column.role not in _NO_MODE else None


def _row_names(table: Table, stubs: list[Column]) -> list[str]:
    """Each row's stub, as the heading that its column would have."""
    in_plan = any(sensor.y is not None for sensor in table.bridge.sensors)

    def name(cells: tuple[str, ...]) -> str:
        given = {c: as_text(cell) for c, cell in zip(stubs, cells, strict=True) if not is_gap(cell)}
        for column, text in given.items():
            if column.role not in (Role.X, Role.Y) and table.names.by_name(text) is not None:
                return text
        place = {
            "y" if column.role is Role.Y else "x": text + _length_unit(column)
            for column, text in sorted(given.items(), key=lambda item: item[0].role is Role.X)
            if is_value(text) and (column.role is not Role.SENSOR_NAMES or table.names.knows(text))
        }
        if "x" in place:
            return f"x={place['x']}" + (f" y={place['y']}" if in_plan and "y" in place else "")
        return next(iter(given.values()), "").rstrip(":=")

    rows = list(zip(*(column.cells for column in stubs), strict=True))
    found = {cells: name(cells) for cells in set(rows)}
    return [found[cells] for cells in rows]


def _from_mode_columns(table: Table, others: list[Column], names: list[str]) -> Table:
    """A mode a column, and a sensor or the frequency a row."""
    in_heading = [column for column in others if _IN_HEADING.search(column.text)]
    numbered = [column for column in others if _number(column) is not None]
    modes = numbered or in_heading or [column for column in others if column.role is Role.SHAPE]
    if any(table.vocabulary.read(name).role is Role.FREQUENCY for name in names):
        modes = modes or [c for c in others if c.role is Role.OTHER and c.is_numeric]
    modes = modes or [column for column in others if not column.text and column.is_numeric]
    spare = [column for column in others if column not in modes]
    if unknown := _signed(spare):
        raise _listing_refusal(table, unknown[0])
    if not modes:
        return table
    turned = _emptied(table, [column.name for column in modes], spare)
    if numbered:
        turned.columns.append(turned.column("the header", "mode", [str(_number(c)) for c in modes]))
    if in_heading:
        found = ["".join(_IN_HEADING.findall(column.text)[:1]) for column in modes]
        turned.columns.append(turned.column("the header", "frequency_hz", found))
    rows = np.transpose([column.cells for column in modes])
    turned.columns += map(turned.column, table.places, names, rows)
    return turned


def _from_value_rows(table: Table, others: list[Column], names: list[str]) -> Table:
    """A value a row: one column says which sensor's, and the others which mode's."""
    most = 1.5 * len(names) / len(set(names))  # distinct cells in a column that tells of modes
    unnamed = [column for column in others if column.role not in (*_NAMING, Role.FREQUENCY)]
    varying = [column for column in unnamed if len(set(column.cells) - {""}) > most]
    values = [column for column in others if column.role is Role.SHAPE]
    specified = [column for column in values if column.heading.user_specified]
    values = specified or values or [c for c in varying if c.role in _UNKNOWN and c.is_numeric]
    axes = [column for column in others if names_an_axis(column.text) and not specified]
    if len(values) > 1 or len(axes) > 1:
        raise _listing_refusal(table, (values or axes)[0])
    if not values:
        return table
    keys = [column for column in others if column not in (*values, *varying)]
    written = pd.DataFrame({i: column.cells for i, column in enumerate(keys)}, range(len(names)))
    written = written.mask(written == "")
    # Merged cells leave the keys blank in all but a mode's first row.
    frame = written.ffill().assign(name=names)
    # A sensor that comes again under the same keys starts another mode.
    frame["name"] = frame.groupby(list(frame), dropna=False).cumcount()
    modes = frame.groupby(list(frame), dropna=False, sort=False).ngroup().to_numpy()
    firsts = np.unique(modes, return_index=True)[1]
    readings = pd.Series(values[0].cells, [modes, names]).unstack(fill_value="")
    wide = _emptied(table, [table.places[row] for row in firsts], [*set(varying) - set(values)])
    for i, key in enumerate(keys):
        # A name may span several modes, but a value that one mode lacks is a gap.
        cells = (frame if key.role in _NAMING else written)[i].groupby(modes).first()
        wide.columns.append(replace(key, cells=cells.fillna("").to_numpy(object)))
    place = values[0].name.partition(" (")[0]
    wide.columns += [wide.column(place, name, readings[name]) for name in dict.fromkeys(names)]
    return wide


def _bare_matrix(table: Table) -> Table:
    """Numbers that name no sensor are shapes if they are the model's, in the bridge's order."""
    bridge = table.bridge
    columns = [column for column in table.columns if not column.is_empty]
    is_bare = not any(column.text for column in columns)
    is_numbered = all(_number(c) and c.role is not Role.FREQUENCY for c in columns)
    if not (is_bare or is_numbered) or not all(column.is_numeric for column in columns):
        return table
    matrix = np.array([column.numbers.values for column in columns])
    scores = {
        by_column: agreement(shapes, healthy_modes(bridge)[1])
        for by_column, shapes in ((True, matrix), (False, matrix.T))
        if 1 < len(bridge.sensors) == shapes.shape[-1] and (by_column or is_bare)
    }
    if not scores or (not (matrix.real < 0).any() and max(scores.values()) < 0.97):
        return table
    if table.faults or max(scores.values()) < LIKE:
        raise table.refusal(
            None,
            "these numbers may be shapes, but are not the model's at the bridge's sensors in "
            "order. Put each sensor's name beside its readings.",
        )
    labels = [sensor.label for sensor in bridge.sensors]
    table.notes.append("the shapes name no sensors, so they are taken in the bridge file's order.")
    if max(scores, key=scores.__getitem__):
        return _from_mode_columns(table, columns, labels)
    pairs = zip(columns, labels, strict=True)
    return replace(table, columns=[table.column(c.name, name, c.cells) for c, name in pairs])


def _emptied(table: Table, places: list[str], spare: list[Column]) -> Table:
    """A table with new rows and no columns yet. The `spare` columns get a note."""
    if spare:
        table.notes.append(f"left out, as not needed: {listing(sorted(c.name for c in spare))}.")
    return replace(table, columns=[], places=places, sections=[])


def _listing_refusal(table: Table, column: Column) -> InputError:
    return table.refusal(
        column,
        "this looks like a listing of each node's displacements, a layout that is not read. Export "
        "the modes as a universal file, or give one column of readings and head it shape "
        f"(or pass --columns NAME=shape), or start a table with: "
        f"{table.names.example_header()}",
    )
