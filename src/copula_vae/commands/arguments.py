"""The command line. Nothing heavy is imported here, so that `--help` is instant."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from copula_vae.commands.flags import NewCommand, identify, init
from copula_vae.commands.flags.reading import add_reading
from copula_vae.version import __version__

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

    init.add(command)
    _add_fit_and_diagnose(command)
    _add_overview_and_notify(command)
    identify.add(command)
    _add_check_and_place(command)
    _add_research(command)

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


def _add_fit_and_diagnose(command: NewCommand) -> None:
    fit = command("fit", "train a model for a bridge")
    fit.add_argument("bridge", type=Path)
    fit.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="training settings")
    fit.add_argument("--out", type=Path, required=True, help="the run's folder")
    fit.add_argument(
        "--baseline", type=Path, action="append", help="healthy surveys to train on; repeatable"
    )
    add_reading(fit)

    diagnose = command("diagnose", "find what has changed in a bridge, where, and how surely")
    diagnose.add_argument("model", type=Path, help="a bridge file; or a model.pt, or its folder")
    diagnose.add_argument("files", type=Path, nargs="+", help="CSV, TSV, xlsx, UFF, mat or npz")
    option = diagnose.add_argument
    option("--out", type=Path, required=True, help="the folder for the tables and the report")
    option(
        "--baseline", type=Path, action="append", help="surveys of the healthy state; repeatable"
    )
    option("--logbook", type=Path, help="a table of known changes, repairs and moved sensors")
    option("--comment", default="", metavar="TEXT", help="the engineer's, for the first page")
    option("--author", default="", metavar="NAME", help="who will sign the report")
    option("--checker", default="", metavar="NAME", help="who will countersign it")
    option("--threshold", type=float, default=0.9, help="a factor under this is damage (0.9)")
    option("--pool", action="store_true", help="join the measurements, as repeats of one state")
    option(
        "--alert", action="store_true", help="exit with 3 if it has changed, 4 if that is not known"
    )
    option(
        "--notify",
        action="append",
        metavar="URL",
        help="send a message here when the state changes; repeatable (or set COPULA_VAE_NOTIFY)",
    )
    option("--no-refine", dest="refine", action="store_false", help="the network's answer alone")
    option("--ess", type=int, default=1000, help="the effective sample size to reach (1000)")
    option("--seed", type=int, default=0)
    add_reading(diagnose)


def _add_overview_and_notify(command: NewCommand) -> None:
    overview = command("overview", "show several bridges on one page, the gravest first")
    option = overview.add_argument
    option("folders", type=Path, nargs="+", metavar="DIR", help="each an --out of `diagnose`")
    option(
        "--out",
        type=Path,
        default=Path("index.html"),
        help="the page, or its folder; the CSV table goes beside it (index.html)",
    )
    option(
        "--stale-after",
        type=float,
        metavar="DAYS",
        help="data this old have stopped (three of a bridge's usual intervals, and at least a day)",
    )
    option(
        "--notify",
        action="append",
        nargs="?",
        const="",
        metavar="URL",
        help="tell of data that have stopped; repeatable (with no URL, those in COPULA_VAE_NOTIFY)",
    )

    notify = command("notify", "send a test message, to try the URLs of `diagnose --notify`")
    option = notify.add_argument
    option("--test", action="store_true", required=True, help="send a message about no bridge")
    option("urls", nargs="*", metavar="URL", help="Apprise URLs (those in COPULA_VAE_NOTIFY)")


def _add_check_and_place(command: NewCommand) -> None:
    check = command("check", "show a bridge's healthy modes, and what a diagnosis will find")
    option = check.add_argument
    option("bridge", type=Path)
    option("files", type=Path, nargs="*", help="measurements to pair with the model")
    option("--out", type=Path, help="the picture, or its folder (BRIDGE-check.png)")
    option("--threshold", type=float, default=0.9, help="a factor under this is damage (0.9)")
    _add_baseline(check)
    add_reading(check)

    place = command("place", "choose where the sensors go, and write a bridge file with them")
    option = place.add_argument
    option("bridge", type=Path)
    option("--sensors", type=int, required=True, metavar="N", help="how many, with any kept")
    option("--out", type=Path, help="the new bridge file, or its folder (BRIDGE-placed.yaml)")
    option(
        "--keep",
        nargs="*",
        action="extend",
        metavar="SENSOR",
        help="keep the file's sensors: all of them, or those with these names or positions",
    )
    option(
        "--avoid",
        nargs="+",
        action="extend",
        default=[],
        metavar="STRETCH",
        help="put no new sensor in 10:14 (x in m), x=10:14,y=0:3, y=2.6 or dof=1:120",
    )
    option("--among-listed", action="store_true", help="choose among the file's own sensors")
    option("--spacing", type=float, default=0.0, metavar="M", help="the least distance apart, in m")
    option("--robust", action="store_true", help="guard against the loss of any one sensor")
    _add_baseline(place)
    option("--overwrite", action="store_true", help="replace the new bridge file if it exists")


def _add_baseline(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--baseline-surveys",
        type=int,
        default=1,
        metavar="N",
        help="how many surveys of the healthy bridge `diagnose` will have; 0 for none (1)",
    )


def _add_research(command: NewCommand) -> None:
    compare = command("compare", "table and plot the runs of a sweep")
    compare.add_argument("folders", type=Path, nargs="+")
    compare.add_argument("--out", type=Path, help="where to write (the first folder)")
    compare.add_argument("--wandb", action="store_true", help="also log them as a W&B run")
    compare.add_argument("--offline", action="store_true", help="keep that run for a later sync")
    _add_wandb_place(compare)

    dashboard = command("dashboard", "save a view of a sweep's runs in W&B")
    dashboard.add_argument("folders", type=Path, nargs="+")
    dashboard.add_argument("--name", help="of the view (the sweep's group)")
    _add_wandb_place(dashboard)

    sync = command("sync", "upload the W&B runs that were made offline")
    sync.add_argument("folders", type=Path, nargs="*", help="(runs, outputs and multirun)")

    figures = command("figures", "remake a run's figures")
    figures.add_argument("folder", type=Path)
    figures.add_argument("--scenarios", type=int, nargs="+", default=[0], help="of the test set")
    figures.add_argument("--points", type=int, default=4096, help="that the reference starts with")
    figures.add_argument("--formats", nargs="+", default=["png", "pdf"], help="png, pdf or svg")


def _add_wandb_place(parser: ArgumentParser) -> None:
    parser.add_argument("--project", help="in W&B (that of the runs)")
    parser.add_argument("--entity", help="the user or team in W&B (that of the runs)")
