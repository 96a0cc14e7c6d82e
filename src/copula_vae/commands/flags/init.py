"""The arguments of `init`."""

from pathlib import Path

from copula_vae.commands.flags import NewCommand

KINDS = ("beam", "slab", "viaduct", "frame", "box", "deck", "footbridge", "matrices")


def add(command: NewCommand) -> None:
    init = command("init", "write a commented bridge file to edit")
    init.add_argument("bridge", type=Path, nargs="?", default=Path("bridge.yaml"))
    init.add_argument(
        "--kind",
        choices=KINDS,
        default="beam",
        help="the form of bridge; matrices are those of any FE model (beam)",
    )
