"""Other layouts, turned into the one with a mode a row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from copula_vae.errors import InputError
from copula_vae.formats.headings import Role, names_an_axis
from copula_vae.formats.healthy import LIKE, agreement, healthy_modes
from copula_vae.formats.mode_tables.table import SAMPLE, Column, Table
from copula_vae.formats.options import METRES
from copula_vae.formats.tables.cells import as_text, is_gap, is_value
from copula_vae.text import listing

_PLACING = (Role.SENSOR_NAMES, Role.X, Role.Y)
_NAMING = (Role.MEASUREMENT, Role.LABEL, Role.TIMESTAMP, Role.TIME, Role.MODE, Role.FREQUENCY)
_UNKNOWN = (Role.OTHER, Role.UNKNOWN_SENSOR)
_NO_MODE = (Role.UNUSED, Role.MODEL, Role.SD, Role.DAMPING, Role.CONDITION)
_IN_HEADING = re.compile(r"(\d+[.,]?\d*) ?hz", re.IGNORECASE)


def reshape(table: Table) -> Table:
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


def _stubs(table: Table) -> list[Column]:
    """The columns that say which sensor, or what else, each row is about."""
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
    hits = sum(table.vocabulary.names.knows(cell, _length_unit(column)) for cell in cells)
    return hits / len(cells) if hits >= max(1, min(2, len(table.vocabulary.bridge.sensors))) else 0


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
    names = table.vocabulary.names
    in_plan = any(sensor.y is not None for sensor in names.bridge.sensors)

    def name(cells: tuple[str, ...]) -> str:
        given = {c: as_text(cell) for c, cell in zip(stubs, cells, strict=True) if not is_gap(cell)}
        for column, text in given.items():
            if column.role not in (Role.X, Role.Y) and names.by_name(text) is not None:
                return text
        place = {
            "y" if column.role is Role.Y else "x": text + _length_unit(column)
            for column, text in sorted(given.items(), key=lambda item: item[0].role is Role.X)
            if is_value(text) and (column.role is not Role.SENSOR_NAMES or names.knows(text))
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
    turned = _like(table, [column.name for column in modes], spare)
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
    varying = [c for c in others if len(set(c.cells) - {""}) > most and c.role not in _NAMING]
    values = [column for column in others if column.role is Role.SHAPE]
    specified = [column for column in values if column.heading.user_specified]
    values = specified or values or [c for c in varying if c.role in _UNKNOWN and c.is_numeric]
    axes = [column for column in others if names_an_axis(column.text) and not specified]
    if len(values) > 1 or len(axes) > 1:
        raise _listing_refusal(table, (values or axes)[0])
    if not values:
        return table
    keys = [column for column in others if column not in (*values, *varying)]
    frame = pd.DataFrame({i: column.cells for i, column in enumerate(keys)}, range(len(names)))
    # Merged cells leave the keys blank in all but a mode's first row.
    frame = frame.mask(frame == "").ffill().assign(name=names)
    # A sensor that comes again under the same keys starts another mode.
    frame["name"] = frame.groupby(list(frame), dropna=False).cumcount()
    modes = frame.groupby(list(frame), dropna=False, sort=False).ngroup().to_numpy()
    firsts = np.unique(modes, return_index=True)[1]
    readings = pd.Series(values[0].cells, [modes, names]).unstack(fill_value="")
    wide = _like(table, [table.places[row] for row in firsts], [*set(varying) - set(values)])
    labelled = frame.iloc[firsts].fillna("")
    wide.columns = [replace(key, cells=labelled[i].to_numpy(object)) for i, key in enumerate(keys)]
    place = values[0].name.partition(" (")[0]
    wide.columns += [wide.column(place, name, readings[name]) for name in dict.fromkeys(names)]
    return wide


def _bare_matrix(table: Table) -> Table:
    """Numbers that name no sensor are shapes if they are the model's, in the bridge's order."""
    bridge = table.vocabulary.bridge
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


def _like(table: Table, places: list[str], spare: list[Column]) -> Table:
    if spare:
        table.notes.append(f"left out, as not needed: {listing(sorted(c.name for c in spare))}.")
    return replace(table, columns=[], places=places, sections=[])


def _listing_refusal(table: Table, column: Column) -> InputError:
    return table.refusal(
        column,
        "this looks like a listing of each node's displacements, a layout that is not read. Export "
        "the modes as a universal file, or give one column of readings and head it shape "
        f"(or pass --columns NAME=shape), or start a table with: "
        f"{table.vocabulary.names.example_header()}",
    )
