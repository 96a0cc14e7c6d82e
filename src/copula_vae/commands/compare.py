"""`copula-vae compare`"""

from argparse import Namespace

from copula_vae.errors import InputError
from copula_vae.experiment.compare import compare
from copula_vae.experiment.tracking.sweep_run import common_place, links_of, log_comparison


def run(arguments: Namespace) -> None:
    for flag in ("offline", "project", "entity"):
        if getattr(arguments, flag) and not arguments.wandb:
            raise InputError(f"--{flag} would be ignored. Add --wandb, or leave it out.")
    comparison = compare(arguments.folders, arguments.out)
    if arguments.wandb:
        place = common_place(links_of(comparison.sweep), arguments.project, arguments.entity)
        log_comparison(comparison, "offline" if arguments.offline else "auto", place)
