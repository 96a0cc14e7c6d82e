"""`copula-vae notify --test`, and the messages of `diagnose --notify`"""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from copula_vae.alerts.notification.address import VARIABLE, Address, given_addresses
from copula_vae.alerts.notification.sending import send_test_message, tell
from copula_vae.alerts.state import BridgeState
from copula_vae.commands.terminal import say
from copula_vae.errors import InputError


def run(arguments: Namespace) -> None:
    addresses = required_addresses(arguments.urls)
    outcomes = send_test_message(address.url for address in addresses)
    show_outcomes(addresses, outcomes)
    if "failed" in outcomes:
        raise SystemExit(1)


def required_addresses(urls: list[str]) -> list[Address]:
    if addresses := given_addresses(urls):
        return addresses
    raise InputError(f"There is nowhere to send a message. Give a URL, or set {VARIABLE}.")


def tell_owner(state: BridgeState, folder: Path, addresses: Sequence[Address]) -> None:
    if addresses:
        show_outcomes(addresses, tell(state, folder, addresses))


def show_outcomes(addresses: Sequence[Address], outcomes: Sequence[str]) -> None:
    for address, outcome in zip(addresses, outcomes, strict=True):
        say(f"Message to {address.label}: {outcome}")
