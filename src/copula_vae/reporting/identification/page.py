"""identify.html: one offline page that shows what was picked, and from what."""

import base64
import hashlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.result import Identification, Survey, macs_of, shape_of
from copula_vae.reporting.chart import Chart, scatter
from copula_vae.reporting.identification.charts import Shapes, stabilisation
from copula_vae.reporting.scale import clock_ticks
from copula_vae.reporting.templating import render

LATEST, TROUBLED = 6, 4  # surveys shown in full: the latest, and the latest with something amiss
FEWEST_FOR_HISTORY = 4
SCRIPT = Path(__file__).parent / "templates" / "play.js"


def write_page(found: Identification, path: Path) -> None:
    surveys, bridge = list(found.surveys), found.bridge
    if not any(np.isnat(survey.timestamp) for survey in surveys):
        surveys.sort(key=lambda survey: survey.timestamp)
    earlier = surveys[:-LATEST]
    troubled = [s for s in earlier if s.failure or len(s.modes) < len(found.mode_numbers)]
    script = SCRIPT.read_text("utf-8")
    render(
        "identify",
        path,
        found=found,
        bridge=bridge,
        model_hz=bridge and bridge.healthy_modes().frequencies.tolist(),
        shown=(troubled[-TROUBLED:] + surveys[-LATEST:])[::-1],
        swings=Shapes(found).swings,
        stabilisation=stabilisation,
        macs_of=partial(macs_of, bridge=bridge) if bridge else None,
        shape_of=partial(shape_of, bridge=bridge),
        histories=list(_histories(found, [survey for survey in surveys if survey.modes])),
        remarks=[(s.label, " ".join(s.messages)) for s in surveys[::-1] if s.modes and s.messages],
        gaps=int(np.isnan(found.frequencies).sum()),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _histories(found: Identification, surveys: list[Survey]) -> Iterator[tuple[int, Array, Chart]]:
    """Each mode's number, its frequencies and their chart."""
    times = np.array([survey.timestamp for survey in surveys], "datetime64[s]")
    is_timed = not np.isnat(times).any() and len(set(times)) > 1
    clock = times.astype(np.int64).astype(float) if is_timed else np.arange(1.0, len(times) + 1)
    for m, number in enumerate(found.mode_numbers if len(surveys) >= FEWEST_FOR_HISTORY else ()):
        hertz = np.array([s.modes[m].frequency if m in s.modes else np.nan for s in surveys])
        if (seen := np.isfinite(hertz)).any():
            chart = scatter(clock, [hertz], clock_ticks(clock, is_timed, 3))
            yield number, np.sort(hertz[seen]), chart
