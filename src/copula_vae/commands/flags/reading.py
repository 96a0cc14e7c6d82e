"""The options of every command that reads measurement files."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from typing import Any

from copula_vae.formats.options import ReadOptions


def reading_options(arguments: Namespace) -> dict[str, Any]:
    return {option.name: getattr(arguments, option.name) for option in fields(ReadOptions)}


def add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "for what a measurement file does not settle")
    for option in fields(ReadOptions):
        group.add_argument("--" + option.name.replace("_", "-"), **option.metadata)
