"""Other layouts, turned into the one with a mode a row."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.cells import as_text, is_blank, is_gap, is_numeric
from copula_vae.formats.headings import Heading, Role, names_an_axis
from copula_vae.formats.healthy import LIKE, agreement, healthy_modes
from copula_vae.formats.options import METRES
from copula_vae.formats.tables.table import SAMPLE, Column, Table

_PLACING = (Role.SENSOR_NAMES, Role.X, Role.Y)
_NAMING = (Role.MEASUREMENT, Role.LABEL, Role.TIMESTAMP, Role.TIME)
_NO_MODE = (Role.UNUSED, Role.MODEL, Role.SD, Role.DAMPING, Role.CONDITION)
_IN_HEADING = re.compile(r"(\d+[.,]?\d*) ?hz", re.IGNORECASE)


def reshape(table: Table) -> Table:
    if not table.places or table.having(Role.SENSOR):
        return table
    stubs = _stubs(table)
    if not stubs:
        return _bare_matrix(table)
    names = _row_names(table, stubs)
    others = [column for column in table.columns if column not in stubs and not column.is_empty]
    per_mode = [c for c in others if c.role in (Role.MODE, Role.FREQUENCY) and not _number(c)]
    filled = [name for name in names if name]
    is_long = per_mode or (2 * len(set(filled)) <= len(filled) and not any(map(_number, others)))
    reshaped = (_from_value_rows if is_long else _from_mode_columns)(table, stubs, others, names)
    if table.faults:
        raise InputError(f"{table.source}, {next(iter(table.faults.values()))}")
    return reshaped


def _stubs(table: Table) -> list[Column]:
    """The columns that say which sensor, or what else, each row is about."""
    headed = [column for column in table.having(*_PLACING) if not column.is_empty]
    if any(_share_of_sensors(table, column) for column in headed):
        return headed
    has_modes = any(not _number(c) for c in table.having(Role.MODE, Role.FREQUENCY))
    for column in table.columns:
        if column.role in (*_NAMING, Role.REMARK) or column.is_empty:
            continue
        is_first = column is table.columns[0]
        if is_first and not column.is_numeric:
            headings = [table.vocabulary.read(as_text(cell)) for cell in column.cells[:SAMPLE]]
            if any(h.role is Role.FREQUENCY and h.number is None for h in headings):
                return [column]
        # Numbers that count 1, 2, 3 are more likely to be modes than sensors.
        counts = column.is_numeric and (np.diff(np.unique(column.real[:SAMPLE])) == 1).all()
        may_name = column.role is Role.OTHER or (is_first and not column.is_numeric)
        if may_name and not counts and _share_of_sensors(table, column) >= 0.6:
            return [column]
    # Such headings count without a sensor under them only if there seem to be shapes too.
    signed = _signed(table.columns, headed)
    has_readings = any(c.is_numeric for c in table.having(Role.SHAPE)) or any(map(_number, signed))
    return headed if has_readings or (signed and not has_modes) else []


def _share_of_sensors(table: Table, column: Column) -> float:
    """Of its distinct cells, how many name a sensor; 0 if fewer than two do."""
    cells = {as_text(cell) for cell in column.cells[:SAMPLE] if not is_blank(cell)}
    unit = column.heading.unit if column.heading.unit in METRES else ""
    hits = sum(table.vocabulary.names.knows(cell, unit) for cell in cells)
    return hits / len(cells) if hits >= max(1, min(2, len(table.vocabulary.bridge.sensors))) else 0


def _signed(columns: Sequence[Column], stubs: Sequence[Column]) -> list[Column]:
    """The unknown columns with numbers of either sign, as shapes have."""
    unknown = (c for c in columns if c.role in (Role.OTHER, Role.UNKNOWN_SENSOR) and c not in stubs)
    return [c for c in unknown if c.is_numeric and (c.real < 0).any() and (c.real > 0).any()]


def _number(column: Column) -> int | None:
    """The mode that a column is about, as in `Mode 2` or `2nd (7.54 Hz)`."""
    digits = re.findall(r"\d+", re.sub(r"[(\[].*", "", _IN_HEADING.sub("", column.text)))
    is_numbered = len(digits) == 1 and column.role not in _NO_MODE
    return int(digits[0][:9]) if is_numbered else None


def _row_names(table: Table, stubs: list[Column]) -> list[str]:
    """Each row's stub, as the heading that its column would have."""
    names = table.vocabulary.names
    y = next((column for column in stubs if column.role is Role.Y), None)
    naming = [column for column in stubs if column is not y]

    def placed(column: Column, axis: str, cell: object) -> str:
        return f"{axis}={as_text(cell)}{column.heading.unit * (column.heading.unit in METRES)}"

    def name(*cells: object) -> str:
        given = [(c, as_text(cell)) for c, cell in zip(naming, cells, strict=False)]
        given = [(column, text) for column, text in given if not is_gap(text)]
        for column, text in given:
            if column.role is not Role.X and names.by_name(text) is not None:
                return text
        for column, text in given:
            if is_numeric(text) and column.role is not Role.SENSOR_NAMES:
                across = f" {placed(y, 'y', cells[-1])}" if y and has_y else ""
                return placed(column, "x", text) + across
        if given and is_numeric(given[0][1]) and names.knows(given[0][1]):
            return f"x={given[0][1]}"
        return given[0][1].rstrip(":=") if given else ""

    has_y = any(sensor.y is not None for sensor in names.bridge.sensors)
    rows = list(zip(*(column.cells for column in (*naming, *filter(None, [y]))), strict=True))
    found = {cells: name(*cells) for cells in set(rows)}
    return [found[cells] for cells in rows]


