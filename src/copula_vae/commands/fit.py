"""`copula-vae fit`"""

from argparse import Namespace

from copula_vae.training.fit import fit_into_folder
from copula_vae.training.stopping import TrainingError


def run(arguments: Namespace) -> None:
    try:
        fit_into_folder(arguments.bridge, arguments.out, arguments.overrides)
    except TrainingError as error:
        raise SystemExit(f"copula-vae: {error}") from error
