"""Where each value of a YAML file is written, so that one can be changed and the rest kept."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import yaml

from copula_vae import text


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


def root_of(content: str) -> Span:
    """The file's mapping. It is parsed as `Field.from_file` does, with spaces for tabs."""
    origin: list[int] = []  # of each parsed character, in `content`
    for line in re.finditer(".*\n", content):
        first = len(origin)
        for index, character in enumerate(line[0], line.start()):
            origin += [index] * (4 - (len(origin) - first) % 4 if character == "\t" else 1)
    origin.append(len(content))
    stack = [Span(None, 0, 0)]
    events: Iterator[Any] = yaml.parse(re.sub("[\u00a0\u202f\u3000]", " ", content).expandtabs(4))
    for event in events:
        start, end = origin[event.start_mark.index], origin[event.end_mark.index]
        if isinstance(event, yaml.CollectionEndEvent):
            span = stack.pop()
            span.end = end if span.is_flow else span.children[-1].end
        elif isinstance(event, yaml.NodeEvent):
            stack[-1].children.append(Span(event, start, end))
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(stack[-1].children[-1])
    return next(document for document in stack[0].children if document.children)


def comments_in(content: str, start: int, end: int, value: Span) -> Iterator[tuple[int, str]]:
    """Each comment from `start` to `end`, after its place. A # in a name starts none."""
    stops = [start, *(at for leaf in value.leaves() for at in (leaf.start, leaf.end)), end]
    for gap in zip(stops[::2], stops[1::2], strict=True):
        yield from ((m.start(), m[0]) for m in re.compile("#.*").finditer(content, *gap))


def with_entry(content: str, mapping: Span, key: str, value: str) -> Edit:
    """A last entry for `mapping`."""
    if mapping.is_flow:
        end = mapping.children[-1].end
        return Edit(end, end, f', "{key}": {value}')
    end = content.index("\n", mapping.end)
    return Edit(end, end, f"\n{' ' * mapping.children[0].event.start_mark.column}{key}: {value}")
