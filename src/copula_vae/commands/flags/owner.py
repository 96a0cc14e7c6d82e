"""The arguments of the commands for a bridge's owner: `overview` and `notify`."""

from pathlib import Path

from copula_vae.commands.flags import NewCommand


def add(command: NewCommand) -> None:
    overview = command("overview", "show several bridges on one page, the gravest first")
    option = overview.add_argument
    option("folders", type=Path, nargs="+", metavar="DIR", help="each an --out of `diagnose`")
    option(
        "--out",
        type=Path,
        default=Path("index.html"),
        help="the page, or its folder; the CSV table goes beside it (index.html)",
    )
    option(
        "--stale-after",
        type=float,
        metavar="DAYS",
        help="data this old have stopped (three of a bridge's usual intervals, and at least a day)",
    )
    option(
        "--notify",
        action="append",
        nargs="?",
        const="",
        metavar="URL",
        help="tell of data that have stopped; repeatable (with no URL, those in COPULA_VAE_NOTIFY)",
    )

    notify = command("notify", "send a test message, to try the URLs of `diagnose --notify`")
    option = notify.add_argument
    option("--test", action="store_true", required=True, help="send a message about no bridge")
    option("urls", nargs="*", metavar="URL", help="Apprise URLs (those in COPULA_VAE_NOTIFY)")
