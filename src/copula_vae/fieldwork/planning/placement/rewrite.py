"""A bridge file with other sensors, and every other character as its author wrote it."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from copula_vae import text
from copula_vae.fieldwork.planning.placement.yaml_spans import (
    Edit,
    Span,
    comments_in,
    root_of,
    with_entry,
)
from copula_vae.formats.bridge_file.fields import MAX_BYTES
from copula_vae.formats.bridge_file.matrix_files import SUFFIXES
from copula_vae.physics.structures.sensors import Sensor

WIDTH = 100  # of a list on one line


def with_sensors(source: Path, old: Sequence[Sensor], new: Sequence[Sensor], folder: Path) -> str:
    """The text of `source`, which has the sensors `old`, for a file in `folder` with `new`."""
    data = text.read_bytes(source, MAX_BYTES)
    content = text.decode(data, source)[0].removesuffix("\n") + "\n"
    root = root_of(content)
    edits = [_sensor_edit(content, root, old, new)]
    if (matrices := root.entry("matrices")) and source.parent.resolve() != folder.resolve():
        edits += _path_edits(content, matrices[1], source.parent, folder)
    for start, end, written in sorted(edits, reverse=True):
        content = content[:start] + written + content[end:]
    return content.replace("\n", "\r\n") if re.search(rb"\r\0?\n", data) else content


def _sensor_edit(content: str, root: Span, old: Sequence[Sensor], new: Sequence[Sensor]) -> Edit:
    entry = root.entry("sensors")
    listed = dict(zip(old, entry[1].children, strict=False)) if entry else {}
    written = {sensor: _yaml(_entry(sensor), quoted=root.is_flow) for sensor in (*old, *new)}
    for sensor, span in listed.items():
        if "\n" not in (as_typed := content[span.start : span.end]):
            written[sensor] = as_typed
    one_line = f"[{', '.join(written[sensor] for sensor in new)}]"
    if not entry:
        return with_entry(content, root, "sensors", one_line)
    key, value = entry
    colon = content.index(":", key.end) + 1
    if root.is_flow:
        return Edit(colon, value.end, f" {one_line}")
    line_end = content.index("\n", max(colon, value.end))
    comments = list(comments_in(content, colon, line_end, value))
    is_block = value.children and not value.is_flow
    if not is_block and len(one_line) < WIDTH and all(at >= value.end for at, _ in comments):
        return Edit(colon, max(colon, value.end), f" {one_line}")

    dash = re.compile(r"^([ \t]*)-", re.MULTILINE).search(content, colon) if is_block else None
    indent = dash[1] if dash else " " * (key.event.start_mark.column + 2)
    head, remarks, lines = _sort_comments(content, colon, listed, comments)
    own = {sensor: f"- {form}{remarks.get(sensor, '')}" for sensor, form in written.items()}
    # A dropped sensor's comment would make no sense alone.
    lines += [(listed[sensor].start, f"# {own[sensor]}") for sensor in remarks if sensor not in new]
    block = head, *_in_order(new, own, listed, sorted(lines))
    return Edit(colon, line_end, f"\n{indent}".join(block))


def _in_order(
    new: Sequence[Sensor],
    own: dict[Sensor, str],
    listed: dict[Sensor, Span],
    comments: list[tuple[int, str]],
) -> Iterator[str]:
    """The lines of the `new` sensors. Each that stays keeps the `comments` that were above it."""
    staying = [sensor for sensor in listed if sensor in new]
    above: dict[Sensor | None, list[str]] = defaultdict(list)
    for at, comment in comments:
        above[next((s for s in staying if listed[s].start > at), None)].append(comment)
    left = len(staying)
    for sensor in new:
        yield from above[sensor] if left else above.pop(None, [])
        yield own[sensor]
        left -= sensor in listed
    yield from above[None]


def _sort_comments(
    content: str, colon: int, listed: dict[Sensor, Span], comments: list[tuple[int, str]]
) -> tuple[str, dict[Sensor, str], list[tuple[int, str]]]:
    """The comment on the key's line, those beside one sensor, and the rest."""
    head, remarks, rest = "", {}, []
    for at, comment in comments:
        line_start = content.rfind("\n", 0, at) + 1
        owners = [s for s, span in listed.items() if span.start < at and span.end > line_start]
        if line_start < colon:
            head = f"  {comment}"
        elif len(owners) == 1 and owners[0] not in remarks:
            remarks[owners[0]] = f"  {comment}"
        else:
            rest.append((at, comment))
    return head, remarks, rest


def _entry(sensor: Sensor) -> object:
    """The shortest way to list a sensor, as builtins."""
    keys = {"name": sensor.name} | asdict(sensor)
    if sensor.type == Sensor.type:
        del keys["type"]
    given = {
        key: value if isinstance(value, str) else _plain(value)
        for key, value in keys.items()
        if value is not None
    }
    return given["x"] if given.keys() == {"x"} else given


def _plain(number: float) -> float:
    """A builtin, and a whole one where it can be."""
    return int(number) if number % 1 == 0 else float(number)


def _yaml(value: object, quoted: bool = False) -> str:
    """On one line. `quoted` gives JSON, which is YAML too, so that a JSON file stays one."""
    if quoted:
        return json.dumps(value, ensure_ascii=False)
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": MAX_BYTES}
    return str(yaml.safe_dump([value], default_flow_style=True, **options)).strip()[1:-1]


def _path_edits(content: str, matrices: Span, old: Path, new: Path) -> list[Edit]:
    """Make the paths under `matrices`, which start at the folder `old`, start at `new`."""

    def target(span: Span) -> Path:
        return Path(span.text.replace("\\", "/")).expanduser()

    def from_new(path: Path) -> str:
        found = (old / path.parent).resolve() / path.name
        try:
            return _yaml(Path(os.path.relpath(found, new.resolve())).as_posix(), quoted=True)
        except ValueError:  # on another drive
            return _yaml(found.as_posix(), quoted=True)

    if not (entry := matrices.entry("file")):
        return [with_entry(content, matrices, "file", from_new(Path()))]
    paths = [entry[1]]
    if not (old / target(entry[1])).is_dir():  # other files are then beside the bridge file too
        paths += [
            leaf
            for leaf in matrices.leaves()
            if leaf is not entry[1] and leaf.text.lower().endswith(SUFFIXES)
        ]
    relative = [span for span in paths if not target(span).is_absolute()]
    return [Edit(span.start, span.end, from_new(target(span))) for span in relative]
