"""The arguments of `identify`."""

from argparse import BooleanOptionalAction
from pathlib import Path

from copula_vae.commands.flags import NewCommand


def add(command: NewCommand) -> None:
    identify = command("identify", "find the modes in records of accelerations")
    identify.usage = "%(prog)s [bridge.yaml] RECORD... --out DIR [options]"
    option = identify.add_argument
    option(
        "files",
        type=Path,
        nargs="+",
        metavar="RECORD",
        help="text, LVM, npz, mat, HDF5, Parquet, TDMS, UFF 58, miniSEED or SAC, or a folder; "
        "any bridge file first",
    )
    option("--out", type=Path, required=True, metavar="DIR", help="for modes.csv and the page")
    option("--rate", type=float, metavar="HZ", help="of records that have no times")
    option(
        "--channels",
        metavar="LIST",
        help="names for the channels in order, such as x=3,x=7,-,x=11; - leaves one out",
    )
    option(
        "--merge",
        action=BooleanOptionalAction,
        help="the records are set-ups or loggers of one survey (by default, as they show)",
    )
    option("--conditions", type=Path, metavar="FILE", help="a weather log, or a table by record")
    option("--temperature", metavar="HEADING", help="the one to take, as in 'T' or 'T (°F)'")
    option("--timezone", metavar="NAME", help="of times that state none, such as Europe/Berlin")
    option("--jobs", type=int, metavar="N", help="processes to use (one for each core)")
    option("--encoding", metavar="NAME", help="of a text file, such as cp1250 or shift_jis")
    option("--date-order", choices=("dmy", "mdy"), help="how to read 01/02/2025")
