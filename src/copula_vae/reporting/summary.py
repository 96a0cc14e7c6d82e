"""summary.json for a diagnosis made in Python."""

from os import PathLike
from pathlib import Path

from copula_vae.alerts.assessment.alert import state_of
from copula_vae.alerts.assessment.state import write_state
from copula_vae.alerts.assessment.verdict import judge
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.physics.observation.measurements import Measurements


def write_summary(
    diagnosis: Diagnosis, measurements: Measurements, folder: str | PathLike[str]
) -> None:
    """Write the bridge's state as summary.json, which `notify` and `overview` read.

    Args:
        diagnosis: What to sum up.
        measurements: Those that were diagnosed. One that had to be left out may raise an alert.
        folder: Where. Write the tables and the report there first.
    """
    write_state(state_of(judge(diagnosis), measurements), Path(folder))
