"""identify.html: one offline page that shows what was picked, and from what."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from copula_vae.alerts.assessment import words
from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.result import Identification, Survey
from copula_vae.files import write_text
from copula_vae.physics.observation.mac import mac
from copula_vae.reporting import palette
from copula_vae.reporting.identification import charts
from copula_vae.reporting.page.state_charts import shape_chart
from copula_vae.reporting.page.svg import Drawing
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.view import View
from copula_vae.version import __version__

LATEST, TROUBLED = 6, 4  # surveys shown in full: the latest, and the latest with something amiss
FEWEST_FOR_HISTORY = 4
MOST_LISTED = 50
NAME_WIDTH = 22


class _Model(NamedTuple):
    view: View
    frequencies: Array  # (modes,), of the healthy bridge
    shapes: Array  # (modes, sensors)


class _Row(NamedTuple):
    number: int
    pick: Pick | None
    model_hz: float
    shapes: list[tuple[float, Drawing]]  # each with its MAC


def write_page(found: Identification, path: Path) -> None:
    surveys, model = _in_time_order(found.surveys), None
    if bridge := found.bridge:
        frequencies, shapes = bridge.healthy_modes()
        model = _Model(view_of(bridge), frequencies.numpy(), shapes.numpy())
    page = _environment().get_template("identify.html.jinja")
    text = page.render(
        found=found,
        bridge=found.bridge,
        shown=[(survey, _rows(found, survey, model)) for survey in _shown(found, surveys)],
        histories=_histories(found, surveys),
        remarks=[(s.label, " ".join(s.messages)) for s in surveys[::-1] if s.modes and s.messages],
        notes=list(found.notes),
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
    environment.tests.update(finite=lambda value: np.isfinite(value))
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


def _rows(found: Identification, survey: Survey, model: _Model | None) -> list[_Row]:
    rows = []
    for m, number in enumerate(found.mode_numbers if survey.modes else ()):
        one, shapes = survey.modes.get(m), []
        if one and model:
            shapes = _beside_model(one.shape, model.shapes[m], model.view)
        elif one and np.isfinite(one.shape).sum() > 1:
            shapes = [(np.nan, charts.bare_shape(one.shape, found.sensors))]
        rows.append(_Row(number, one, model.frequencies[m] if model else np.nan, shapes))
    return rows


def _beside_model(measured: Array, model: Array, view: View) -> list[tuple[float, Drawing]]:
    """For each type of sensor, the MAC and a chart, with the model's shape at the same scale."""
    shapes = []
    for group in map(list, view.bridge.sensor_groups):
        ours, theirs = measured[group], model[group]
        if (seen := np.isfinite(ours)).sum() > 1 and theirs[seen].any():
            theirs = theirs * (theirs[seen] @ ours[seen]) / (theirs[seen] @ theirs[seen])
            shapes.append((float(mac(ours, theirs)), shape_chart(view, group, ours, theirs)))
    return shapes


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
