"""The words of a message, as plain text."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.notification.record import REASSURING
from copula_vae.alerts.state import Alert, BridgeState

LONGEST_SUBJECT, LONGEST_NAME = 200, 100  # characters; Apprise cuts most subjects at 250
# Chat services act on a mention, and mail programs decode "=?" (RFC 2047), even in plain text.
_ACTIVE = re.compile(r"(?<==)(?=\?)|(?<=<)(?=@)|(?<=@)(?=everyone|here|channel|all\b)")
_WORD_JOINER = "\u2060"  # invisible
_REORDERING = re.compile("[\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Message:
    subject: str
    body: str
    tone: str  # Apprise's: info, success, warning or failure


TEST = Message(
    "copula-vae: test message",
    "This is a test, and says nothing of any bridge. Alerts will reach you in the same way.",
    "info",
)


def message_of(state: BridgeState, missed: Sequence[str]) -> Message:
    """The message about `state`. `missed` has the `gist` of each that could not be sent."""
    name = shorten(_one_line(state.name), LONGEST_NAME)
    asset = f", asset {state.asset_number}" * bool(state.asset_number)
    lines = [f"Bridge: {name}{asset}", f"Finding: {state.headline}"]
    if state.status:
        tone = "failure" if state.status == Alert.CHANGED else "warning"
        lead = "Alert" if state.status == Alert.CHANGED else "Monitoring fault"
        lines.append(f"{lead}: {state.reason}")
    elif state.level in REASSURING:
        is_normal = state.level == "clear" and not state.known
        tone, lead = "success", "Back to normal" if is_normal else "Alert ended"
        lines.append(f"{lead}: the latest surveys raise no alert")
    else:
        tone, lead = "warning", "Earlier message"
    lines += [f"Monitoring fault: {each}" for each in state.doubts.values() if each != state.reason]
    findings = state.findings if state.status else ()
    sizes = [
        f"about {words.rounded_share(f.loss, 2 * (f.loss - f.least_loss)):.0%} in {f.name}"
        for f in findings
        if f.loss and f.least_loss and f.least_loss > 0
    ]
    details = {
        "Stiffness lacking" if state.level == "changed" else "Stiffness lost": "; ".join(sizes),
        "First seen": state.first_seen or state.changed_at,
        "Known": "; ".join(state.known),
        "Inspect first": "; ".join(state.inspect_first) if state.status else "",
        "How soon": state.how_soon if state.status else "",
        "Faulty sensors": ", ".join(state.faulty_sensors),
        "Last survey": _moment(state.last_survey),
    }
    lines += [f"{label}: {text}" for label, text in details.items() if text]
    lines += [f"Could not be sent earlier: {each}" for each in missed if each != gist(state)]
    lines += ["", "This guides an inspection and does not replace one. The report has the details."]
    subject = shorten(_one_line(f"{lead}: {name}. {state.headline}"), LONGEST_SUBJECT)
    return Message(subject, "\n".join(map(_one_line, lines)), tone)


def silence_of(reasons: Sequence[tuple[str, str]]) -> Message:
    """The message about bridges that are no longer watched, from each name and reason."""
    lines = [_one_line(f"{name}: {why}") for name, why in reasons]
    which = reasons[0][0] if len(reasons) == 1 else words.count(len(reasons), "bridge")
    subject = shorten(_one_line(f"Data stopped: {which}"), LONGEST_SUBJECT)
    return Message(subject, "\n".join([*lines, "", "The present state is not known."]), "warning")


def gist(state: BridgeState) -> str:
    """A state in one line."""
    parts = (_moment(state.last_survey), state.headline, words.capital(state.reason))
    return ". ".join(filter(None, parts))


def _moment(time: str | None) -> str:
    return words.moment(np.datetime64(time)) if time else ""


def _one_line(text: str) -> str:
    """Text that can add no line or header, and that no service takes for an instruction."""
    printable = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    return _ACTIVE.sub(_WORD_JOINER, " ".join(_REORDERING.sub("", printable).split()))


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
