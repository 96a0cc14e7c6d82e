"""What has changed, in the fewest words: for a headline, a mark on a drawing, or a table's cell."""

from collections.abc import Sequence

from copula_vae.reporting.page import words
from copula_vae.reporting.page.calls import SUSPECT, Calls
from copula_vae.reporting.page.causes import Causes

SEVERE = 0.5  # a zone's factor under which the headline gives the loss
MOST_CLAUSES = 3
_NOUNS = {"zone": "Damage", "support": "Softening", "bearing": "Seizing"}
_COMPARED = {"weight": ("lighter", "heavier")}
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

    def of(kind: str) -> list[int]:
        return [cause for cause in likely if causes.kinds[cause] == kind]

    zones, clauses = of("zone"), []
    damage = [group for group in groups if causes.is_damage[list(group)].all()]
    places = [causes.names(zones)] * bool(zones) + [causes.names(g, "or") for g in damage]
    if places:
        clauses.append(f"damage is likely in {', and in '.join(places)}")
    if zones and row is not None and (left := causes.q50[row, zones].min()) < SEVERE:
        clauses[0] += f", and severe: {'up to' if zones[1:] else 'about'} {1 - left:.0%}"
        clauses[0] += " of the stiffness is lost"
    if supports := of("support"):
        clauses.append(f"scour or a failed bearing is likely in {_placed(causes, supports)}")
    if bearings := of("bearing"):
        named = _placed(causes, bearings)
        has = "have" if bearings[1:] else "has"
        clauses.append(f"{named}{',' * named.endswith(' m')} {has} probably seized")
    for group in (*([c] for c in likely if not causes.is_damage[c]), *groups):
        if group not in damage:
            clauses.append(_changed(causes, group, row))
    if len(clauses) > MOST_CLAUSES:
        clauses[MOST_CLAUSES - 1 :] = ["more has changed besides"]
    return ". ".join(map(words.capital, clauses))


def possible_headline(causes: Causes, possible: Sequence[int]) -> str:
    what = "Damage" if causes.is_damage[list(possible)].all() else "A change"
    return f"{what} is possible in {causes.names(possible)}"


def label(causes: Causes, cause: int, call: str) -> str:
    """A call, as a table words it."""
    if call == "sound" and not (causes.is_zone[cause] or causes.diagnosis.has_baseline):
        return "May be as built"
    noun = _NOUNS.get(causes.kinds[cause], "Change")
    return _LABELS[call].format(noun=noun, lack="damage" if causes.is_zone[cause] else "change")


def marks(causes: Causes, calls: Calls) -> dict[str, str]:
    """A note for the drawing on each suspect, by its unknown's name. A zone's is its stiffness."""
    notes = {}
    for cause in calls.called(*SUSPECT):
        kind, call = causes.kinds[cause], calls.each[cause]
        value = causes.if_changed(calls.row, cause)
        if kind == "zone":
            note = f"{causes.q50[calls.row, cause] if call == 'borderline' else value:.0%}"
        elif causes.is_damage[cause]:
            note = f"{causes.title(cause)} {'soft' if kind == 'support' else 'seized'}"
        elif causes.is_of_the_whole[cause]:
            note = f"{_subject(causes, cause)} {abs(value - 1):.0%} {comparative(kind, value)}"
            note = words.capital(note.removeprefix("the "))
        else:
            note = f"{causes.title(cause)} changed"
        notes[causes.unknowns[cause].name] = note + "?" * (call != "likely")
    return notes


def comparative(kind: str, value: float) -> str:
    """Softer or stiffer, or for a weight lighter or heavier."""
    return _COMPARED.get(kind, ("softer", "stiffer"))[int(value > 1)]


def is_now(causes: Causes, cause: int, value: float) -> str:
    """'the whole bridge is about 5% softer', of the modulus or a weight."""
    size = f"about {abs(value - 1):.0%} {comparative(causes.kinds[cause], value)}"
    return f"{words.is_or_are(_subject(causes, cause))} {size}"


def _changed(causes: Causes, group: Sequence[int], row: int | None) -> str:
    """One of these has changed, and it need not be damage."""
    if row is None or not causes.is_of_the_whole[list(group)].all():
        return f"the bridge has changed, in {causes.names(group, 'or')}"
    if len(group) == 1:
        than = "it was" if causes.diagnosis.has_baseline else "its file says"
        return f"{is_now(causes, group[0], causes.if_changed(row, group[0]))} than {than}"
    ways = (comparative(causes.kinds[cause], causes.if_changed(row, cause)) for cause in group)
    return f"the whole bridge has changed: it is {words.listing([*dict.fromkeys(ways)], 'or')}"


def _subject(causes: Causes, cause: int) -> str:
    unknown = causes.unknowns[cause]
    if unknown.kind == "material":
        return causes.name(cause)
    return "the whole bridge" if unknown.x is None else unknown.name.removeprefix("weight of ")


def _placed(causes: Causes, chosen: Sequence[int]) -> str:
    place = causes.place(chosen[0]) if len(chosen) == 1 else ""
    return causes.names(chosen) + f", {place}" * bool(place)
