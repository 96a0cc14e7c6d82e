"""Nodes' coordinates, from a model's own text file or from a table of node, x, y and z."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from copula_vae import text
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files.limits import text_of
from copula_vae.physics.structures.matrices import AXES

Node = tuple[str, list[float]]

DEEPEST_INCLUDE = 10  # a deck can include itself


def read_nodes(path: Path) -> dict[str, list[float]]:
    """Each node's label, and up to three coordinates."""
    content = text_of(path)
    if re.search(r"(?im)^\*(node|include)\b", content):
        nodes = _in_deck(path)
    elif re.search(r'(?m)^TABLE: +"', content):
        nodes = _in_s2k(content)
    elif re.search(r"(?im)^nblock,", content):
        nodes = _in_cdb(content)
    else:
        nodes = _in_table(content, path)
    found: dict[str, list[float]] = {}
    try:
        for node, point in nodes:
            if found.setdefault(node, point) != point:
                raise InputError(
                    f"{path}: node {node} is in two places. Number the nodes of all parts "
                    "together; in Abaqus/CAE, write the input file without parts and assemblies."
                )
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: a node cannot be read ({error}). Give plain numbers.") from None
    if not found:
        raise InputError(
            f"{path}: has no nodes. Give an .inp, .cdb or .s2k file, or lines of node, x, y and z."
        )
    return found


def _in_deck(path: Path) -> Iterator[Node]:
    """Abaqus's and CalculiX's *NODE blocks."""
    is_node = False
    for line in _lines_of_deck(path, path.parent, DEEPEST_INCLUDE):
        if line.startswith("*"):
            is_node = line.split(",")[0].strip().upper() == "*NODE"
        elif is_node:
            node, *point = line.split(",")[:4]
            yield str(int(node)), [_number(value) for value in point]


def _lines_of_deck(path: Path, folder: Path, depth: int) -> Iterator[str]:
    for line in map(str.strip, text_of(path).split("\n")):
        other = re.match(r'(?i)\*(include|node) *,.*\binput *= *"?([^",]+)', line)
        if line and not line.startswith("**") and not (other and other[1].lower() == "include"):
            yield line
        if other and depth:
            yield from _lines_of_deck(folder / other[2].strip(), folder, depth - 1)


def _in_s2k(content: str) -> Iterator[Node]:
    table = re.search(r'(?s)TABLE: +"JOINT COORDINATES"(.*?)(?:TABLE:|\Z)', content)
    for line in re.sub(r" _\n", " ", table[1] if table else "").split("\n"):
        pairs = {key: value.strip('"') for key, value in re.findall(r'(\w+)=("[^"]*"|\S+)', line)}
        if "Joint" in pairs:
            keys = ("GlobalX", "GlobalY", "GlobalZ") if "GlobalX" in pairs else ("XorR", "Y", "Z")
            yield pairs["Joint"], [_number(pairs.get(key, "").replace(",", ".")) for key in keys]


def _in_cdb(content: str) -> Iterator[Node]:
    """ANSYS's NBLOCK, whose second line is a format such as (3i9,6e21.13e3)."""
    blocks = r"(?im)^nblock,.*\n\((\d+)i(\d+),\d+e(\d+).*\n((?: *\d.*\n)*)"
    for *layout, rows in re.findall(blocks, content):
        count, narrow, wide = map(int, layout)
        starts = [count * narrow + axis * wide for axis in range(3)]
        for row in rows.splitlines():
            yield str(int(row[:narrow])), [_number(row[at : at + wide]) for at in starts]


def _in_table(content: str, path: Path) -> Iterator[Node]:
    """The columns are node, x, y and z, unless headed otherwise. Other text is passed over."""
    from copula_vae.formats.tables.cells import find_marks, read_numbers
    from copula_vae.formats.tables.delimited import cut_text

    for block in cut_text(content.split("\n"), path, lambda cell: _head(cell) in AXES)[0]:
        heads, columns = list(map(_head, block.headings)), block.columns()
        if "x" in heads and (others := [i for i, head in enumerate(heads) if head not in AXES]):
            columns = columns[[others[0], *(heads.index(axis) for axis in AXES if axis in heads)]]
        marks = find_marks(columns[1:4, :1000].flat)
        points = [read_numbers(cells, marks).values.real for cells in columns[1:4]]
        for node, *point in zip(map(str.strip, columns[0]), *points, strict=True) if points else ():
            if not np.isnan(point).any():
                yield re.sub(r"[.,]0+$", "", node), list(map(float, point))
            elif node.isdigit() and not np.isnan(point).all():
                raise ValueError(f"node {node} lacks a number")


def _head(cell: str) -> str:
    return re.sub(r"\s*[(\[].*", "", text.fold(cell))


def _number(written: str) -> float:
    """A blank is zero, and Fortran's 1D3 is 1000."""
    return float(written.lower().replace("d", "e").strip() or 0)
