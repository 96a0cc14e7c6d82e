"""report.html: one offline, printable page for a bridge's owner."""

from collections import Counter
from functools import cache, partial
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from copula_vae.diagnosis.result import Diagnosis
from copula_vae.diagnosis.steps import SMALLEST_SHIFT, shortest_run
from copula_vae.files import write_text
from copula_vae.reporting import palette
from copula_vae.reporting.page import history_charts, state_charts, words
from copula_vae.reporting.page.findings import CALLS, Finding, prior_chance, share_of
from copula_vae.reporting.page.timeline import Timeline
from copula_vae.reporting.page.verdict import HANDFUL, judge
from copula_vae.version import __version__

WIDTHS = {"wide": 760, "narrow": state_charts.CARD}  # px: a broad chart is drawn once for each


def write_report(diagnosis: Diagnosis, path: str | PathLike[str]) -> None:
    """Write the report of a diagnosis as one HTML file, which needs no script and no network."""
    timeline = Timeline(diagnosis)
    verdict = judge(timeline)
    featured = verdict.featured
    page = _environment().get_template("report.html.jinja")
    text = page.render(
        d=diagnosis,
        bridge=diagnosis.bridge,
        timeline=timeline,
        verdict=verdict,
        featured=featured,
        prior=prior_chance(diagnosis),
        profile=partial(state_charts.profile, diagnosis),
        if_damaged=partial(_if_damaged, diagnosis),
        modes=state_charts.mode_fits(diagnosis, featured.row) if featured else [],
        joint=_joint(diagnosis, featured) if featured else None,
        history=_history(timeline) if len(diagnosis) > HANDFUL else None,
        checks=_checks(timeline),
    )
    # A file name that is not valid Unicode must not cost the report.
    write_text(Path(path), text.encode("utf-8", "replace").decode())


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("copula_vae.reporting.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        chance=words.chance,
        counted=words.count,
        loss=words.loss,
        metres=words.metres,
        moment=words.moment,
        severity=palette.severity,
        percent=lambda share: f"{share:.0%}",
    )
    environment.tests.update(finite=isfinite, time=lambda time: not np.isnat(time))
    environment.globals.update(version=__version__, palette=palette, CALLS=CALLS, WIDTHS=WIDTHS)
    return environment


def _if_damaged(diagnosis: Diagnosis, row: int, zone: int) -> float:
    draws = diagnosis.samples[row, :, zone]
    return float(np.median(draws[draws < diagnosis.threshold]))


def _joint(diagnosis: Diagnosis, finding: Finding) -> dict[str, Any] | None:
    if len(finding.ranking) < 2:
        return None
    # Zones that share the suspicion are the ones that single violins cannot explain.
    suspects = [z for z in finding.ranking if not finding.groups or z in finding.groups[0]]
    draws = diagnosis.samples[finding.row]
    first, second = suspects[:2]
    if finding.calls[second] == "sound":  # then show the zone most easily mistaken for the first
        centred = draws - draws.mean(0)
        likeness = centred[:, first] @ centred / (centred.std(0) + 1e-9)
        second = min(suspects[1:], key=lambda zone: likeness[zone])
    first, second = sorted((first, second))
    a, b = (draws[:, [first, second]] < diagnosis.threshold).T
    return {
        "name": words.zones((first, second)),
        "chart": state_charts.joint(diagnosis, finding.row, (first, second)),
        "outcomes": {
            f"Zone {first + 1} only": share_of(a & ~b),
            f"Zone {second + 1} only": share_of(~a & b),
            "Both": share_of(a & b),
            "Neither": share_of(~a & ~b),
        },
    }


def _history(timeline: Timeline) -> dict[str, Any]:
    changes = [(zone, change) for zone, found in enumerate(timeline.changes) for change in found]
    return {
        "map": partial(history_charts.damage_map, timeline),
        "zones": history_charts.zone_histories(timeline),
        "changes": sorted(changes, key=lambda pair: -timeline.clock[pair[1].row]),
        "run": shortest_run(int(timeline.trusted.sum())),
        "shift": SMALLEST_SHIFT,
        "shared": len(timeline.columns) < len(timeline.order),
    }


def _checks(timeline: Timeline) -> dict[str, Any]:
    diagnosis, order = timeline.diagnosis, timeline.order
    failed = order[~timeline.trusted[order]][::-1]
    return {
        "statuses": Counter(diagnosis.status),
        "failed": failed.tolist(),
        "remarks": Counter(
            message
            for message, trusted in zip(diagnosis.messages, timeline.trusted, strict=True)
            if message and trusted
        ).most_common(),
    }
