"""report.html: one offline, printable page for a bridge's owner."""

import re
from collections import Counter
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from copula_vae.alerts.alarm.ledger import read_ledger
from copula_vae.alerts.alarm.status import Assessment, assess
from copula_vae.alerts.assessment import headlines, lasting, sentences
from copula_vae.alerts.assessment.calls import LIKELY, SUSPECT, UNLIKELY, Calls, share_of
from copula_vae.alerts.assessment.causes import Causes, Estimate
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.reporting.chart import CARD, WIDE
from copula_vae.reporting.page import frequency_charts, history_charts, state_charts
from copula_vae.reporting.page.first_page import first_page
from copula_vae.reporting.page.time_axis import TimeAxis
from copula_vae.reporting.templating import render
from copula_vae.reporting.views.choice import view_of

MOST_LISTED, FEWEST_LISTED = 20, 8  # causes with a chart over time


def write_report(
    diagnosis: Diagnosis,
    path: str | PathLike[str],
    *,
    comment: str = "",
    author: str = "",
    checker: str = "",
) -> None:
    """Write the report of a diagnosis as one HTML file, which needs no script and no network.

    Args:
        diagnosis: What to report.
        path: The file. An earlier one is replaced. An alarm that stands in its folder is shown.
        comment: The engineer's, for the first page. Without one, there is room to write it.
        author: The name beside the first signature.
        checker: That beside the second.
    """
    signing = {"comment": comment, "author": author, "checker": checker}
    write_assessment(assess(diagnosis, read_ledger(Path(path).parent)), Path(path), signing)


def write_assessment(assessment: Assessment, path: Path, signing: dict[str, str]) -> None:
    verdict = assessment.verdict
    timeline, featured = verdict.timeline, verdict.featured
    causes, diagnosis = timeline.causes, timeline.diagnosis
    view, calls = view_of(diagnosis.bridge), featured.calls if featured else None
    render(
        "report",
        path,
        WIDTHS={"wide": WIDE, "narrow": CARD},  # a broad chart is drawn once for each
        d=diagnosis,
        bridge=diagnosis.bridge,
        view=view,
        causes=causes,
        timeline=timeline,
        verdict=verdict,
        state=assessment.state,
        first=first_page(assessment.state, view) | signing,
        featured=featured,
        calls=calls,
        ranking=_ranking(causes, calls) if calls else {},
        profile=partial(state_charts.profile, view, causes),
        size=partial(lasting.size, timeline),
        shape_fits=partial(state_charts.shape_fits, view, diagnosis),
        joint=_joint(causes, calls) if calls else None,
        as_built=sentences.as_built(causes),
        history=_history(TimeAxis(causes)) if len(diagnosis) > HANDFUL else None,
        checks=_checks(timeline),
        alarms=assessment.ledger.alarms,
        repairs=assessment.repairs,
        entries=diagnosis.vetted.logbook.entries if diagnosis.vetted else (),
    )


def _ranking(causes: Causes, calls: Calls) -> dict[int, tuple[str, str, float, Estimate]]:
    """The call, its words, the probability and the size of each cause that may have changed."""
    row, rows = calls.row, {}
    for cause in calls.ranking:
        call, p = calls.each[cause], float(causes.p[row, cause])
        if call in SUSPECT or p > UNLIKELY:
            size = headlines.estimate(causes, row, cause, call)
            rows[cause] = call, headlines.label(causes, cause, call), p, size
    for zone in causes.stiffer(row, LIKELY):
        p = float(causes.diagnosis.p_stiffer[row, zone])
        rows[zone] = "stiffer", "Stiffer", p, causes.overall(row, zone)
    return rows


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
    charted = list(dict.fromkeys([*timeline.suspected[:MOST_LISTED], *quiet]))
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
