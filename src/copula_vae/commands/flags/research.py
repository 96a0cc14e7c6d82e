"""The arguments of the commands that work on training runs."""

from argparse import ArgumentParser
from pathlib import Path

from copula_vae.commands.flags import NewCommand


def add(command: NewCommand) -> None:
    compare = command("compare", "table and plot the runs of a sweep")
    compare.add_argument("folders", type=Path, nargs="+")
    compare.add_argument("--out", type=Path, help="where to write (the first folder)")
    compare.add_argument("--wandb", action="store_true", help="also log them as a W&B run")
    compare.add_argument("--offline", action="store_true", help="keep that run for a later sync")
    _add_place(compare)

    dashboard = command("dashboard", "save a view of a sweep's runs in W&B")
    dashboard.add_argument("folders", type=Path, nargs="+")
    dashboard.add_argument("--name", help="of the view (the sweep's group)")
    _add_place(dashboard)

    sync = command("sync", "upload the W&B runs that were made offline")
    sync.add_argument("folders", type=Path, nargs="*", help="(runs, outputs and multirun)")

    figures = command("figures", "remake a run's figures")
    figures.add_argument("folder", type=Path)
    figures.add_argument("--scenarios", type=int, nargs="+", default=[0], help="of the test set")
    figures.add_argument("--points", type=int, default=4096, help="that the reference starts with")
    figures.add_argument("--formats", nargs="+", default=["png", "pdf"], help="png, pdf or svg")


def _add_place(parser: ArgumentParser) -> None:
    parser.add_argument("--project", help="in W&B (that of the runs)")
    parser.add_argument("--entity", help="the user or team in W&B (that of the runs)")
