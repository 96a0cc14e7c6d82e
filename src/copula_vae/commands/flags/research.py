"""The arguments of the commands that work on training runs."""

from pathlib import Path

from copula_vae.commands.flags import NewCommand


def add(command: NewCommand) -> None:
    compare = command("compare", "table and plot the runs of a sweep")
    compare.add_argument("folders", type=Path, nargs="+")
    compare.add_argument("--out", type=Path, help="where to write (the first folder)")

    figures = command("figures", "remake a run's figures")
    figures.add_argument("folder", type=Path)
    figures.add_argument("--scenarios", type=int, nargs="+", default=[0], help="of the test set")
    figures.add_argument("--points", type=int, default=4096, help="that the reference starts with")
    figures.add_argument("--formats", nargs="+", default=["png", "pdf"], help="png, pdf or svg")
