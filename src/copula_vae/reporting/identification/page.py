"""identify.html: one offline page that shows what was picked, and from what."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from copula_vae.arrays import Array
from copula_vae.files import write_text
from copula_vae.observation.mac import mac
from copula_vae.reporting import palette
from copula_vae.reporting.identification import charts
from copula_vae.reporting.page import words
from copula_vae.reporting.page.svg import Drawing
from copula_vae.structures.sensors import Sensor
from copula_vae.survey.identification.picking import Pick
from copula_vae.survey.identification.result import Identification, Survey
from copula_vae.text import parse_number
from copula_vae.version import __version__

LATEST, TROUBLED = 6, 4  # surveys shown in full: the latest, and the latest with something amiss
FEWEST_FOR_HISTORY = 4
MOST_LISTED = 50
NAME_WIDTH = 22


@dataclass(frozen=True)
class _Row:
    number: int
    pick: Pick | None
    model_hz: float | None
    mac: float | None
    chart: Drawing | None


def write_page(found: Identification, path: Path) -> None:
    surveys = _in_time_order(found.surveys)
    model = found.bridge and [part.numpy() for part in found.bridge.healthy_modes()]
    page = _environment().get_template("identify.html.jinja")
    text = page.render(
        found=found,
        bridge=found.bridge,
        shown=[(survey, _rows(found, survey, model)) for survey in _shown(found, surveys)],
        histories=_histories(found, surveys),
        remarks=[(s.label, " ".join(s.messages)) for s in surveys[::-1] if s.modes and s.messages],
        gaps=int(np.isnan(found.frequencies).sum()),
    )
    write_text(path, text.encode("utf-8", "replace").decode())


@cache
def _environment() -> Environment:
    packages = ("copula_vae.reporting.identification", "copula_vae.reporting.page")
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in packages]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(counted=words.count, moment=words.moment)
    environment.tests.update(finite=np.isfinite)
    environment.globals.update(
        version=__version__, palette=palette, charts=charts, MOST_LISTED=MOST_LISTED
    )
    return environment


def _in_time_order(surveys: tuple[Survey, ...]) -> list[Survey]:
    if any(np.isnat(survey.timestamp) for survey in surveys):
        return list(surveys)
    return sorted(surveys, key=lambda survey: survey.timestamp)


def _shown(found: Identification, surveys: list[Survey]) -> list[Survey]:
    """The latest first."""
    earlier = surveys[:-LATEST]
    troubled = [s for s in earlier if s.failure or len(s.modes) < len(found.mode_numbers)]
    return (troubled[-TROUBLED:] + surveys[-LATEST:])[::-1]


def _rows(found: Identification, survey: Survey, model: list[Array] | None) -> list[_Row]:
    sensors = found.bridge.sensors if found.bridge else tuple(map(_sensor, found.sensors))
    rows = []
    for m, number in enumerate(found.mode_numbers if survey.modes else ()):
        one, agreement, chart = survey.modes.get(m), None, None
        if one and np.isfinite(one.shape).sum() > 1:
            fitted = model and _fitted(model[1][m], one.shape, sensors)
            agreement = None if fitted is None else float(mac(one.shape, fitted))
            chart = charts.shape(one, sensors, fitted)
        rows.append(_Row(number, one, model and model[0][m], agreement, chart))
    return rows


def _sensor(heading: str) -> Sensor:
    """With no bridge, a heading such as x=12 still tells where its sensor is."""
    return Sensor(parse_number(heading[2:]) if heading.startswith("x=") else None, name=heading)


def _fitted(model: Array, measured: Array, sensors: tuple[Sensor, ...]) -> Array:
    """The model's shape at the scale and sign of the measured one, for each type of sensor."""
    fitted, types = model.copy(), np.array([sensor.type for sensor in sensors])
    for kind in set(types):
        seen = (types == kind) & np.isfinite(measured)
        fitted[types == kind] *= model[seen] @ measured[seen] / (model[seen] @ model[seen] + 1e-300)
    return fitted


def _histories(found: Identification, surveys: list[Survey]) -> list[tuple[int, Array, Drawing]]:
    """Each mode's number, its frequencies and their chart."""
    good = [survey for survey in surveys if survey.modes]
    if len(good) < FEWEST_FOR_HISTORY:
        return []
    times = np.array([survey.timestamp for survey in good])
    if np.isnat(times).any():
        clock, ends = np.arange(len(good)), [s.label[-NAME_WIDTH:] for s in (good[0], good[-1])]
    else:
        clock, ends = times.astype(np.int64), [words.moment(times[i]) for i in (0, -1)]
    histories = []
    for m, number in enumerate(found.mode_numbers):
        hertz = np.array([s.modes[m].frequency if m in s.modes else np.nan for s in good])
        if (seen := np.isfinite(hertz)).any():
            chart = charts.history(clock.astype(float), hertz, (ends[0], ends[1]))
            histories.append((number, np.sort(hertz[seen]), chart))
    return histories
