"""What has changed, in the fewest words: for a headline, a mark on a drawing, or a table's cell."""

from collections.abc import Sequence

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import SUSPECT, Calls
from copula_vae.alerts.assessment.causes import Causes

SEVERE = 0.5  # a zone's factor under which the headline gives the loss
MOST_CLAUSES = 3
_LABELS = {
    "likely": "{noun} likely",
    "shared": "Shares the suspicion",
    "possible": "{noun} possible",
    "departs": "Far from the file",
    "borderline": "Near the threshold",
    "unknown": "Cannot tell",
    "sound": "No {lack} found",
}


def likely_headline(
    causes: Causes, likely: Sequence[int], groups: Sequence[Sequence[int]], row: int | None
) -> str:
    """With sizes from `row`, or with none if the causes are of several measurements."""
    zones, clauses = [cause for cause in likely if causes.is_zone[cause]], []
    damage = [group for group in groups if causes.is_damage[list(group)].all()]
    places = [f"in {causes.names(zones)}"] * bool(zones) + [_either(causes, g) for g in damage]
    if places and not causes.is_against_drawings:
        clauses.append(f"damage is likely {', and '.join(places)}")
    elif places:  # it may have been built so
        clauses.append(f"the bridge is {causes.weaker} {', and '.join(places)}")
    if zones and row is not None and (left := causes.q50[row, zones].min()) < SEVERE:
        clauses[0] += f", and severe: {'up to' if zones[1:] else 'about'} {1 - left:.0%}"
        clauses[0] += f" of the stiffness is {'lacking' if causes.is_against_drawings else 'lost'}"
    alike: dict[str, list[int]] = {}
    for cause in likely:
        if causes.is_damage[cause] and cause not in zones:
            alike.setdefault(causes.wordings[cause].headline, []).append(cause)
    for headline, chosen in alike.items():
        named = _placed(causes, chosen)
        comma = "," * (named.endswith(" m") and not headline.endswith("{names}"))
        clauses.append(headline.format(names=named + comma, has="have" if chosen[1:] else "has"))
    for group in (*([c] for c in likely if not causes.is_damage[c]), *groups):
        if group not in damage:
            clauses.append(_changed(causes, group, row))
    if len(clauses) > MOST_CLAUSES:
        clauses[MOST_CLAUSES - 1 :] = ["more has changed besides"]
    return ". ".join(map(words.capital, clauses))


def possible_headline(causes: Causes, possible: Sequence[int]) -> str:
    what = "Damage" if causes.is_damage[list(possible)].all() else "A change"
    if causes.is_against_drawings and causes.is_zone[list(possible)].all():
        return f"The bridge may be {causes.weaker} in {causes.names(possible)}"
    return f"{what} is possible in {causes.names(possible)}"


def label(causes: Causes, cause: int, call: str) -> str:
    """A call, as a table words it."""
    if call == "sound" and not (causes.is_zone[cause] or causes.diagnosis.has_baseline):
        return "May be as built"
    if causes.is_zone[cause] and causes.is_against_drawings and call in ("likely", "possible"):
        return words.capital("may be " * (call == "possible") + causes.weaker)
    noun = causes.wordings[cause].noun
    return _LABELS[call].format(noun=noun, lack="damage" if causes.is_zone[cause] else "change")


def marks(causes: Causes, calls: Calls) -> dict[str, str]:
    """A note for the drawing on each suspect, by its unknown's name. A zone's is its stiffness."""
    notes = {}
    for cause in calls.called(*SUSPECT):
        call, value = calls.each[cause], causes.if_changed(calls.row, cause)
        value = causes.q50[calls.row, cause] if call == "borderline" else value
        note = words.capital(causes.phrase(causes.wordings[cause].mark, cause, value))
        notes[causes.unknowns[cause].name] = note + "?" * (call != "likely")
    return notes


def is_now(causes: Causes, cause: int, row: int) -> str:
    """'the whole bridge is about 5% softer', if it has changed."""
    return causes.phrase(causes.wordings[cause].headline, cause, causes.if_changed(row, cause))


def _either(causes: Causes, group: Sequence[int]) -> str:
    """Rivals that share a place, such as a girder's end and its bearing, name it first."""
    return f"{causes.shared_place(group)}, in {causes.names(group, 'or')}".removeprefix(", ")


def _changed(causes: Causes, group: Sequence[int], row: int | None) -> str:
    """One of these has changed, and it need not be damage."""
    is_of_the_whole = causes.is_of_the_whole[list(group)].all()
    if row is None or (len(group) > 1 and not is_of_the_whole):
        return f"the bridge has changed, in {causes.names(group, 'or')}"
    if len(group) == 1:
        than = " than it was" if causes.diagnosis.has_baseline else " than its file says"
        return is_now(causes, group[0], row) + (than if causes.is_widespread[group[0]] else "")
    ways = (causes.way(cause, causes.if_changed(row, cause)) for cause in group)
    extent = "whole " * bool(causes.is_widespread[list(group)].all())
    return f"the {extent}bridge has changed: it is {words.listing([*dict.fromkeys(ways)], 'or')}"


def _placed(causes: Causes, chosen: Sequence[int]) -> str:
    place = causes.place(chosen[0]) if len(chosen) == 1 else ""
    return causes.names(chosen) + f", {place}" * bool(place)
