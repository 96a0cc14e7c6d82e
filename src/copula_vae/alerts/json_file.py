"""A dataclass as a JSON file that names its format. This imports no torch."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from copula_vae.errors import InputError
from copula_vae.files import write_text
from copula_vae.text import read_bytes

FORMAT, MOST_BYTES = 1, 100_000_000

Built = TypeVar("Built")


def write_json(record: Any, path: Path, **options: Any) -> None:
    write_text(path, json.dumps({"format": FORMAT} | asdict(record), **options) + "\n")


def read_json(path: Path, build: Callable[..., Built], complaint: str) -> Built:
    """`build` takes the file's keys, with tuples for lists."""
    data = read_bytes(path, MOST_BYTES)
    try:
        keys = json.loads(data, object_hook=_with_tuples)
        if keys.pop("format") != FORMAT:
            raise ValueError("another format")
        return build(**keys)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"{path}: {complaint}") from error


def _with_tuples(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(each) if isinstance(each, list) else each for name, each in keys.items()}
