"""`copula-vae notify --test`, and the messages of `diagnose --notify`"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from copula_vae.alerts.assessment.state import BridgeState
from copula_vae.alerts.notification.address import VARIABLE, Address, given_addresses
from copula_vae.alerts.notification.sending import tell, try_out
from copula_vae.commands.terminal import say
from copula_vae.errors import InputError


def run(arguments: Namespace) -> None:
    addresses = given_addresses(arguments.urls)
    if not addresses:
        raise InputError(f"There is nowhere to send the test. Give a URL, or set {VARIABLE}.")
    outcomes = [try_out(address, _warn) for address in addresses]
    _show(addresses, outcomes)
    if "failed" in outcomes:
        raise SystemExit(1)


def tell_owner(state: BridgeState, folder: Path, addresses: Sequence[Address]) -> None:
    if addresses:
        _show(addresses, tell(state, folder, addresses, _warn))


def _show(addresses: Sequence[Address], outcomes: Sequence[str]) -> None:
    for address, outcome in zip(addresses, outcomes, strict=True):
        say(f"Message to {address.label}: {outcome}")


def _warn(text: str) -> None:
    print(f"copula-vae: warning: {text}", file=sys.stderr)
