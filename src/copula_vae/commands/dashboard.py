"""`copula-vae dashboard`"""

from argparse import Namespace

from copula_vae.commands.terminal import say
from copula_vae.errors import InputError
from copula_vae.experiment.sweep import read_sweep
from copula_vae.experiment.tracking.client import require_key
from copula_vae.experiment.tracking.links import common_place, links_of
from copula_vae.experiment.tracking.sync import unsent_attempts


def run(arguments: Namespace) -> None:
    folders = arguments.folders
    sweep = read_sweep(folders)
    if not links_of(sweep):
        raise InputError(
            f"{folders[0]}: no job here has a W&B run. Train without wandb.mode=disabled, or use "
            "`copula-vae compare --wandb` to log the sweep's table."
        )
    place = common_place(sweep, arguments.project, arguments.entity)
    require_key()
    if waiting := len(unsent_attempts(folders)):
        say(f"{waiting} of these runs will show only after `copula-vae sync`.", "yellow")

    # Only now, since this imports the client, which `require_key` has made quiet.
    from copula_vae.experiment.tracking.dashboard import save_dashboard

    name = arguments.name or place.group or folders[0].resolve().name
    try:
        address = save_dashboard(sweep, place, name, folders[0])
    except InputError:
        raise
    except Exception as error:  # the client's errors have no common class
        raise SystemExit(
            f"copula-vae: W&B did not save the view ({' '.join(str(error).split())}). Check the "
            f"network and `wandb login`, and that the project {place.project} has runs."
        ) from error
    say(f"Saved the view at {address}")
