"""A diagnosis in the terminal: its tables, its messages, and last its verdict."""

from collections import Counter

from rich.text import Text

from copula_vae.alerts.assessment import sentences
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.assessment.timeline import Timeline
from copula_vae.alerts.assessment.verdict import Verdict
from copula_vae.commands.terminal import plain, say, show_table
from copula_vae.inference.diagnosis.preparation import by_message
from copula_vae.inference.diagnosis.result import Status

SHOWN_IN_FULL, SHOWN_IN_BRIEF = 4, 20  # measurements
MOST_ROWS = 24  # of one measurement's table: of more causes, the most suspect
MOST_AS_BUILT = 6
WORTH_NAMING = 0.2  # the probability at which a cause enters a measurement's brief row
_STYLES = {
    Level.CLEAR: "green",
    Level.UNSURE: "",
    Level.UNTRUSTED: "yellow",
    Level.POSSIBLE: "yellow",
    Level.FAULTY: "yellow",
}


def show_diagnosis(verdict: Verdict) -> None:
    causes, diagnosis = verdict.timeline.causes, verdict.timeline.diagnosis
    if len(diagnosis) <= SHOWN_IN_FULL:
        for row in range(len(diagnosis)):
            _show_causes(causes, row)
    else:
        _show_overview(verdict.timeline)
    rejected = [f"Not diagnosed. {why}" for why in diagnosis.rejected.values()]
    labels = [*diagnosis.rejected, *diagnosis.labels]
    for line in by_message(labels, [*rejected, *diagnosis.messages]):
        say(line, "yellow")
    for note in diagnosis.notes:
        say(f"Note: {note}")
    if built := sentences.as_built(causes):
        more = len(built) - MOST_AS_BUILT
        say("As built, by the baseline:")
        for line in (*built[:MOST_AS_BUILT], *[f"And {more} more."] * (more > 0)):
            say(f"  {line}")
    _show_verdict(verdict)


def _show_verdict(verdict: Verdict) -> None:
    say("")
    say(verdict.headline, f"bold {_STYLES.get(verdict.level, 'red')}")
    labels = verdict.timeline.diagnosis.labels
    featured = None if verdict.rests_on_steps else verdict.featured
    for sentence in verdict.summary:
        say(f"  {sentence}")
    if featured and len(labels) > 1:
        say(f"  From measurement {labels[featured.row]}:")
    for sentence in featured.sentences if featured else ():
        say(f"  - {sentence}")
    say("")


def _show_causes(causes: Causes, row: int) -> None:
    diagnosis, p = causes.diagnosis, causes.p[row]
    shown = sorted(sorted(range(len(causes)), key=lambda cause: -round(p[cause], 2))[:MOST_ROWS])
    rows = [
        (
            causes.unknowns[cause].name,
            " to ".join(dict.fromkeys(causes.reach(cause) or ())),
            f"{causes.mean[row, cause]:.3f}",
            f"{causes.sd[row, cause]:.3f}",
            f"{causes.q025[row, cause]:.2f} to {causes.q975[row, cause]:.2f}",
            _probability(p[cause], diagnosis.status[row] == Status.OK),
        )
        for cause in shown
    ]
    title = (
        f"Measurement {diagnosis.labels[row]}: {diagnosis.status[row]} (fit p = "
        f"{diagnosis.fit_p_value[row]:.2g}), P(any change) = {diagnosis.p_changed[row]:.2f}"
    )
    title += f"; the {len(shown)} most suspect of {len(causes)}" * (len(shown) < len(causes))
    show_table(title, ("what", "x (m)", "value", "sd", "95% interval", "P(changed)"), rows, left=1)


def _show_overview(timeline: Timeline) -> None:
    diagnosis, n = timeline.diagnosis, len(timeline.order)
    rows = [
        (
            diagnosis.labels[row],
            diagnosis.status[row],
            _suspects(timeline.causes, row) if timeline.trusted[row] else "",
            _probability(diagnosis.p_changed[row], True),
        )
        for row in timeline.order[-SHOWN_IN_BRIEF:]
    ]
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(diagnosis.status).items())
    title = f"{n:,} measurements ({counts})" + f"; the last {len(rows)}" * (n > len(rows))
    header = "measurement", "status", "suspects: value if changed (P)", "P(any change)"
    show_table(title, header, rows, left=3)


def _suspects(causes: Causes, row: int) -> str:
    p = causes.p[row]
    chosen = sorted((p >= WORTH_NAMING).nonzero()[0], key=lambda cause: -p[cause])
    named = [
        f"{causes.unknowns[cause].name}: {causes.if_changed(row, cause)[0]:.2f} ({p[cause]:.0%})"
        for cause in chosen[:3]
    ]
    return "; ".join([*named, *["…"] * (len(chosen) > len(named))])


def _probability(p: float, is_trusted: bool) -> Text:
    return plain(f"{p:.2f}", "bold red" if p > 0.5 and is_trusted else "")
