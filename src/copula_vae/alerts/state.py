"""A bridge's state as a plain record, and its file `summary.json`. This imports no torch."""

from dataclasses import dataclass, field, replace
from datetime import timedelta
from enum import IntEnum, StrEnum, auto
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.json_file import read_json, write_json
from copula_vae.arrays import Array, Times
from copula_vae.formats.csv_output import iso_time
from copula_vae.formats.urgencies import SEVERE, URGENCIES

FILE = "summary.json"
CHANGED = "the bridge has changed"  # the usual reason for status 3
MISSED_SURVEYS = 3  # one or two may just be late
CLOCK_SLACK = timedelta(days=1)  # a survey's time may be local, in any zone
WITHOUT_INTERVAL = timedelta(days=30)  # one survey shows no spacing
LATEST_GAPS = 20  # between surveys, whose median is the usual interval
MOST_POINTS = 60  # of a history
SUDDEN = ("support", "pier", "tension")  # the kinds that may fail with little further warning


class Alert(IntEnum):
    """The exit status of `diagnose --alert`."""

    NONE = 0
    CHANGED = 3
    ATTENTION = 4  # the monitoring needs attention, so the bridge's state is not known


class Nature(StrEnum):
    WEIGHT_OR_WEATHER = auto()
    STIFFER = auto()
    NOT_AS_DRAWN = auto()  # there is no baseline, so it may have been built so


@dataclass(frozen=True)
class Suspect:
    """A cause that the latest surveys, or a lasting change, point to."""

    kind: str  # as in steps.csv
    name: str
    call: str  # likely, shared (with others that look like it), possible, departs or borderline
    p: float
    since: str | None = None  # the first survey that shows it
    # Of a likely zone, support or pier: the share of stiffness lost, and its interval's near end.
    loss: float | None = None
    least_loss: float | None = None
    place: str = ""  # where to look, if it is anywhere
    size: str = ""  # in words
    advice: str = ""


@dataclass(frozen=True)
class Point:
    """Consecutive surveys, for a small chart."""

    time: str | None  # of the last of them
    p_changed: float  # their median


@dataclass(frozen=True)
class BridgeState:
    """How a bridge stands after its latest survey. Times are ISO 8601, or None if not given."""

    name: str
    status: Alert
    reason: str  # why the status is not 0, or ""
    level: str  # a `Level`'s name, in lower case
    gravity: int  # its value: the higher, the graver
    headline: str
    findings: tuple[Suspect, ...] = ()  # the most suspect first
    changed_on: str | None = None  # of the first survey that shows the change
    changed_at: str | None = None  # that survey's label
    inspect_first: tuple[str, ...] = ()  # places, in words
    faulty_sensors: tuple[str, ...] = ()
    sensors: int = 0  # or 0, if their health is not known
    surveys: int = 0
    last_survey: str | None = None
    interval_s: float | None = None  # the usual time between the latest surveys
    history: tuple[Point, ...] = ()  # oldest first
    doubts: dict[str, str] = field(default_factory=dict)  # on the monitoring, by their kind
    known: tuple[str, ...] = ()  # changes that the logbook has accepted, in words
    nature: str = ""  # of a change that need not be damage, where that is clear: one of `Nature`
    asset_number: str = ""
    urgency: dict[str, str] = field(default_factory=dict)  # the owner's, by the kind of finding

    @property
    def first_seen(self) -> str:
        """'3 May 2026', or of several changes '3 May 2026 (zone 2); 9 Jan 2026 (weight)'."""
        names: dict[str, list[str]] = {}
        for finding in self.findings:
            if finding.since:
                names.setdefault(words.day(finding.since), []).append(finding.name)
        if len(names) > 1:
            return "; ".join(f"{day} ({', '.join(own)})" for day, own in names.items())
        return words.day(self.changed_on) if self.changed_on else ""

    @property
    def how_soon(self) -> str:
        """'within 7 days (a default)', or the owner's own words."""
        kind = self._kind_of_urgency()
        return self.urgency.get(kind) or f"{URGENCIES[kind]} (a default)"

    def _kind_of_urgency(self) -> str:
        if self.status != Alert.CHANGED:
            if self.status or self.level in ("untrusted", "faulty"):
                return "monitoring"
            return "possible" if self.level == "possible" else "routine"
        firm = [each for each in self.findings if each.call in ("likely", "shared")]
        if any(each.kind in SUDDEN or (each.loss or 0) > SEVERE for each in firm):
            return "severe"
        return {"likely": "damage", "changed": "change"}.get(self.level, "severe")

    def without_conclusion(self, why: str) -> "BridgeState":
        return replace(self, level="untrusted", gravity=0, headline=f"No conclusion: {why}")

    def unconfirmed(self, reason: str) -> "BridgeState":
        """This state, but never clear, as a later one may be missing."""
        return replace(self, level="unsure" if self.level == "clear" else self.level, reason=reason)


def history_of(times: Times, p_changed: Array) -> tuple[Point, ...]:
    """From surveys (n,), oldest first."""
    groups = np.array_split(np.arange(len(times)), MOST_POINTS)[: len(times)]
    return tuple(
        Point(iso_time(times[rows[-1]]), round(float(np.median(p_changed[rows])), 3))
        for rows in groups
    )


def usual_interval(times: Times) -> float | None:
    """The usual time between the latest surveys, in s."""
    gaps = np.diff(np.unique(times[~np.isnat(times)]))[-LATEST_GAPS:]
    return float(np.median(gaps / np.timedelta64(1, "s"))) if len(gaps) else None


def usual_wait(interval_s: float | None) -> timedelta:
    """After which the data of a bridge that is surveyed this often have stopped."""
    if not interval_s:
        return WITHOUT_INTERVAL
    return max(MISSED_SURVEYS * timedelta(seconds=interval_s), CLOCK_SLACK)


def write_state(state: BridgeState, folder: Path) -> None:
    write_json(state, folder / FILE, indent=1, allow_nan=False)


def read_state(folder: Path) -> BridgeState:
    """The state that `diagnose` left in this folder."""
    complaint = "not a summary that this version wrote. Run `copula-vae diagnose` again."
    return read_json(folder / FILE, state_from, complaint)


def state_from(**keys: Any) -> BridgeState:
    keys["status"], keys["doubts"] = Alert(keys["status"]), dict(keys.get("doubts", {}))
    keys["findings"] = tuple(Suspect(**each) for each in keys["findings"])
    keys["history"] = tuple(Point(**each) for each in keys["history"])
    return BridgeState(**keys)
