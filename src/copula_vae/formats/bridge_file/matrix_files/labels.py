"""Which node and direction each row of a matrix is. A label is `node.direction`, such as `17.3`.

| File | Program | Line |
| --- | --- | --- |
| .dof | CalculiX | `node.direction`, for each row in turn |
| .mapping | ANSYS | `row node UZ` |
| .TXE | SAP2000, CSiBridge | A joint and the rows of its six dofs; under 1 if held or constrained |
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files.limits import refuse_size, text_of

Labels = Any  # (dofs,): a NumPy array of text

ANSYS_DIRECTIONS = {"UX": 1, "UY": 2, "UZ": 3, "ROTX": 4, "ROTY": 5, "ROTZ": 6}
_COMPANIONS = {".sti": ".dof", ".mas": ".dof", ".txk": ".txe", ".txm": ".txe"}  # or else .mapping
_CALCULIX = re.compile(r"\s*(-?\d+\.\d+)\s*")
_ANSYS = re.compile(r"\s*(\d+)[\s,;]+(-?\d+)[\s,;]+([A-Za-z]\w*|\d)\s*")
_SAP = re.compile(r"\s*(\S.*?)((?:[\s,;]+-?\d+){6})\s*")


def companion_of(matrix: Path) -> Path | None:
    """The file of labels that the program wrote beside this matrix, if it is there."""
    suffix = _COMPANIONS.get(matrix.suffix.lower(), ".mapping")
    beside = (matrix.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next((path for path in beside if path.is_file()), None)


def read_labels(path: Path) -> Labels:
    # SAP2000 wraps a joint's numbers, and then starts the next line with an empty cell.
    content = re.sub(r"\n +\t(?=(?:[ \t]*-?\d+\b){1,5}[ \t]*$)", "\t", text_of(path), flags=re.M)
    lines = [line for line in content.split("\n") if line.strip()]
    for pattern, read in ((_CALCULIX, _in_turn), (_SAP, _by_joint), (_ANSYS, _by_row)):
        matches = [pattern.fullmatch(line) for line in lines]
        if not any(matches):
            continue
        first = next(i for i, match in enumerate(matches) if match)  # under any heading
        if None in matches[first:]:
            line = lines[matches.index(None, first)].strip()
            raise InputError(f"{path}: cannot read the line {line[:60]!r}. Export it again.")
        rows = read(matches[first:])
        size = max(rows, default=0)
        refuse_size((size, size), 0)
        # A row of no joint is a constraint's own.
        return np.array([rows.get(row, f"row {row}.0") for row in range(1, size + 1)])
    raise InputError(
        f"{path}: this does not say which node each row is. Give CalculiX's .dof, ANSYS's "
        ".mapping or SAP2000's .TXE."
    )


def _in_turn(matches: list[Any]) -> dict[int, str]:
    return {row: match[1] for row, match in enumerate(matches, 1)}


def _by_row(matches: list[Any]) -> dict[int, str]:
    rows = (match.groups() for match in matches)
    return {
        int(row): f"{node}.{dof if dof.isdigit() else ANSYS_DIRECTIONS.get(dof.upper(), 0)}"
        for row, node, dof in rows
    }


def _by_joint(matches: list[Any]) -> dict[int, str]:
    return {
        int(row): f"{match[1]}.{direction}"
        for match in matches
        for direction, row in enumerate(re.findall(r"-?\d+", match[2]), 1)
        if int(row) > 0
    }


def in_order(matrix: Any, labels: Labels, order: Labels) -> Any:
    """A sparse matrix whose rows have `labels`, with rows and columns in another `order`."""
    from scipy.sparse import coo_array

    if np.array_equal(labels, order):
        return matrix
    remedy = "Export both from the same mesh, with the same supports."
    row_of = {label: row for row, label in enumerate(order.tolist())}
    if len(row_of) < len(order) or len(set(labels.tolist())) < len(labels):
        raise InputError(f"its dofs are not those of the stiffness. {remedy}")
    rows, entries = np.array([row_of.get(label, -1) for label in labels.tolist()]), matrix.tocoo()
    if (is_stranger := rows[entries.row] < 0).any():
        node, _, direction = labels[entries.row[is_stranger.argmax()]].rpartition(".")
        raise InputError(f"has dof {direction} of node {node}, which the stiffness lacks. {remedy}")
    return coo_array((entries.data, (rows[entries.row], rows[entries.col])), (len(order),) * 2)
