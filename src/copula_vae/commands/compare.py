"""`copula-vae compare`"""

from argparse import Namespace
from typing import Any

from copula_vae.errors import InputError
from copula_vae.experiment.compare import compare
from copula_vae.experiment.sweep import read_sweep
from copula_vae.experiment.tracking.client import SafeRun, load_wandb
from copula_vae.experiment.tracking.links import COMPARE, common_place


def run(arguments: Namespace) -> None:
    for flag in ("offline", "project", "entity"):
        if getattr(arguments, flag) and not arguments.wandb:
            raise InputError(f"--{flag} would be ignored. Add --wandb, or leave it out.")
    sweep, out = read_sweep(arguments.folders), arguments.out or arguments.folders[0]
    plots = compare(sweep, out)
    if not arguments.wandb:
        return

    def log(run: Any) -> None:
        wandb = load_wandb()
        images = {f"sweep/{path.stem}": wandb.Image(str(path)) for path in plots}
        run.log({"sweep/table": wandb.Table(*sweep.table(), allow_mixed_types=True)} | images)

    place = common_place(sweep, arguments.project, arguments.entity)
    mode = "offline" if arguments.offline else "auto"
    name = f"compare {place.group or out.resolve().name}"
    safe = SafeRun(out, "compare-id")  # one run for each folder, which later calls add to
    safe.open(mode, place, name=name, job_type=COMPARE, config={"swept": sweep.shown})
    safe.send("table", log)
    safe.close()
