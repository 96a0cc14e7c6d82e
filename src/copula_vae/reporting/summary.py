"""summary.json for a diagnosis made in Python."""

from os import PathLike
from pathlib import Path

from copula_vae.alerts.alarm.ledger import read_ledger, write_ledger
from copula_vae.alerts.alarm.status import assess
from copula_vae.alerts.folder import mark_finished
from copula_vae.alerts.state import write_state
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.physics.observation.measurements import Measurements


def write_summary(
    diagnosis: Diagnosis, measurements: Measurements, folder: str | PathLike[str]
) -> None:
    """Write the bridge's state as summary.json, which `notify` and `overview` read.

    Args:
        diagnosis: What to sum up.
        measurements: Those that were diagnosed. The diagnosis holds all that is needed of them.
        folder: Where. Write the tables and the report there first. Its alarms.json keeps
            each alarm for the next call.
    """
    found = assess(diagnosis, read_ledger(Path(folder)))
    write_ledger(found.ledger, Path(folder))
    write_state(found.state, Path(folder))
    mark_finished(Path(folder))
