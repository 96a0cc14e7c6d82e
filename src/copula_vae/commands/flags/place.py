"""The arguments of the commands that plan a survey: `check` and `place`."""

from argparse import ArgumentParser
from pathlib import Path

from copula_vae.commands.flags import NewCommand
from copula_vae.commands.flags.reading import add_reading


def add(command: NewCommand) -> None:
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
