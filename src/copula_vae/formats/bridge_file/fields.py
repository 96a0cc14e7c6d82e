"""The values of a bridge file, each knowing its place so that it can be refused by name.

YAML gives the structure only. Scalars stay text until their key says what they are, so `210e9`
is a number, and a sensor called `01` or `NO` keeps its name.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn

import yaml

from copula_vae import text
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.matrix_files import SUFFIXES
from copula_vae.formats.bridge_file.matrix_files.native import refuse_native

MAX_BYTES = 1_000_000
_DEEPEST_MERGE = 50  # an anchor can merge itself
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_RESTRAINTS = _BOOLEANS | {"held": True, "fixed": True, "rigid": True, "free": False}


@dataclass(frozen=True)
class Field:
    value: Any  # a YAML node, or builtins
    file: str = ""
    key: str = ""  # such as supports[2].x, counting from 1

    @staticmethod
    def from_file(path: Path) -> Field:
        if path.suffix.lower() not in (".yaml", ".yml", ".json"):
            _refuse_fe_file(path)
        content = text.decode(text.read_bytes(path, MAX_BYTES), path)[0]
        # YAML takes neither tabs nor no-break spaces for white space; editors insert both.
        content = re.sub("[\u00a0\u202f\u3000]", " ", content).expandtabs(4)
        try:
            documents = [
                Field(node, str(path)) for node in yaml.compose_all(content, yaml.BaseLoader)
            ]
        except (yaml.YAMLError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            place = f", line {mark.line + 1}" if mark else ""
            problem = getattr(error, "problem", None) or str(error).splitlines()[0]
            raise InputError(
                f"{path}{place}: not valid YAML ({problem}). Check the brackets and indentation "
                "(spaces, not tabs) up to here, and put quotes around text that holds a colon."
            ) from None
        documents = [document for document in documents if not document.is_empty]
        if not documents:
            raise InputError(f"{path}: describes no bridge. `copula-vae init` writes an example.")
        if len(documents) > 1:
            documents[1].refuse("a second document starts here. Keep one bridge in a file.")
        return documents[0]

    def refuse(self, message: str) -> NoReturn:
        place = self.file
        if isinstance(self.value, yaml.Node):
            place += f", line {self.value.start_mark.line + 1}"
        raise InputError(": ".join(part for part in (place, self.key, message) if part))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this field's place before any `InputError` from the block."""
        try:
            yield
        except InputError as error:
            self.refuse(str(error))

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, yaml.MappingNode | Mapping)

    @property
    def is_list(self) -> bool:
        if isinstance(self.value, str | bytes):
            return False
        is_array = getattr(self.value, "ndim", 0) > 0
        return is_array or isinstance(self.value, yaml.SequenceNode | Sequence)

    @property
    def is_empty(self) -> bool:
        if isinstance(self.value, yaml.ScalarNode):
            return not self.value.style and self.value.value.lower() in ("", "~", "null")
        return self.value is None

    def mapping(self, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Field]:
        """The fields under these keys, in any letter case. An empty optional one is left out."""
        known = {text.fold(key): key for key in (*required, *optional)}
        if not self.is_mapping:
            self.refuse(f"expected `key: value` pairs, with the keys {', '.join(known.values())}.")
        fields = {}
        for written, value in self._pairs(known):
            key = known[text.fold(written)]
            fields[key] = Field(value, self.file, f"{self.key}.{key}" if self.key else key)
        for key in required:
            if key not in fields:
                holder = self if self.key else Field(None, self.file)
                holder.refuse(f"the key {key} is missing. Add it; `copula-vae init` shows how.")
            if fields[key].is_empty:
                fields[key].refuse("has no value. Give it one; `copula-vae init` shows how.")
        return {key: field for key, field in fields.items() if not field.is_empty}

    def _pairs(self, known: dict[str, str], depth: int = 0) -> list[tuple[str, Any]]:
        """Keys and values, after any that a YAML merge (`<<: *anchor`) brings in."""
        is_node = isinstance(self.value, yaml.Node)
        inherited: list[tuple[str, Any]] = []
        own: dict[str, Any] = {}
        for raw_key, value in self.value.value if is_node else self.value.items():
            key = Field(raw_key, self.file, self.key)
            name = key.text()
            source = Field(value, self.file, self.key)
            if name == "<<" and source.is_mapping and not inherited and depth < _DEEPEST_MERGE:
                inherited = source._pairs(known, depth + 1)
            elif text.fold(name) in own:
                key.refuse(f"the key {name} is given twice. Keep one.")
            elif text.fold(name) in known:
                own[text.fold(name)] = value
            else:
                key.refuse(_unknown_key(name, list(known.values())))
        return [*inherited, *own.items()]

    def pairs(self, most: int, what: str) -> list[tuple[Field, Field]]:
        """The keys and values of a mapping whose keys are the user's own names."""
        pairs = self.value.value if isinstance(self.value, yaml.Node) else self.value.items()
        if len(pairs) > most:
            self.refuse(f"{len(pairs)} {what} are more than the limit of {most}. Use fewer.")
        keys = [(Field(key, self.file, self.key), value) for key, value in pairs]
        return [(key, Field(value, self.file, f"{self.key}.{key.text()}")) for key, value in keys]

    def items(self, most: int, what: str) -> list[Field]:
        if not self.is_list:
            self.refuse(f"expected a list of {what}, in [brackets] or as lines that start with -.")
        values = self.value.value if isinstance(self.value, yaml.Node) else list(self.value)
        if len(values) > most:
            self.refuse(f"{len(values)} {what} are more than the limit of {most}. Use fewer.")
        if isinstance(self.value, yaml.Node):
            self._refuse_decimal_commas(values)
        return [Field(value, self.file, f"{self.key}[{i}]") for i, value in enumerate(values, 1)]

    def _refuse_decimal_commas(self, nodes: list[yaml.Node]) -> None:
        """YAML reads [3,5, 7,5] as four numbers. Uneven spacing gives it away."""
        scalars = [node for node in nodes if isinstance(node, yaml.ScalarNode)]
        tight = [(a, b) for a, b in pairwise(scalars) if b.start_mark.index == a.end_mark.index + 1]
        split = [(a, b) for a, b in tight if a.value.isdigit() and b.value.isdigit()]
        if split and len(tight) < len(nodes) - 1:
            a, b = (node.value for node in split[0])
            self.refuse(
                f"{a},{b} could be one number or two. "
                f"Write {a}.{b}, or put a space after the comma."
            )

    def text(self) -> str:
        if self.is_list or self.is_mapping:
            self.refuse("expected a single value. Put quotes around text with brackets or colons.")
        return text.tidy(str(self.value.value if isinstance(self.value, yaml.Node) else self.value))

    def choice(self, choices: Mapping[str, str]) -> str:
        """What the word written here stands for."""
        word = text.fold(self.text())
        if word not in choices:
            names = ", ".join(dict.fromkeys(choices.values()))
            self.refuse(f"{text.quote(self.text())} is not known. Use one of {names}.")
        return choices[word]

    def boolean(self) -> bool:
        word = text.fold(self.text())
        if word not in _BOOLEANS:
            self.refuse(f"{text.quote(self.text())} is neither true nor false. Write one of them.")
        return _BOOLEANS[word]

    def number(self, percent: bool = False) -> float:
        """A finite number. With `percent`, 1.5% is 0.015."""
        if self.is_list or self.is_mapping or self.is_empty:
            self.refuse("expected a number here, such as 2.5 or 35e9.")
        written = self.text()
        if isinstance(self.value, Real) and not isinstance(self.value, bool | int):
            number: float | None = float(self.value)
        else:
            number = self._parse(written.removesuffix("%") if percent else written)
        if number is None or not math.isfinite(number):
            self.refuse(
                f"{text.quote(written)} is not a finite number. "
                "Write it as 2.5 or 35e9, in SI units and without the unit's name."
            )
        # Adding zero turns -0.0, which would show in a sensor's label, into 0.0.
        return number / 100 if written.endswith("%") else number + 0.0

    def _parse(self, written: str) -> float | None:
        if "," in written and text.could_be_thousands(written):
            self.refuse(
                f"the comma in {written} could mark thousands or decimals. "
                f"Write {written.replace(',', '')} or {written.replace(',', '.')}."
            )
        number = text.parse_number(written)
        return text.parse_number(written, decimal=",") if number is None else number

    def positive(self) -> float:
        number = self.number()
        if number <= 0:
            self.refuse(f"{number:g} is impossible. Give a value above zero.")
        return number

    def not_negative(self) -> float:
        number = self.number()
        if number < 0:
            self.refuse(f"{number:g} is impossible. Give a value of 0 or more.")
        return number

    def stiffness(self) -> float | None:
        """A spring's, or None for `held`."""
        word = "" if self.is_list or self.is_mapping else text.fold(self.text())
        if word in _RESTRAINTS:
            return None if _RESTRAINTS[word] else 0.0
        return self.not_negative()

    def ordinal(self, count: int, what: str) -> int:
        """The number, from 1, of one of `count` things."""
        number = self.number()
        if not 1 <= number <= count or not number.is_integer():
            self.refuse(
                f"{number:.10g} is out of range, as there are {count:,} {what}. "
                f"Give a whole number from 1 to {count}."
            )
        return int(number)

    def count(self, most: int) -> int:
        number = self.number()
        if number < 1 or not number.is_integer():
            self.refuse(f"{number:g} is not a count. Give a whole number from 1 to {most}.")
        if number > most:
            self.refuse(f"{number:g} is more than the limit of {most}. Use fewer.")
        return int(number)


def _refuse_fe_file(path: Path) -> None:
    if not path.is_file() or re.search(rb"(?im)^modes *:", text.read_start(path, MAX_BYTES)):
        return
    refuse_native(path)
    if path.name.lower().endswith(SUFFIXES):
        raise InputError(
            f"{path}: this holds matrices, and is no bridge file. Name it in one: "
            "`copula-vae init bridge.yaml --kind matrices` shows how."
        )


def _unknown_key(name: str, known: list[str]) -> str:
    if re.fullmatch(r"\d+([eE][+-]?\d+)?%?", name):
        return f"a comma has split a number before {name}. Use a decimal point and no other marks."
    if ":" in name:
        return f"unknown key {text.quote(name)}. Put a space after the colon."
    guess = text.nearest(name, known)
    advice = f"Did you mean {guess}?" if guess else f"The keys here are {', '.join(known)}."
    return f"unknown key {text.quote(name)}. {advice}"
