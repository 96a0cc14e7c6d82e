"""`copula-vae overview`"""

from argparse import Namespace

from copula_vae.commands.terminal import say
from copula_vae.reporting.overview.page import outputs, tally, write_overview
from copula_vae.reporting.overview.rows import Light


def run(arguments: Namespace) -> None:
    rows = write_overview(arguments.folders, arguments.out, arguments.stale_after)
    for row in rows:
        if row.light == Light.UNREADABLE:
            say(row.headline, "yellow")
    for light, count in tally(rows).items():
        say(f"{light.words}: {count:,}")
    say("Wrote {} and {}".format(*outputs(arguments.out)))
