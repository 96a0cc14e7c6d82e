"""The options for reading measurement files, as Python keywords and command-line flags."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from copula_vae.errors import InputError
from copula_vae.text import nearest, quote

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}


def _option(help: str, **argparse: Any) -> Any:
    return field(default=None, metadata={"help": help, **argparse})


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a choice to the reader, which names the option when a file needs it.

    A field's metadata holds the keywords of its `argparse` flag. An option that does not apply to
    a file's format is not used for that file.
    """

    modes: tuple[int, ...] | None = _option(
        "the file's modes to use, each once, such as 1,2,3,5,8; they are renumbered from 1",
        metavar="LIST",
    )
    columns: tuple[str, ...] | None = _option(
        "what a column or variable holds, as in 'C=frequency_hz', 'ch1=x=3.5' or "
        "'Old (Hz)=ignore'; repeat it for each",
        action="append",
        metavar="NAME=MEANING",
    )
    frequency_unit: str | None = _option(
        "the unit of the frequencies, whatever they look like", choices=("hz", "rad/s")
    )
    encoding: str | None = _option("of a text file, such as cp1250 or shift_jis", metavar="NAME")
    decimal: str | None = _option("the decimal mark in a table", choices=("point", "comma"))
    date_order: str | None = _option("how to read 01/02/2025", choices=("dmy", "mdy"))
    sheet: str | None = _option("the workbook's sheet to read", metavar="NAME")
    axis: str | None = _option(
        "UFF: the axis along the beam; write --axis=-x if it points to the beam's left end",
        choices=("x", "y", "z", "-x", "-y", "-z"),
    )
    direction: str | None = _option("UFF: the axis of vertical motion", choices=("x", "y", "z"))
    origin: float | None = _option(
        "UFF: the coordinate of the beam's left end, in the file's units", type=float, metavar="X"
    )
    units: str | None = _option("UFF: the unit of the node coordinates", choices=tuple(METRES))


def make_options(given: dict[str, Any]) -> ReadOptions:
    """Checked options from keywords, whose values may be text as typed on a command line."""
    known, values = {option.name: option.metadata for option in fields(ReadOptions)}, {}
    for name, value in given.items():
        if name not in known:
            guess = nearest(name, known)
            advice = f"Did you mean {guess}?" if guess else f"They are {', '.join(known)}."
            raise InputError(f"{name} is not one of the reading options. {advice}")
        try:
            values[name] = (
                None if value is None else _parsed(name, value, known[name].get("choices"))
            )
        except (TypeError, ValueError):
            raise InputError(
                f"--{name.replace('_', '-')} cannot be {quote(value)}. "
                f"Give {', '.join(known[name].get('choices', ())) or known[name]['help']}."
            ) from None
    return ReadOptions(**values)


def _parsed(name: str, value: Any, choices: tuple[str, ...] | None) -> Any:
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if name == "columns":
        return tuple(f"{k}={value[k]}" if isinstance(value, Mapping) else str(k) for k in items)
    if name == "modes":
        numbers = tuple(map(int, " ".join(map(str, items)).replace(",", " ").split()))
        if min(numbers) < 1 or len(set(numbers)) < len(numbers):
            raise ValueError(value)
        return numbers
    if name == "origin" and not math.isfinite(float(value)):
        raise ValueError(value)
    if choices:
        return choices[choices.index(str(value).lower())]
    return float(value) if name == "origin" else str(value)
