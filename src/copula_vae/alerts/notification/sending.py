"""Send each address the message that is due to it, and remember that."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path

from copula_vae.alerts.assessment.state import BridgeState, read_state
from copula_vae.alerts.notification.address import Address, addresses_of
from copula_vae.alerts.notification.losses import read_losses
from copula_vae.alerts.notification.message import TEST, gist, message_of
from copula_vae.alerts.notification.news import news
from copula_vae.alerts.notification.record import FILE, Entry, Record, read_record, write_record
from copula_vae.errors import InputError

MOST_MISSED = 5  # unsent messages that a later one recalls

Warn = Callable[[str], object]


def notify(folder: str | PathLike[str], urls: str | Iterable[str]) -> list[str]:
    """Send a message if the bridge's state has changed since the last one.

    Args:
        folder: The results, with their summary.json. What was sent is recorded there.
        urls: Where to send it, as Apprise URLs.

    Returns:
        For each URL, "sent", "no news" or "failed". A failure is also a warning, and the next
        call tries again.
    """
    return tell(read_state(Path(folder)), Path(folder), addresses_of(urls), warnings.warn)


def send_test_message(urls: str | Iterable[str]) -> list[str]:
    """Send a message that says nothing of any bridge, to see that it arrives.

    Args:
        urls: Where to send it, as Apprise URLs.

    Returns:
        For each URL, "sent" or "failed". A failure is also a warning.
    """
    return [try_out(address, warnings.warn) for address in addresses_of(urls)]


def try_out(address: Address, warn: Warn) -> str:
    if cause := address.send(TEST):
        warn(f"The test message to {address.label} was not sent: {cause}.")
    return "failed" if cause else "sent"


def tell(state: BridgeState, folder: Path, addresses: Sequence[Address], warn: Warn) -> list[str]:
    """As `notify`. Whatever goes wrong is a warning."""
    try:
        record = read_record(folder / FILE)
    except InputError as error:
        warn(f"{error} It is begun anew, so a message may be repeated.")
        record = Record()
    losses, outcomes = read_losses(state, folder), []
    for address, key in zip(addresses, record.keys(a.url for a in addresses), strict=True):
        entry = record.entries.get(key, Entry())
        told = news(state, losses, entry.told)
        if not (told or entry.missed):
            outcomes.append("no news")
            continue
        cause = address.send(message_of(state, losses, entry.missed), folder / "report.html")
        missed = (*entry.missed, gist(state)) if told else entry.missed
        record.entries[key] = Entry(told or entry.told, missed[-MOST_MISSED:] if cause else ())
        try:
            write_record(record, folder / FILE)
        except (InputError, OSError):
            warn(f"{folder / FILE} cannot be written, so a message may be repeated.")
        if cause:
            warn(f"The message to {address.label} was not sent: {cause}. The next run tries again.")
        outcomes.append("failed" if cause else "sent")
    return outcomes
