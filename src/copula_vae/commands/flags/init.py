"""The arguments of `init`."""

from pathlib import Path

from copula_vae.commands.flags import NewCommand

KINDS = ("beam", "deck", "matrices")


def add(command: NewCommand) -> None:
    init = command("init", "write a commented bridge file to edit")
    init.add_argument("bridge", type=Path, nargs="?", default=Path("bridge.yaml"))
    init.add_argument(
        "--kind",
        choices=KINDS,
        default="beam",
        help="one beam, a deck of several girders, or the matrices of any FE model (beam)",
    )