def _from_mode_columns(
    table: Table, stubs: list[Column], others: list[Column], names: list[str]
) -> Table:
    """A mode a column, and a sensor or the frequency a row."""
    in_heading = [column for column in others if _IN_HEADING.search(column.text)]
    numbered = [column for column in others if _number(column) is not None]
    modes = numbered or in_heading or [c for c in others if not c.text and c.is_numeric]
    modes = modes or [column for column in others if column.role is Role.SHAPE]
    if not modes and any(table.vocabulary.read(name).role is Role.FREQUENCY for name in names):
        modes = [column for column in others if column.role is Role.OTHER and column.is_numeric]
    if unknown := _signed([column for column in others if column not in modes], stubs):
        raise _listing_refusal(table, unknown[0])
    if not modes:
        return table
    turned = _like(table, [column.name for column in modes])
    if numbered:
        turned.columns.append(turned.column("the header", "mode", [*map(_number, modes)]))
    if in_heading:
        found = [(_IN_HEADING.search(column.text) or ["", ""])[1] for column in modes]
        turned.columns.append(turned.column("the header", "frequency_hz", found))
    for index, name in enumerate(names):
        column = turned.column(table.places[index], name, [c.cells[index] for c in modes])
        # A corner such as "x (m)" heads the stubs, and says nothing of the numbers beside it.
        turned.columns.append(
            column.recast(Heading(Role.OTHER)) if column.role in _PLACING else column
        )
    if spare := [column.name for column in others if column not in modes]:
        turned.notes.append(f"left out, as no mode: {', '.join(spare)}.")
    return turned


