"""The arguments of `fit` and `diagnose`."""

from pathlib import Path

from copula_vae.commands.flags import NewCommand
from copula_vae.commands.flags.reading import add_reading


def add(command: NewCommand) -> None:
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
