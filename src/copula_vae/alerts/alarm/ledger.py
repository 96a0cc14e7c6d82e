"""alarms.json: what one run must know of the runs before it. This imports no torch."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from copula_vae.alerts.json_file import read_json, write_json
from copula_vae.alerts.state import Alert, BridgeState, read_state, state_from
from copula_vae.errors import InputError

FILE = "alarms.json"


@dataclass(frozen=True)
class Stored:
    """A `Level`, as lists. It holds only against the baseline that it was measured from."""

    means: tuple
    covariances: tuple
    baseline: str  # a digest, or "" for none
    until: str  # the time of its last survey
    surveys: int


@dataclass(frozen=True)
class Alarm:
    """One change that was alerted. Times are ISO 8601, or "" for surveys that have none."""

    since: str
    until: str  # of the surveys that its level was taken from
    state: BridgeState  # as it was last told, without its history
    level: Stored | None = None
    before: Stored | None = None  # with no baseline, the level that it left
    is_gross: bool = False  # no mode matched, so any survey that is trusted shows its end
    first_survey: str = ""  # of the table that raised it
    sensor_entries: int = 0  # in the logbook at the time
    ended: str = ""  # how, in words


@dataclass(frozen=True)
class Ledger:
    alarms: tuple[Alarm, ...] = ()
    seen: tuple[int, ...] = ()  # each survey's time in seconds, or else a checksum of its readings
    newest: str = ""  # the latest time that any run has seen
    arrived: str = ""  # when a run first saw that
    accepted_on: str = ""  # the end of the last logbook entry that made a change known
    accepted: tuple[Stored, ...] = ()  # the levels that it made known
    faulty_sensors: tuple[str, ...] = ()
    is_lost: bool = field(default=False, compare=False)  # an alarm may have gone with it

    @property
    def standing(self) -> list[Alarm]:
        return [alarm for alarm in self.alarms if not alarm.ended]


def write_ledger(ledger: Ledger, folder: Path) -> None:
    write_json(ledger, folder / FILE)


def read_ledger(folder: Path) -> Ledger:
    """If it is missing or damaged, a summary that shows an alarm still keeps that alarm."""
    with suppress(InputError):
        return read_json(folder / FILE, _ledger, "it is damaged.")
    try:
        state = read_state(folder)
    except InputError:
        return Ledger(is_lost=(folder / FILE).exists())
    until = state.last_survey or ""
    alarm = Alarm(state.changed_on or until, until, state, is_gross=not until)
    return Ledger((alarm,) * (state.status == Alert.CHANGED), faulty_sensors=state.faulty_sensors)


def _ledger(alarms: tuple[dict, ...], accepted: tuple[dict, ...], **keys: Any) -> Ledger:
    for each in alarms:
        each["state"] = state_from(**each["state"])
        each |= {name: Stored(**each[name]) for name in ("level", "before") if each[name]}
    keys["accepted"] = tuple(Stored(**each) for each in accepted)
    return Ledger(tuple(Alarm(**each) for each in alarms), **keys)
