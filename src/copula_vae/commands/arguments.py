"""The command line. Nothing heavy is imported here, so that `--help` is instant."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from copula_vae.commands.flags import engineer, identify, init, owner, place, research
from copula_vae.version import __version__

GROUPS = (init, engineer, owner, identify, place, research)
# A URL may hold a password, and a password may hold spaces.
_SECRET = re.compile(r"(?<=://).*|[^\s:]+:\S+@.*", re.DOTALL)
_URL_AS_PATH = re.compile(r"[a-z0-9]{2,}:[/\\]", re.IGNORECASE)  # one letter is a drive


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(_SECRET.sub("…", message))


def parse(argv: Sequence[str] | None) -> Namespace:
    parser = _Parser(
        prog="copula-vae",
        description="Where a bridge lost stiffness, how much, and how surely, from its modes.",
        epilog="For sweeps, see: python -m copula_vae.train --help",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    for group in GROUPS:
        group.add(command)

    arguments = _parse_in_any_order(parser, argv)
    for value in vars(arguments).values():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, Path) and _URL_AS_PATH.match(str(each)):
                parser.error("a URL stands in place of a file. Put --notify before each URL.")
    return arguments


def _parse_in_any_order(parser: ArgumentParser, argv: Sequence[str] | None) -> Namespace:
    # argparse leaves over the positional arguments that follow an option.
    arguments, rest = parser.parse_known_args(argv)
    if rest and not any(word.startswith("-") for word in rest):
        for name, kind in (("overrides", str), ("urls", str), ("files", Path), ("folders", Path)):
            if name in arguments:
                setattr(arguments, name, [*getattr(arguments, name), *map(kind, rest)])
                return arguments
    return parser.parse_args(argv) if rest else arguments