def _from_value_rows(
    table: Table, stubs: list[Column], others: list[Column], names: list[str]
) -> Table:
    """A value a row: one column says which sensor's, and the others which mode's."""
    most = 1.5 * len(names) / len(set(names))  # distinct cells in a column that tells of modes
    varying = [column for column in others if len(set(column.cells) - {"", None}) > most]
    values = [column for column in others if column.role is Role.SHAPE]
    unknown = [c for c in varying if c.role in (Role.OTHER, Role.UNKNOWN_SENSOR) and c.is_numeric]
    values = [column for column in values if column.heading.user_specified] or values or unknown
    axes = [column for column in others if names_an_axis(column.text)]
    if len(values) > 1 or (
        len(axes) > 1 and not any(column.heading.user_specified for column in values)
    ):
        raise _listing_refusal(table, (values or axes)[0])
    if not values:
        return table
    keys = [c for c in others if c not in values and (c not in varying or c.role in _NAMING)]
    keys += [c for c in varying if c.role in (Role.MODE, Role.FREQUENCY, Role.DAMPING)]
    firsts, readings = _group(keys, names, values[0].cells)
    wide = _like(table, [table.places[index] for index in firsts])
    wide.columns = [replace(key, cells=[key.cells[index] for index in firsts]) for key in keys]
    for name in dict.fromkeys(names):
        cells = [found.get(name) for found in readings]
        wide.columns.append(wide.column(f"column {values[0].name.split()[1]}", name, cells))
    if spare := [column.name for column in others if column not in (*keys, *values)]:
        wide.notes.append(f"left out, as not needed: {', '.join(spare)}.")
    return wide


def _group(
    keys: list[Column], names: list[str], values: Sequence[object]
) -> tuple[list[int], list[dict[str, object]]]:
    """Each mode's first row, and its values by name."""
    firsts: list[int] = []
    readings: list[dict[str, object]] = []
    known: dict[tuple[object, ...], dict[str, object]] = {}
    above: tuple[object, ...] = ()
    for index, (name, value) in enumerate(zip(names, values, strict=True)):
        key = tuple(column.cells[index] for column in keys)
        # Merged cells leave the key blank in all but a mode's first row.
        if above and all(is_blank(a) or a == b for a, b in zip(key, above, strict=True)):
            key = above
        if key not in known or name in known[key]:
            known[key] = {}
            firsts.append(index)
            readings.append(known[key])
        known[key][name], above = value, key
    return firsts, readings


def _bare_matrix(table: Table) -> Table:
    """Numbers that name no sensor are shapes if they are the model's, in the bridge's order."""
    bridge = table.vocabulary.bridge
    columns = [column for column in table.columns if not column.is_empty]
    is_bare = not any(column.text for column in columns)
    is_numbered = all(_number(c) and c.role is not Role.FREQUENCY for c in columns)
    if not (is_bare or is_numbered) or not all(column.is_numeric for column in columns):
        return table
    matrix = np.array([column.parsed.values for column in columns])
    scores = {
        by_column: agreement(shapes, healthy_modes(bridge)[1])
        for by_column, shapes in ((True, matrix), (False, matrix.T))
        if 1 < len(bridge.sensors) == shapes.shape[-1] and (by_column or is_bare)
    }
    if not scores or (not (matrix.real < 0).any() and max(scores.values()) < 0.97):
        return table
    if table.faults or max(scores.values()) < LIKE:
        raise InputError(
            f"{table.where}: these numbers may be shapes, but are not the model's at the "
            "bridge's sensors in order. Put each sensor's name beside its readings."
        )
    labels = [sensor.label for sensor in bridge.sensors]
    table.notes.append("the shapes name no sensors, so they are taken in the bridge file's order.")
    if max(scores, key=scores.__getitem__):
        return _from_mode_columns(table, [], columns, labels)
    pairs = zip(columns, labels, strict=True)
    return replace(table, columns=[table.column(c.name, name, c.cells) for c, name in pairs])


def _like(table: Table, places: list[str]) -> Table:
    return replace(table, columns=[], places=places, faults={}, sections=[])


def _listing_refusal(table: Table, column: Column) -> InputError:
    return table.refusal(
        column,
        "this looks like a listing of each node's displacements, a layout that is not read. Export "
        "the modes as a universal file, or give one column of readings and head it shape "
        f"(or pass --columns NAME=shape), or start a table with: "
        f"{table.vocabulary.names.example_header()}",
    )
