"""`copula-vae overview`"""

from argparse import Namespace

from copula_vae.alerts.folder import locked
from copula_vae.alerts.notification.sending import tell_of_silence
from copula_vae.commands.notify import required_addresses, show_outcomes
from copula_vae.commands.terminal import say
from copula_vae.reporting.lights import Light
from copula_vae.reporting.overview.page import outputs, tally, write_overview


def run(arguments: Namespace) -> None:
    addresses = required_addresses([*filter(None, arguments.notify)]) if arguments.notify else []
    rows = write_overview(arguments.folders, arguments.out, arguments.stale_after)
    for row in rows:
        if row.light == Light.UNREADABLE:
            say(row.headline, "yellow")
    for light, count in tally(rows).items():
        say(f"{light.words}: {count:,}")
    say("Wrote {} and {}".format(*outputs(arguments.out)))
    if addresses:
        silent = {str(row.folder): (row.name, row.silence) for row in rows if row.silence}
        page = outputs(arguments.out)[0]
        record = page.with_name(f".{page.stem}.notified.json")
        with locked(page.parent):
            show_outcomes(addresses, tell_of_silence(silent, record, addresses))
