"""The command line. Nothing heavy is imported here, so that `--help` is instant."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from copula_vae import __version__
from copula_vae.formats.options import ReadOptions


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

    init = command("init", "write a commented bridge file to edit")
    init.add_argument("bridge", type=Path, nargs="?", default=Path("bridge.yaml"))

    check = command("check", "show a bridge's healthy modes, and what its sensors can detect")
    check.add_argument("bridge", type=Path)
    check.add_argument("files", type=Path, nargs="*", help="measurements to pair with the model")
    check.add_argument("--out", type=Path, help="the picture, or its folder (BRIDGE-check.png)")
    _add_reading(check)

    fit = command("fit", "train a model for a bridge")
    fit.add_argument("bridge", type=Path)
    fit.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="training settings")
    fit.add_argument("--out", type=Path, required=True, help="the run's folder")

    diagnose = command("diagnose", "find where stiffness was lost")
    diagnose.add_argument("model", type=Path, help="a model.pt, or its run's folder")
    diagnose.add_argument("files", type=Path, nargs="+", help="CSV, TSV, xlsx, UFF, mat or npz")
    option = diagnose.add_argument
    option("--out", type=Path, required=True, help="the folder for the tables and the report")
    option(
        "--baseline", type=Path, action="append", help="surveys of the healthy state; repeatable"
    )
    option("--threshold", type=float, default=0.9, help="a factor under this is damage (0.9)")
    option("--pool", action="store_true", help="join the measurements, as repeats of one state")
    option("--no-refine", dest="refine", action="store_false", help="the network's answer alone")
    option("--ess", type=int, default=1000, help="the effective sample size to reach (1000)")
    option("--seed", type=int, default=0)
    _add_reading(diagnose)

    compare = command("compare", "table and plot the runs of a sweep")
    compare.add_argument("folders", type=Path, nargs="+")
    compare.add_argument("--out", type=Path, help="where to write (the first folder)")

    figures = command("figures", "remake a run's figures")
    figures.add_argument("folder", type=Path)
    figures.add_argument("--scenarios", type=int, nargs="+", default=[0], help="of the test set")
    figures.add_argument("--points", type=int, default=4096, help="that the reference starts with")
    figures.add_argument("--formats", nargs="+", default=["png", "pdf"], help="png, pdf or svg")

    # argparse leaves over the positional arguments that follow an option.
    arguments, rest = parser.parse_known_args(argv)
    if rest and not any(word.startswith("-") for word in rest):
        for name, kind in (("overrides", str), ("files", Path), ("folders", Path)):
            if name in arguments:
                setattr(arguments, name, [*getattr(arguments, name), *map(kind, rest)])
                return arguments
    return parser.parse_args(argv) if rest else arguments


def reading_options(arguments: Namespace) -> dict[str, Any]:
    return {option.name: getattr(arguments, option.name) for option in fields(ReadOptions)}


def _add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "for what a measurement file does not settle")
    for option in fields(ReadOptions):
        group.add_argument("--" + option.name.replace("_", "-"), **option.metadata)
