"""The rules behind `--alert`."""

import numpy as np

from copula_vae.assessment.verdict import Verdict
from copula_vae.observation.measurements import Measurements


def alarm(verdict: Verdict, measurements: Measurements) -> str | None:
    """Why someone should be called. A failing bridge may fit no state, or even no mode."""
    if verdict.has_changed:
        return "the bridge has changed"
    if verdict.is_misfit:
        return "no state of the model explains the latest measurement"
    times = measurements.timestamps
    latest = -1 if np.isnat(times).any() else int(np.argsort(times, kind="stable")[-1])
    is_left_out = measurements.labels[latest] in verdict.timeline.diagnosis.rejected
    if is_left_out and np.isfinite(measurements.frequencies[latest]).any():
        return "no mode of the latest measurement matches one of the model"
    return None
