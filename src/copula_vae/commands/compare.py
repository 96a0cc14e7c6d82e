"""`copula-vae compare`"""

from argparse import Namespace

from copula_vae.reporting.compare import compare


def run(arguments: Namespace) -> None:
    compare(arguments.folders, arguments.out)
