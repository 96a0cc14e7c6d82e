"""The command line. Nothing heavy is imported here, so that `--help` is instant."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from copula_vae.commands.flags import engineer, identify, init, place, research
from copula_vae.version import __version__

GROUPS = (init, engineer, identify, place, research)


def parse(argv: Sequence[str] | None) -> Namespace:
    parser = ArgumentParser(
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

    # argparse leaves over the positional arguments that follow an option.
    arguments, rest = parser.parse_known_args(argv)
    if rest and not any(word.startswith("-") for word in rest):
        for name, kind in (("overrides", str), ("files", Path), ("folders", Path)):
            if name in arguments:
                setattr(arguments, name, [*getattr(arguments, name), *map(kind, rest)])
                return arguments
    return parser.parse_args(argv) if rest else arguments
