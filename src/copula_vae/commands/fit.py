"""`copula-vae fit`"""

from argparse import Namespace

from copula_vae.commands.flags.reading import reading_options
from copula_vae.commands.terminal import say
from copula_vae.experiment.fit import fit_into_folder
from copula_vae.experiment.stopping import TrainingError
from copula_vae.formats.read import read_measurements
from copula_vae.physics.bridge import Bridge


def run(arguments: Namespace) -> None:
    baseline, options = None, reading_options(arguments)
    if arguments.baseline:
        baseline = read_measurements(
            arguments.baseline, Bridge.from_file(arguments.bridge), **options
        )
        for line in baseline.read_as:
            say(f"Baseline: {line}")
    try:
        fit_into_folder(arguments.bridge, arguments.out, arguments.overrides, baseline)
    except TrainingError as error:
        raise SystemExit(f"copula-vae: {error}") from error
