"""report.html: one offline, printable page for a bridge's owner."""

import re
from collections import Counter
from functools import partial
from os import PathLike
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from copula_vae.alerts.alarm.ledger import read_ledger
from copula_vae.alerts.alarm.status import Assessment, assess
from copula_vae.alerts.assessment import sentences
from copula_vae.alerts.assessment.calls import SUSPECT, UNLIKELY, Call, Calls
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.alerts.state import BridgeState, Suspect
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.inference.monitoring.noise import HANDFUL
from copula_vae.reporting.chart import CARD, WIDE
from copula_vae.reporting.lights import light_of
from copula_vae.reporting.page import state_charts
from copula_vae.reporting.page.history_charts import History
from copula_vae.reporting.palette import BLUE, SEVERITY
from copula_vae.reporting.templating import render
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.view import Paint, View

MOST_OTHERS = 3  # findings that have no place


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
        **assessment._asdict(),
        d=diagnosis,
        bridge=diagnosis.bridge,
        view=view,
        causes=causes,
        timeline=timeline,
        featured=featured,
        calls=calls,
        sentences=sentences,
        first=_first_page(assessment.state, view) | signing,
        ranking=_ranking(calls) if calls else [],
        profile=partial(state_charts.profile, view),
        shape_fits=partial(state_charts.shape_fits, view, diagnosis),
        joint=state_charts.joint(calls) if calls else None,
        history=History(causes) if len(diagnosis) > HANDFUL else None,
        checks=_checks(timeline),
    )


def _ranking(calls: Calls) -> list[Call]:
    """Each cause that may have changed."""
    p = calls.causes.p[calls.row]
    rows = {c: calls.on(c) for c in calls.ranking if calls.each[c] in SUSPECT or p[c] > UNLIKELY}
    rows |= {zone.cause: zone for zone in calls.stiffer}
    return list(rows.values())


def _checks(timeline: Timeline) -> dict[str, Any]:
    diagnosis, order = timeline.diagnosis, timeline.order
    is_trusted = timeline.trusted[order]
    return {
        "statuses": Counter(diagnosis.status),
        "failed": order[~is_trusted][::-1].tolist(),
        "remarks": _remarks([diagnosis.messages[row] for row in order[is_trusted]]),
    }


def _remarks(messages: list[str]) -> list[tuple[str, int]]:
    """The latest of each sort of message, and how many there are. Only decimals may differ."""
    sorts = [(re.sub(r"-?\d+\.\d+", "", message), message) for message in messages if message]
    latest = dict(sorts)
    return [(latest[sort], n) for sort, n in Counter(sort for sort, _ in sorts).most_common()]


def _first_page(state: BridgeState, view: View) -> dict[str, Any]:
    """It rests on the state alone, so an earlier alarm that stands is shown as it was told."""
    placed = [each for each in state.findings if each.place]
    places = dict(zip(ascii_uppercase, placed[: len(state.inspect_first)], strict=False))
    is_blank = state.level in ("untrusted", "unexplained")  # pale would pass for sound
    colours = {} if is_blank else dict(Paint.plain(view.bridge).colours)
    notes: dict[str, str] = {}
    # A cable's tension, or the restraint of bearings, is marked on the parts that have it.
    parts = {u.name: getattr(u.effect, "of", ()) for u in view.bridge.unknowns}
    for letter, each in places.items():
        for name in parts.get(each.name) or [each.name]:
            colours[name] = _colour(each)
            is_zone = any(zone.name == name for zone in view.bridge.zones)
            notes.setdefault(name, letter if is_zone else f"{letter}: {name}")
    return {
        "light": light_of(state),
        "places": places,
        "placed": placed,
        "others": [each for each in state.findings if not each.place][:MOST_OTHERS],
        "paint": Paint(colours, notes),
    }


def _colour(finding: Suspect) -> str:
    if finding.kind == "zone" and "stiffer" in finding.size:
        return BLUE
    return SEVERITY[3 if finding.call == "likely" else 2]
