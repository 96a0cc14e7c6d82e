"""A bridge file with other sensors, and every other character as its author wrote it."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from copula_vae import text
from copula_vae.formats.bridge_file.fields import MAX_BYTES
from copula_vae.formats.bridge_file.matrix_files import SUFFIXES
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.structure import stated

WIDTH = 100  # of a list on one line

Node = Any  # one of PyYAML's, with the `start` and the `end` that `_Composer` gives it
Edit = tuple[int, int, str]  # from where to where, and the new text


class _Composer(yaml.BaseLoader):
    """Reads as `Field.from_file` does, with spaces for tabs, and finds each node in `content`."""

    def __init__(self, content: str) -> None:
        super().__init__(re.sub("[\u00a0\u202f\u3000]", " ", content).expandtabs(4))
        self.origins: list[int] = []  # of each character that is read
        for line in re.finditer(".*\n", content):
            first = len(self.origins)
            for at, character in enumerate(line[0], line.start()):
                column = len(self.origins) - first
                self.origins += [at] * (4 - column % 4 if character == "\t" else 1)
        self.origins.append(len(content))

    def compose_node(self, parent: Node, index: Any) -> Node:
        node: Node
        if self.check_event(yaml.AliasEvent):  # or else it would have its anchor's place
            alias = self.get_event()
            node = yaml.ScalarNode("", "", alias.start_mark, alias.end_mark)
        else:
            node = super().compose_node(parent, index)
        node.start, node.end = (self.origins[m.index] for m in (node.start_mark, node.end_mark))
        if _is_block(node):  # its own mark is past the comments that follow it
            node.end = _children(node)[-1].end
        return node


def with_sensors(source: Path, old: Sequence[Sensor], new: Sequence[Sensor], folder: Path) -> str:
    """The text of `source`, which has the sensors `old`, for a file in `folder` with `new`."""
    data = text.read_bytes(source, MAX_BYTES)
    content = text.decode(data, source)[0].removesuffix("\n") + "\n"
    root = next(filter(_children, yaml.compose_all(content, _Composer)))
    edits = [_sensor_edit(content, root, old, new)]
    if (matrices := _entry(root, "matrices")) and source.parent.resolve() != folder.resolve():
        edits += _path_edits(content, matrices[1], source.parent, folder)
    for start, end, written in sorted(edits, reverse=True):
        content = content[:start] + written + content[end:]
    return content.replace("\n", "\r\n") if re.search(rb"\r\0?\n", data) else content


def _sensor_edit(content: str, root: Node, old: Sequence[Sensor], new: Sequence[Sensor]) -> Edit:
    entry = _entry(root, "sensors")
    listed = dict(zip(old, _children(entry[1]), strict=False)) if entry else {}
    written = {sensor: _yaml(_shortest(sensor), root.flow_style) for sensor in (*old, *new)}
    for sensor, node in listed.items():
        if "\n" not in (as_typed := content[node.start : node.end]):
            written[sensor] = as_typed
    one_line = f"[{', '.join(written[sensor] for sensor in new)}]"
    if not entry:
        return _appended(content, root, "sensors", one_line)
    key, value = entry
    colon = content.index(":", key.end) + 1
    end = max(colon, value.end)
    line_end = content.index("\n", end)
    stops = [colon, *(at for each in _scalars(value) for at in (each.start, each.end)), line_end]
    gaps = zip(stops[::2], stops[1::2], strict=True)  # a # within a name starts no comment
    comments = [found for gap in gaps for found in re.compile("#.*").finditer(content, *gap)]
    is_plain = not _is_block(value) and all(found.start() >= end for found in comments)
    if root.flow_style or (is_plain and len(one_line) < WIDTH):
        return colon, end, f" {one_line}"

    is_headed = comments and "\n" not in content[colon : comments[0].start()]
    head = f"  {comments.pop(0)[0]}" if is_headed else ""
    dash = re.compile(r"(?m)^([ \t]*)-").search(content, colon) if _is_block(value) else None
    indent = dash[1] if dash else " " * (key.start_mark.column + 2)
    return colon, line_end, f"\n{indent}".join([head, *_block(listed, written, comments, new)])


def _block(
    listed: dict[Sensor, Node],
    written: dict[Sensor, str],
    comments: list[re.Match[str]],
    new: Sequence[Sensor],
) -> list[str]:
    """The lines of the `new` sensors. Each that stays keeps the comments beside and above it."""
    own = {sensor: f"- {form}" for sensor, form in written.items()}
    staying = [sensor for sensor in listed if sensor in new]
    above: dict[Sensor | None, list[str]] = defaultdict(list)
    for found in comments:
        at, comment = found.start(), found[0]
        line_start = found.string.rfind("\n", 0, at) + 1
        owners = [s for s, node in listed.items() if node.start < at and node.end > line_start]
        if len(owners) == 1 and (line := own[owners[0]]) == f"- {written[owners[0]]}":
            own[owners[0]] = f"{line}  {comment}"
            if owners[0] in new:
                continue
            comment = f"# {own[owners[0]]}"  # a dropped sensor's would make no sense alone
        above[next((s for s in staying if listed[s].start > at), None)].append(comment)
    groups = [[*above[sensor], own[sensor]] for sensor in new]
    groups.insert(max((new.index(sensor) + 1 for sensor in staying), default=0), above[None])
    return [line for group in groups for line in group]


def _shortest(sensor: Sensor) -> object:
    """The shortest way to list a sensor, whatever fields it has, as builtins."""
    given = dict(sorted(stated(sensor).items(), key=lambda pair: pair[0] != "name"))
    for key, value in given.items():
        if not isinstance(value, str):
            given[key] = int(value) if value % 1 == 0 else float(value)
    return given["x"] if given.keys() == {"x"} else given


def _yaml(value: object, quoted: bool = False) -> str:
    """On one line. `quoted` gives JSON, which is YAML too, so that a JSON file stays one."""
    if quoted:
        return json.dumps(value, ensure_ascii=False)
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": MAX_BYTES}
    return str(yaml.safe_dump([value], default_flow_style=True, **options)).strip()[1:-1]


def _path_edits(content: str, matrices: Node, old: Path, new: Path) -> list[Edit]:
    """Make the paths under `matrices`, which start at the folder `old`, start at `new`."""

    def target(node: Node) -> Path:
        return Path(node.value.replace("\\", "/")).expanduser()

    def from_new(path: Path) -> str:
        found = (old / path.parent).resolve() / path.name
        with suppress(ValueError):  # on another drive
            found = Path(os.path.relpath(found, new.resolve()))
        return _yaml(found.as_posix(), quoted=True)

    if not (entry := _entry(matrices, "file")):
        return [_appended(content, matrices, "file", from_new(Path()))]
    paths = {entry[1]}
    if not (old / target(entry[1])).is_dir():  # other files are then beside the bridge file too
        paths |= {node for node in _scalars(matrices) if node.value.lower().endswith(SUFFIXES)}
    relative = [node for node in paths if not target(node).is_absolute()]
    return [(node.start, node.end, from_new(target(node))) for node in relative]


def _appended(content: str, mapping: Node, key: str, value: str) -> Edit:
    """A last entry for `mapping`."""
    if mapping.flow_style:
        end = _children(mapping)[-1].end
        return end, end, f', "{key}": {value}'
    end, indent = content.index("\n", mapping.end), " " * _children(mapping)[0].start_mark.column
    return end, end, f"\n{indent}{key}: {value}"


def _entry(mapping: Node, key: str) -> tuple[Node, Node] | None:
    return next((pair for pair in mapping.value if text.fold(pair[0].value) == key), None)


def _children(node: Node) -> list[Node]:
    """A mapping's keys and values alternate."""
    if isinstance(node, yaml.MappingNode):
        return [each for pair in node.value for each in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _scalars(node: Node) -> list[Node]:
    if isinstance(node, yaml.ScalarNode):
        return [node]
    return [scalar for child in _children(node) for scalar in _scalars(child)]


def _is_block(node: Node) -> bool:
    return bool(_children(node)) and not node.flow_style
