"""Send each address the message that is due to it, and remember that."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path

from copula_vae.alerts.folder import latest_state, locked
from copula_vae.alerts.json_file import write_json
from copula_vae.alerts.notification.address import Address, addresses_of
from copula_vae.alerts.notification.message import TEST, Message, gist, message_of, silence_of
from copula_vae.alerts.notification.record import FILE, Entry, Record, Told, news, read_record
from copula_vae.alerts.state import BridgeState
from copula_vae.errors import InputError

MOST_MISSED = 5  # unsent messages that a later one recalls


def notify(folder: str | PathLike[str], urls: str | Iterable[str]) -> list[str]:
    """Send a message if the bridge's state has changed since the last one.

    Args:
        folder: The results, with their summary.json. What was sent is recorded there.
        urls: Where to send it, as Apprise URLs.

    Returns:
        For each URL, "sent", "no news" or "failed". A failure is also a warning, and the next
        call tries again.
    """
    addresses, path = addresses_of(urls), Path(folder)
    with locked(path):
        return tell(latest_state(path), path, addresses)


def send_test_message(urls: str | Iterable[str]) -> list[str]:
    """Send a message that says nothing of any bridge, to see that it arrives.

    Args:
        urls: Where to send it, as Apprise URLs.

    Returns:
        For each URL, "sent" or "failed". A failure is also a warning.
    """
    return [_sent(address, TEST, "The test message") for address in addresses_of(urls)]


def tell(state: BridgeState, folder: Path, addresses: Sequence[Address]) -> list[str]:
    """As `notify`. Whatever goes wrong is a warning."""

    def due(address: Address, entry: Entry) -> tuple[Entry, str]:
        told, is_due = news(state, entry.told)
        if not (is_due or entry.missed):
            return Entry(told), "no news"
        # After a failure, the report is that of an earlier run.
        report = None if "failed" in state.doubts else folder / "report.html"
        outcome = _sent(address, message_of(state, entry.missed), "The message", report)
        missed = (*entry.missed, gist(state)) if is_due else entry.missed
        return Entry(told, missed[-MOST_MISSED:] if outcome == "failed" else ()), outcome

    return _each(folder / FILE, addresses, due)


def tell_of_silence(
    silent: dict[str, tuple[str, str]], record: Path, addresses: Sequence[Address]
) -> list[str]:
    """Tell once of each bridge that falls `silent`: by its folder, its name and the reason."""

    def due(address: Address, entry: Entry) -> tuple[Entry, str]:
        told = tuple(folder for folder in entry.told.causes if folder in silent)
        if not (new := [each for folder, each in silent.items() if folder not in told]):
            return Entry(Told(causes=told)), "no news"
        outcome = _sent(address, silence_of(new), "The message")
        return Entry(Told(causes=told if outcome == "failed" else tuple(silent))), outcome

    return _each(record, addresses, due)


def _each(
    path: Path, addresses: Sequence[Address], due: Callable[[Address, Entry], tuple[Entry, str]]
) -> list[str]:
    """The outcome for each address, whose entry in the record at `path` is kept up to date."""
    try:
        record = read_record(path)
    except InputError as error:
        _warn(f"{error} It is begun anew, so a message may be repeated.")
        record = Record()
    outcomes = []
    for address, key in zip(addresses, record.keys(a.url for a in addresses), strict=True):
        before = record.entries.get(key, Entry())
        record.entries[key], outcome = due(address, before)
        outcomes.append(outcome)
        try:
            if record.entries[key] != before:
                write_json(record, path, indent=1)
        except (InputError, OSError):
            _warn(f"{path} cannot be written, so a message may be repeated.")
    return outcomes


def _sent(address: Address, message: Message, name: str, report: Path | None = None) -> str:
    if cause := address.send(message, report):
        retry = " The next run tries again." * (message is not TEST)
        _warn(f"{name} to {address.label} was not sent: {cause}.{retry}")
    return "failed" if cause else "sent"


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=4)
