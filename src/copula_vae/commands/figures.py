"""`copula-vae figures`"""

from argparse import Namespace

from copula_vae.commands.terminal import say
from copula_vae.experiment.figures.run import make_run_figures


def run(arguments: Namespace) -> None:
    options = arguments.scenarios, arguments.points, arguments.formats
    for path in make_run_figures(arguments.folder, *options):
        say(f"Wrote {path}")
