"""`copula-vae fit`"""

from argparse import Namespace

from copula_vae.commands.flags.reading import reading_options
from copula_vae.commands.terminal import say
from copula_vae.experiment.fit import fit_into_folder
from copula_vae.formats.read import read_measurements
from copula_vae.physics.bridge import Bridge


def run(arguments: Namespace) -> None:
    baseline = None
    if arguments.baseline:
        bridge = Bridge.from_file(arguments.bridge)
        baseline = read_measurements(arguments.baseline, bridge, **reading_options(arguments))
        for line in baseline.read_as:
            say(f"Baseline: {line}")
    fit_into_folder(arguments.bridge, arguments.out, arguments.overrides, baseline)
