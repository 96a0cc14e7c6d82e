"""Each record's time and weather, looked up in a table by the record's name or by its time."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.tables.dates import since_1970
from copula_vae.text import fold

TEMPERATURE = "temperature_c"
FURTHEST_READING = 3 * 3600  # s from a record, beyond which a logged reading is not used
_GIVE_ZONE = "If that is wrong, name the zone of the times that have none with --timezone."


class Found(NamedTuple):
    time: np.datetime64
    readings: dict[str, float]
    warning: str = ""


@dataclass(frozen=True)
class Conditions:
    rows: dict[str, int]  # by the record's name, folded; none in a log
    times: Array  # (rows,), s since 1970: in UTC if it has a zone, and otherwise as written
    zones: Array  # (rows,), s by which each time's clock is ahead of UTC, or NaN
    readings: dict[str, Array]  # each (rows,): `TEMPERATURE` in °C, and others by their headings
    notes: tuple[str, ...]

    def of(
        self,
        names: list[str],
        time: np.datetime64,
        zone: float = math.nan,
        local: str | None = None,
    ) -> Found:
        """For a record that goes by `names` and states `time`. `local` is --timezone."""
        row = next((self.rows[fold(name)] for name in names if fold(name) in self.rows), None)
        if row is not None:
            own = time if np.isnan(self.times[row]) else np.datetime64(round(self.times[row]), "s")
            return Found(own, {name: float(values[row]) for name, values in self.readings.items()})
        if self.rows or np.isnat(time):
            return Found(time, {})
        later, warning = self._later(float(since_1970(time)), zone, local)
        return Found(time, {n: _interpolated(later, v) for n, v in self.readings.items()}, warning)

    def _later(self, time: float, zone: float, local: str | None) -> tuple[Array, str]:
        """The seconds from a record to each row. With a zone missing, the clocks count as alike."""
        has_zones = np.isfinite(self.zones).any()
        if has_zones != math.isnan(zone):
            return self.times - time, ""
        if has_zones and local:
            wall = datetime.fromtimestamp(time, UTC).replace(tzinfo=ZoneInfo(local))
            return self.times - wall.timestamp(), ""
        if has_zones:
            warning = (
                "The log has a time zone and the record none, so it was taken to be the log's."
            )
            return self.times + np.nan_to_num(self.zones) - time, f"{warning} {_GIVE_ZONE}"
        if local:
            wall = datetime.fromtimestamp(time, ZoneInfo(local)).replace(tzinfo=UTC)
            return self.times - wall.timestamp(), ""
        taken = f"UTC{zone / 3600:+g}" if zone else "UTC"
        warning = (
            f"The record's time is in {taken} and the log has no zone, so it was taken to be that."
        )
        return self.times - (time + zone), f"{warning} {_GIVE_ZONE}"


def _interpolated(later: Array, values: Array) -> float:
    """Between the readings on either side, of those that are near enough."""
    near = np.flatnonzero(np.isfinite(values) & (np.abs(later) <= 8 * FURTHEST_READING))
    if not (np.abs(later[near]) <= FURTHEST_READING).any():
        return math.nan
    near = near[np.argsort(later[near], kind="stable")]
    return float(np.interp(0, later[near], values[near]))
