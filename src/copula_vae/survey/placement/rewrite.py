"""A bridge file with other sensors, and every other character as its author wrote it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from copula_vae import text
from copula_vae.bridge_file.fields import MAX_BYTES
from copula_vae.bridge_file.matrix_files import SUFFIXES
from copula_vae.structures.sensors import Sensor

WIDTH = 100  # of a list on one line


class Edit(NamedTuple):
    start: int
    end: int
    new: str


@dataclass
class Span:
    """A YAML value and where it is written. Unlike PyYAML's nodes, an alias has its own."""

    event: Any
    start: int
    end: int
    children: list[Span] = field(default_factory=list)  # a mapping's keys and values alternate

    @property
    def text(self) -> str:
        return getattr(self.event, "value", "")

    @property
    def is_flow(self) -> bool:
        return bool(getattr(self.event, "flow_style", False))

    def entry(self, key: str) -> tuple[Span, Span] | None:
        pairs = zip(self.children[::2], self.children[1::2], strict=False)
        return next((pair for pair in pairs if text.fold(pair[0].text) == key), None)

    def leaves(self) -> list[Span]:
        if isinstance(self.event, yaml.CollectionStartEvent):
            return [leaf for child in self.children for leaf in child.leaves()]
        return [self]


def with_sensors(source: Path, old: Sequence[Sensor], new: Sequence[Sensor], folder: Path) -> str:
    """The text of `source`, which has the sensors `old`, for a file in `folder` with `new`."""
    data = text.read_bytes(source, MAX_BYTES)
    content = text.decode(data, source)[0].removesuffix("\n") + "\n"
    root = _spans(content)
    edits = [_sensor_edit(content, root, old, new)]
    if (matrices := root.entry("matrices")) and source.parent.resolve() != folder.resolve():
        edits += _path_edits(content, matrices[1], source.parent, folder)
    for start, end, written in sorted(edits, reverse=True):
        content = content[:start] + written + content[end:]
    return content.replace("\n", "\r\n") if re.search(rb"\r\0?\n", data) else content


def _spans(content: str) -> Span:
    """The file's mapping. It is parsed as `Field.from_file` does, with spaces for tabs."""
    origin = []  # of each parsed character, in `content`
    for line in re.finditer(".*\n", content):
        first = len(origin)
        for index, character in enumerate(line[0], line.start()):
            origin += [index] * (4 - (len(origin) - first) % 4 if character == "\t" else 1)
    origin.append(len(content))
    stack = [Span(None, 0, 0)]
    for event in yaml.parse(re.sub("[\u00a0\u202f\u3000]", " ", content).expandtabs(4)):
        start, end = origin[event.start_mark.index], origin[event.end_mark.index]
        if isinstance(event, yaml.CollectionEndEvent):
            span = stack.pop()
            span.end = end if span.is_flow else span.children[-1].end
        elif isinstance(event, yaml.NodeEvent):
            stack[-1].children.append(Span(event, start, end))
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(stack[-1].children[-1])
    return next(document for document in stack[0].children if document.children)


def _sensor_edit(content: str, root: Span, old: Sequence[Sensor], new: Sequence[Sensor]) -> Edit:
    one_line = f"[{', '.join(map(_written, new))}]"
    if not (entry := root.entry("sensors")):
        return _added(content, root, f"sensors: {one_line}")
    key, value = entry
    colon = content.index(":", key.end) + 1
    if root.is_flow:
        return Edit(colon, value.end, f" {one_line}")
    line_end = content.index("\n", max(colon, value.end))
    comments = list(_comments(content, colon, line_end, value))
    is_block = value.children and not value.is_flow
    if not is_block and len(one_line) < WIDTH and all(at >= value.end for at, _ in comments):
        return Edit(colon, max(colon, value.end), f" {one_line}")

    dash = re.compile(r"^([ \t]*)-", re.MULTILINE).search(content, colon) if is_block else None
    indent = dash[1] if dash else " " * (key.event.start_mark.column + 2)
    listed = list(zip(value.children, old, strict=False))
    lines = _block(content, colon, listed, new, comments)
    return Edit(colon, line_end, f"\n{indent}".join(lines))


def _block(
    content: str,
    colon: int,
    listed: list[tuple[Span, Sensor]],
    new: Sequence[Sensor],
    comments: list[tuple[int, str]],
) -> list[str]:
    """The rest of the key's line, then a line for each sensor and each comment on its own."""
    head, lines, remarks = "", [], {}
    for at, comment in comments:
        line_start = content.rfind("\n", 0, at) + 1
        owners = [sensor for span, sensor in listed if span.start < at and span.end > line_start]
        if line_start < colon:
            head = f"  {comment}"
        elif len(owners) == 1 and owners[0] not in remarks:
            remarks[owners[0]] = f"  {comment}"
        else:
            lines.append((at, comment))
    for span, sensor in listed:
        line = f"- {_written(sensor)}{remarks.get(sensor, '')}"
        if sensor in new:
            lines.append((span.start, line))
        elif sensor in remarks:  # its comment would make no sense alone
            lines.append((span.start, f"# {line}"))
    old = {sensor for _, sensor in listed}
    added = [f"- {_written(sensor)}" for sensor in new if sensor not in old]
    return [head, *(line for _, line in sorted(lines)), *added]


def _comments(content: str, start: int, end: int, value: Span) -> Iterator[tuple[int, str]]:
    """Each comment from `start` to `end`, after its place. A # in a name starts none."""
    stops = [start, *(at for leaf in value.leaves() for at in (leaf.start, leaf.end)), end]
    for gap in zip(stops[::2], stops[1::2], strict=True):
        yield from ((m.start(), m[0]) for m in re.compile("#.*").finditer(content, *gap))


def _written(sensor: Sensor) -> str:
    """A sensor in YAML, on one line."""
    keys = {"name": sensor.name} | asdict(sensor)
    if sensor.type == Sensor.type:
        del keys["type"]
    given = {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in keys.items()
        if value is not None
    }
    return _yaml(given["x"] if given.keys() == {"x"} else given)


def _yaml(value: object) -> str:
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": MAX_BYTES}
    return str(yaml.safe_dump([value], default_flow_style=True, **options)).strip()[1:-1]


def _path_edits(content: str, matrices: Span, old: Path, new: Path) -> list[Edit]:
    """Make the paths under `matrices`, which start at the folder `old`, start at `new`."""

    def target(span: Span) -> Path:
        return Path(span.text.replace("\\", "/")).expanduser()

    def from_new(path: Path) -> str:
        found = (old / path.parent).resolve() / path.name
        try:
            return _yaml(Path(os.path.relpath(found, new.resolve())).as_posix())
        except ValueError:  # on another drive
            return _yaml(found.as_posix())

    if not (entry := matrices.entry("file")):
        return [_added(content, matrices, f"file: {from_new(Path())}")]
    paths = [entry[1]]
    if not (old / target(entry[1])).is_dir():  # other files are then beside the bridge file too
        paths += [
            leaf
            for leaf in matrices.leaves()
            if leaf is not entry[1] and leaf.text.lower().endswith(SUFFIXES)
        ]
    relative = [span for span in paths if not target(span).is_absolute()]
    return [Edit(span.start, span.end, from_new(target(span))) for span in relative]


def _added(content: str, mapping: Span, entry: str) -> Edit:
    """A last entry for `mapping`."""
    if mapping.is_flow:
        end = mapping.children[-1].end
        return Edit(end, end, f", {entry}")
    end = content.index("\n", mapping.end)
    return Edit(end, end, f"\n{' ' * mapping.children[0].event.start_mark.column}{entry}")
