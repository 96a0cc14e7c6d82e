"""report.html: one offline, printable page for a bridge's owner."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment

from copula_vae.alerts.alarm.ledger import read_ledger
from copula_vae.alerts.alarm.status import Assessment, assess
from copula_vae.alerts.assessment import headlines, lasting, sentences, words
from copula_vae.alerts.assessment.calls import SUSPECT, UNLIKELY, Calls, share_of
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.alerts.assessment.verdict import Verdict
from copula_vae.files import write_text
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.reporting import palette
from copula_vae.reporting.page import frequency_charts, history_charts, state_charts
from copula_vae.reporting.page.time_axis import TimeAxis
from copula_vae.reporting.templating import environment_of
from copula_vae.reporting.views.choice import view_of
from copula_vae.version import __version__

WIDTHS = {"wide": 760, "narrow": state_charts.CARD}  # px: a broad chart is drawn once for each
MOST_LISTED, FEWEST_LISTED = 20, 8  # causes in the ranking, and with a chart over time
LONGEST_RUN = 3  # of rows in the ranking with nothing to report


def write_report(diagnosis: Diagnosis, path: str | PathLike[str]) -> None:
    """Write the report of a diagnosis as one HTML file, which needs no script and no network.

    Args:
        diagnosis: What to report.
        path: The file. An earlier one is replaced. An alarm that stands in its folder is shown.
    """
    write_assessment(assess(diagnosis, read_ledger(Path(path).parent)), Path(path))


def write_assessment(assessment: Assessment, path: Path) -> None:
    verdict = assessment.verdict
    timeline, featured = verdict.timeline, verdict.featured
    causes, diagnosis = timeline.causes, timeline.diagnosis
    view, calls = view_of(diagnosis.bridge), featured.calls if featured else None
    page = _environment().get_template("report.html.jinja")
    text = page.render(
        d=diagnosis,
        bridge=diagnosis.bridge,
        view=view,
        causes=causes,
        timeline=timeline,
        verdict=verdict,
        featured=featured,
        calls=calls,
        ranking=_ranking(verdict, calls) if calls else None,
        profile=partial(state_charts.profile, view, causes),
        size=partial(lasting.size, timeline),
        label=partial(headlines.label, causes),
        modes=state_charts.mode_fits(view, diagnosis, featured.row) if featured else [],
        joint=_joint(causes, calls) if calls else None,
        as_built=sentences.as_built(causes),
        history=_history(TimeAxis(causes)) if len(diagnosis) > HANDFUL else None,
        checks=_checks(timeline),
        alarms=assessment.ledger.alarms,
        repairs=assessment.repairs,
        entries=diagnosis.vetted.logbook.entries if diagnosis.vetted else (),
    )
    # A file name that is not valid Unicode must not cost the report.
    write_text(path, text.encode("utf-8", "replace").decode())


def _ranking(verdict: Verdict, calls: Calls) -> dict[str, Any]:
    """The ranking's rows, which have every suspect, and the long runs that fold into one each."""
    causes, folded = verdict.timeline.causes, {}
    p = causes.p[calls.row]
    if verdict.rests_on_steps:  # their causes have rows of their own
        lasting = {cause.unknown for cause in verdict.timeline.lasting}
        calls = replace(calls, ranking=tuple(c for c in calls.ranking if c not in lasting))
    idle = [c for c in calls.called("unknown") if p[c] <= UNLIKELY and not causes.is_zone[c]]
    for label, run in (("No change found", calls.called("sound")), ("Cannot tell", idle)):
        if len(run) > LONGEST_RUN:
            zones = [cause for cause in run if causes.is_zone[cause]]
            counts = (len(zones), "zone"), (len(run) - len(zones), "other part")
            name = " and ".join(words.count(*count) for count in counts if count[0])
            folded[label] = {"causes": run, "name": name, "p": p[run].max()}
    hidden = {cause for fold in folded.values() for cause in fold["causes"]}
    rest = [cause for cause in calls.ranking if cause not in hidden]
    shown = max(len(calls.called(*SUSPECT)), MOST_LISTED)
    return {"rows": rest[:shown], "rest": rest, "folded": folded}


@cache
def _environment() -> Environment:
    environment = environment_of("copula_vae.reporting.page")
    environment.filters.update(
        capital=words.capital,
        chance=words.chance,
        counted=words.count,
        loss=words.loss,
        metres=words.metres,
        moment=lambda time, clock=True: words.moment(np.datetime64(time), clock),
        severity=palette.severity,
        percent=lambda share: f"{share:.0%}",
    )
    environment.tests.update(finite=isfinite, time=lambda time: not np.isnat(time))
    environment.globals.update(version=__version__, palette=palette, WIDTHS=WIDTHS)
    return environment


def _joint(causes: Causes, calls: Calls) -> dict[str, Any] | None:
    """The two causes that single figures explain worst, if anything is suspect."""
    suspects = [cause for cause in calls.ranking if not calls.groups or cause in calls.groups[0]]
    if len(suspects) < 2 or calls.each[suspects[0]] not in SUSPECT:
        return None
    first, second = suspects[:2]
    if calls.each[second] == "likely":  # both have changed, so neither passes for the other
        return None
    if calls.each[second] not in SUSPECT:  # then show the one most easily mistaken for the first
        draws = causes.draws(calls.row)
        centred = draws - draws.mean(0)
        correlation = np.abs(centred[:, first] @ centred) / (centred.std(0) + 1e-9)
        second = max(suspects[1:], key=lambda cause: correlation[cause])
    pair = sorted((first, second))
    a, b = causes.changed(calls.row)[:, pair].T
    return {
        "name": causes.names(pair),
        "chart": state_charts.joint(causes, calls.row, pair),
        "outcomes": {
            f"{causes.title(pair[0])} only": share_of(a & ~b),
            f"{causes.title(pair[1])} only": share_of(~a & b),
            "Both": share_of(a & b),
            "Neither": share_of(~a & ~b),
        },
    }


def _history(timeline: TimeAxis) -> dict[str, Any]:
    causes, monitoring = timeline.causes, timeline.diagnosis.monitoring
    quiet = range(causes.n_zones) if causes.n_zones <= FEWEST_LISTED else ()
    charted = list(dict.fromkeys([*timeline.stirred[:MOST_LISTED], *quiet]))
    return {
        "map": partial(history_charts.change_map, timeline),
        "charts": history_charts.histories(timeline, charted),
        "control": partial(frequency_charts.control_chart, timeline, monitoring)
        if monitoring and not np.isnan(monitoring.distance).all()
        else None,
        "frequencies": [*frequency_charts.frequency_charts(timeline, monitoring)]
        if monitoring
        else [],
        "moved": partial(lasting.moved, timeline),
        "reach": lasting.reach(timeline),
        "shared": len(timeline.columns) < len(timeline.order),
    }


def _checks(timeline: Timeline) -> dict[str, Any]:
    diagnosis, order = timeline.diagnosis, timeline.order
    failed = order[~timeline.trusted[order]][::-1]
    return {
        "statuses": Counter(diagnosis.status),
        "failed": failed.tolist(),
        "remarks": _remarks([diagnosis.messages[row] for row in order if timeline.trusted[row]]),
    }


def _remarks(messages: list[str]) -> list[tuple[str, int]]:
    """The latest of each sort of message, and how many there are. Only decimals may differ."""
    sorts = [(re.sub(r"-?\d+\.\d+", "", message), message) for message in messages if message]
    latest = dict(sorts)
    return [(latest[sort], n) for sort, n in Counter(sort for sort, _ in sorts).most_common()]
