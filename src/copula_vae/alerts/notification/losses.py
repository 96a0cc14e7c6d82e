"""How much stiffness the likely causes have lost, from the tables beside a summary."""

import csv
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from copula_vae.alerts.assessment.state import BridgeState

TABLES = {"zone": "zones.csv", "support": "changes.csv"}  # the kinds that are factors on stiffness


class Loss(NamedTuple):
    """Shares of the stiffness."""

    median: float
    least: float  # the near end of its 95% interval


def read_losses(state: BridgeState, folder: Path) -> dict[str, Loss]:
    """By name, in the latest trusted survey. Tables that cannot be read give none."""
    likely = [(f.kind, f.name) for f in state.findings if f.call == "likely" and f.kind in TABLES]
    if not (state.status and likely):
        return {}
    with suppress(OSError, csv.Error, KeyError, TypeError, ValueError, IndexError):
        trusted = [row for row in _rows(folder / "measurements.csv") if row["status"] == "ok"]
        if all(row.get("timestamp") for row in trusted):
            trusted.sort(key=lambda row: row["timestamp"])
        return {
            row["name"]: Loss(1 - float(row["q50"]), 1 - float(row["q975"]))
            for kind, table in TABLES.items()
            for row in _rows(folder / table)
            if row["measurement"] == trusted[-1]["measurement"] and (kind, row["name"]) in likely
        }
    return {}


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)
