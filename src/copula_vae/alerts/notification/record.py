"""notified.json: what each URL has been told, and so what is news to it. It holds no URL."""

import hashlib
import re
import secrets
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from copula_vae.alerts.json_file import read_json
from copula_vae.alerts.state import Alert, BridgeState

GRAVER = 0.1  # of a part's stiffness: as much again as counts as damage by default
SHARED = 0.8  # the total probability from which suspects that look alike are one finding
REASSURING = ("clear", "unsure")  # the levels that end an alert; "possible" and "untrusted" do not
SILENCES = ("failed", "stopped")  # the doubts that are news even while an alarm stands
FILE = "notified.json"
# The password before a host's @, or in the query.
_PASSWORD = re.compile(r"^(\w+://[^:/?]*:)[^/?]*(?=@)|([?&]pass(?:word)?=)[^&]*", re.IGNORECASE)


@dataclass(frozen=True)
class Told:
    """What the messages of the present alert have said. At first there is no alert."""

    name: str = ""
    status: int = Alert.NONE
    gravity: int = 0
    causes: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    losses: dict[str, float] = field(default_factory=dict)


def news(state: BridgeState, told: Told) -> tuple[Told, bool]:
    """The updated notification state, and whether a message is due.

    Headlines, dates and probabilities vary from run to run, so they are not compared.
    """
    if state.status == Alert.NONE:
        is_over = bool(told.status) and state.level in REASSURING
        return (Told() if is_over else told), is_over
    causes, sensors = _causes(state), state.faulty_sensors
    silences = tuple(kind for kind in state.doubts if kind in SILENCES)
    sized = [finding for finding in state.findings if finding.loss is not None]
    sizes = {finding.name: finding.loss or 0.0 for finding in sized}
    is_elsewhere = state.status == Alert.CHANGED and not {*causes} & {*told.causes}
    if (state.name, state.status) != (told.name, told.status) or is_elsewhere:
        told = Told(state.name, state.status, state.gravity, causes + silences, sensors, sizes)
        return told, True
    # Within one alert the record only grows, so suspects that come and go are told once.
    kept = tuple(kind for kind in told.causes if kind not in SILENCES or kind in silences)
    told = replace(told, causes=kept)
    grown = replace(
        told,
        gravity=max(state.gravity, told.gravity),
        causes=tuple(dict.fromkeys(kept + causes + silences)),
        sensors=tuple(dict.fromkeys(told.sensors + sensors)),
    )
    is_deeper = any((f.least_loss or 0) > told.losses.get(f.name, 0) + GRAVER for f in sized)
    is_due = is_deeper or grown != told
    return (replace(grown, losses=told.losses | sizes) if is_due else told), is_due


def _causes(state: BridgeState) -> tuple[str, ...]:
    if state.status == Alert.ATTENTION:
        kinds = state.doubts or ["sensor" if state.faulty_sensors else "untrusted"]
        return tuple(kind for kind in kinds if kind not in ("sensor", *SILENCES))
    shared = sum(finding.p for finding in state.findings if finding.call == "shared")
    calls = ("likely", "shared") if shared >= SHARED else ("likely",)
    firm = [finding for finding in state.findings if finding.call in calls]
    return tuple(f"{f.kind}: {f.name}" for f in firm or state.findings[:1]) or ("unexplained",)


@dataclass(frozen=True)
class Entry:
    told: Told = field(default_factory=Told)  # or would have been, had the messages arrived
    missed: tuple[str, ...] = ()  # the gist of each that did not


@dataclass
class Record:
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    entries: dict[str, Entry] = field(default_factory=dict)

    def keys(self, urls: Iterable[str]) -> list[str]:
        """A name for each URL's entry, from which the URL cannot be worked out.

        The password has no part in it, so no guess at one can be tested. A token can stand
        anywhere, so the rest goes through scrypt (RFC 7914), which makes each guess costly.
        """
        seen: Counter[str] = Counter()
        keys = []
        for url in urls:
            rest = _PASSWORD.sub(r"\1\2", url)
            seen[rest] += 1  # URLs may differ in their passwords alone
            text = f"{seen[rest]} {rest}".encode(errors="replace")
            digest = hashlib.scrypt(text, salt=self.salt.encode(), n=2**14, r=8, p=5, dklen=16)
            keys.append(digest.hex())
        return keys


def read_record(path: Path) -> Record:
    """The record in this file, or an empty one if there is no file."""
    complaint = "this record of what was sent cannot be read."
    return read_json(path, _record, complaint) if path.exists() else Record()


def _record(salt: str, entries: dict[str, dict]) -> Record:
    return Record(str(salt), {key: _entry(**entry) for key, entry in entries.items()})


def _entry(told: dict, missed: tuple[str, ...]) -> Entry:
    causes, sensors = (tuple(map(str, told[name])) for name in ("causes", "sensors"))
    losses = {name: float(loss) for name, loss in told["losses"].items()}
    known = Told(told["name"], int(told["status"]), int(told["gravity"]), causes, sensors, losses)
    return Entry(known, tuple(map(str, missed)))
