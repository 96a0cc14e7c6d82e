"""A sweep's table and plots, as a W&B run of their own."""

from collections.abc import Sequence

from copula_vae.errors import InputError
from copula_vae.experiment.compare import Comparison
from copula_vae.experiment.sweep import Sweep
from copula_vae.experiment.tracking.client import close_run, load_wandb, open_run, warn
from copula_vae.experiment.tracking.files import DEFAULT_PROJECT, Link, Place, read_link

JOB_TYPE = "compare"


def links_of(sweep: Sweep) -> list[Link]:
    """The W&B runs of a sweep's jobs, finished or not."""
    return [link for run in sweep.runs if (link := read_link(run.folder))]


def common_place(links: Sequence[Link], project: str | None, entity: str | None) -> Place:
    """Where these runs are, unless `project` or `entity` says otherwise."""
    projects, entities, groups = (
        sorted({getattr(link.place, key) for link in links} - {None}) for key in Place._fields
    )
    for flag, given, found in (("project", project, projects), ("entity", entity, entities)):
        if not given and len(found) > 1:
            raise InputError(f"These runs went to {' and '.join(found)}. Choose with --{flag}.")
    return Place(
        project or next(iter(projects), DEFAULT_PROJECT),
        entity or next(iter(entities), None),
        groups[0] if len(groups) == 1 else None,
    )


def log_comparison(comparison: Comparison, mode: str, place: Place) -> None:
    """Log the table and the plots. Each output folder keeps one run, which later calls add to."""
    folder = comparison.folder
    name = f"compare {place.group or folder.resolve().name}"
    config = {"swept": comparison.sweep.shown}
    run = open_run(folder, mode, place, "compare-id", name=name, job_type=JOB_TYPE, config=config)
    if run is None:
        return
    wandb, whole = load_wandb(), True
    table = wandb.Table(comparison.header, comparison.rows, allow_mixed_types=True)
    plots = {f"sweep/{path.stem}": wandb.Image(str(path)) for path in comparison.plots}
    try:
        run.log({"sweep/table": table} | plots)
    except (wandb.errors.AuthenticationError, wandb.errors.CommError) as error:
        warn(f"could not log the table ({error}).")
        whole = False
    if not (close_run(run) and whole) and mode != "offline":
        log_comparison(comparison, "offline", place)
