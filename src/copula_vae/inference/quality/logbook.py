"""What an engineer has recorded of a bridge."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from copula_vae.arrays import Mask, Times


class Event(StrEnum):
    ACCEPTED = "accepted"
    FALSE_ALARM = "false_alarm"
    REPAIR = "repair"
    SENSOR = "sensor"
    EXCLUDE = "exclude"


@dataclass(frozen=True)
class Entry:
    event: Event
    start: np.datetime64
    end: np.datetime64  # its last second: of `until`, or else of its own day
    part: str = ""
    note: str = ""
    by: str = ""

    def covers(self, times: Times | np.datetime64) -> Mask:
        return np.asarray((times >= self.start) & (times <= self.end))


@dataclass(frozen=True)
class Logbook:
    entries: tuple[Entry, ...] = ()  # in time order

    def of(self, *events: Event) -> list[Entry]:
        return [entry for entry in self.entries if entry.event in events]

    def excludes(self, times: Times | np.datetime64) -> Mask:
        periods = [entry.covers(times) for entry in self.of(Event.EXCLUDE)]
        return np.asarray(np.any([np.zeros(np.shape(times), bool), *periods], axis=0))
