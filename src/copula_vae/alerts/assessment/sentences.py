"""One measurement's calls in words: a headline, labels, and sentences for the owner."""

from collections.abc import Iterator, Sequence

import numpy as np

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.calls import SUSPECT, UNLIKELY, Calls, share_of
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.formats.urgencies import SEVERE

MOST_CLAUSES = 3
_LABELS = {
    "likely": "{noun} likely",
    "shared": "Shares the suspicion",
    "possible": "{noun} possible",
    "departs": "Far from the file",
    "borderline": "Near the threshold",
    "unknown": "Cannot tell",
    "stiffer": "Stiffer",
}
MOST_SINGLE = 4  # sentences on single causes; the ranking holds the rest
NOTABLE = 0.1  # a difference from the file that is worth a sentence
_NO_ALL_CLEAR = (
    "A change of the whole is no all-clear: temperature, frost or new surfacing can cause it, but "
    "so can widespread cracking or a pier that has settled. Find out which."
)
_STIFFER = "{subject} is about {change} stiffer (plausibly {least} to {most})."
_WEAKER = (
    "{subject} is about {change} weaker than drawn (plausibly {least} to {most}). It may have been "
    "built so, or damaged since: only a baseline or an inspection can tell."
)
_REVERSED = "{subject} reads with the wrong sign, as if it were mounted or wired in reverse."


def capital(causes: Causes, text: str) -> str:
    """As a sentence starts, unless it starts with a name whose case is the user's own."""
    for cause, unknown in enumerate(causes.unknowns):
        is_first = text.startswith(unknown.name) and not text[len(unknown.name) :][:1].isalnum()
        if is_first and causes.title(cause) == unknown.name and not causes.is_sensor[cause]:
            return text
    return words.capital(text)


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
    if zones and row is not None and 1 - causes.q50[row, zones].min() > SEVERE:
        worst = zones[causes.q50[row, zones].argmin()]
        lost = causes.phrase("{change}", worst, *causes.overall(row, worst))
        clauses[0] += f", and severe: {'up to' if zones[1:] else 'about'} {lost}"
        clauses[0] += f" of the stiffness is {'lacking' if causes.is_against_drawings else 'lost'}"
    alike: dict[str, list[int]] = {}
    for cause in likely:
        if causes.is_damage[cause] and cause not in zones:
            alike.setdefault(causes.wordings[cause].headline, []).append(cause)
    for headline, chosen in alike.items():
        place = causes.place(chosen[0]) if len(chosen) == 1 else ""
        named = causes.names(chosen) + f", {place}" * bool(place)
        comma = "," * (named.endswith(" m") and not headline.endswith("{names}"))
        clauses.append(headline.format(names=named + comma, has="have" if chosen[1:] else "has"))
    for group in (*([c] for c in likely if not causes.is_damage[c]), *groups):
        if group not in damage:
            clauses.append(_changed(causes, group, row))
    if len(clauses) > MOST_CLAUSES:
        clauses[MOST_CLAUSES - 1 :] = ["more has changed besides"]
    return ". ".join(capital(causes, clause) for clause in clauses)


def possible_headline(causes: Causes, possible: Sequence[int]) -> str:
    what = "Damage" if causes.is_damage[list(possible)].all() else "A change"
    if causes.is_against_drawings and causes.is_zone[list(possible)].all():
        return f"The bridge may be {causes.weaker} in {causes.names(possible)}"
    return f"{what} is possible in {causes.names(possible)}"


def label(causes: Causes, cause: int, call: str) -> str:
    """A call other than `sound`, as a table words it."""
    if causes.is_zone[cause] and causes.is_against_drawings and call in ("likely", "possible"):
        return words.capital("may be " * (call == "possible") + causes.weaker)
    return _LABELS[call].format(noun=causes.wordings[cause].noun)


def marks(calls: Calls) -> dict[str, str]:
    """A note for the drawing on each suspect, by its unknown's name. A zone's is its stiffness."""
    causes, notes = calls.causes, {}
    names = [unknown.name for unknown in causes.unknowns]
    for cause, call, _, size in map(calls.on, calls.called(*SUSPECT)):
        note = capital(causes, causes.phrase(causes.wordings[cause].mark, cause, *size))
        if names.index(names[cause]) == cause:  # a sensor may be called after a part
            notes[names[cause]] = note + "?" * (call != "likely")
    return notes


def _is_now(causes: Causes, cause: int, row: int) -> str:
    """'the whole bridge is about 5% softer', if it has changed."""
    return causes.phrase(causes.wordings[cause].headline, cause, *causes.if_changed(row, cause))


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
        return _is_now(causes, group[0], row) + (than if causes.is_widespread[group[0]] else "")
    ways = (causes.way(cause, causes.if_changed(row, cause)[0]) for cause in group)
    extent = "whole " * bool(causes.is_widespread[list(group)].all())
    return f"the {extent}bridge has changed: it is {words.listing([*dict.fromkeys(ways)], 'or')}"


def explain(calls: Calls) -> Iterator[str]:
    """The most urgent first."""
    causes, row, likely = calls.causes, calls.row, calls.called("likely")
    for cause in likely[:MOST_SINGLE]:
        yield _likely(calls, cause)
    if rest := likely[MOST_SINGLE:]:
        yield f"A change is also likely in {causes.names(rest)}."
    for zone in calls.stiffer[:MOST_SINGLE]:
        yield capital(causes, causes.phrase(_STIFFER, zone.cause, *zone.size))
    for group in calls.groups:
        yield f"{_shared(causes, row, group)} {_checks(causes, group)}".rstrip()
    if causes.is_widespread[calls.called("likely", "shared")].any():
        yield _NO_ALL_CLEAR
    yield from _departures(causes, calls)
    yield from _doubts(causes, calls)
    yield from _reassurances(causes, calls)
    if causes.diagnosis.method[row] == "network":
        yield "These figures are a quick estimate, led by the network and not refined."


def as_built(causes: Causes) -> list[str]:
    """A sentence for each clear way in which the healthy bridge differs from its file."""
    cause_of = {
        unknown.name: cause for cause, unknown in enumerate(causes.unknowns) if unknown.parts
    }
    clear = [difference for difference in causes.diagnosis.as_built if difference.is_clear]
    clear.sort(key=lambda difference: difference.unknown.kind == "zone")
    return [_differs(causes, cause_of[unknown.name], value, sd) for unknown, value, sd, _ in clear]


def _differs(causes: Causes, cause: int, value: float, sd: float) -> str:
    """How this value differs from the bridge's file."""
    return capital(causes, causes.phrase(causes.wordings[cause].built, cause, value, sd=sd))


def _likely(calls: Calls, cause: int) -> str:
    causes, row, (middle, (low, high)) = calls.causes, calls.row, calls.on(cause).size
    is_zone, wording = causes.is_zone[cause], causes.wordings[cause]
    if other := causes.diagnosis.swaps.get((row, causes.unknowns[cause].name)):
        swapped = f"carries the signal of “{other}”, as if their cables were swapped"
        return f"{words.capital(causes.name(cause))} {swapped}. {wording.advice}"
    is_reversed = causes.is_sensor[cause] and causes.is_share(cause) and high < 0
    is_against_drawings = is_zone and causes.is_against_drawings
    template = _REVERSED if is_reversed else _WEAKER if is_against_drawings else wording.found
    template = template.replace("weaker than drawn", causes.weaker)
    found = capital(causes, causes.phrase(template, cause, middle, (low, high)))
    what = "that weakness" if is_against_drawings else "damage" if is_zone else "a change"
    found += f" The probability of {what} is {words.chance(causes.p[row, cause])}."
    if causes.diagnosis.at_bound[row, cause]:
        found += " That reaches the largest change that the model allows, so it may be worse."
    return f"{found} {wording.advice}".rstrip()


def _shared(causes: Causes, row: int, group: Sequence[int]) -> str:
    members = list(group)
    either = words.chance(share_of(causes.changed(row)[:, members].sum(1) > 0))
    shares = [words.chance(p) for p in causes.p[row, members]]
    if causes.is_of_the_whole[members].all():
        ways = (_is_now(causes, cause, row) for cause in members)
        options = [f"{way} (probability {share})" for way, share in zip(ways, shares, strict=True)]
        return (
            f"Either {', or '.join(options)}. These look alike in the modes, so they share the "
            f"probability, which is {either} in all."
        )
    weak = causes.weaker if causes.is_against_drawings else "damaged"
    state = f"is probably {weak}" if causes.is_zone[members].all() else "has probably changed"
    names, place = words.listing(list(map(causes.name, group))), causes.shared_place(group)
    return (
        f"At least one of {names} {state} (probability {either}), but these data cannot tell "
        f"which: they share the probability, at {words.listing(shares)}. Inspect "
        f"{'both' if len(group) == 2 else 'them all'}{f', {place}' * bool(place)}."
    )


def _checks(causes: Causes, group: Sequence[int]) -> str:
    """What would part causes that these data cannot tell apart."""
    if causes.is_zone[list(group)].all():
        return "A sensor in each, or a higher mode, would part them."
    checks = (causes.phrase(causes.wordings[c].check, c, causes.usual[c]) for c in group)
    distinct = list(filter(None, dict.fromkeys(checks)))
    return f"To part them, {'; or '.join(distinct)}." if distinct else ""


def _departures(causes: Causes, calls: Calls) -> Iterator[str]:
    """With no baseline: how the bridge differs from its file, short of what counts as a change."""
    row = calls.row
    is_off = causes.departs(row, NOTABLE)
    chosen = [c for c in calls.called("departs", "unknown", "sound") if is_off[c]][:MOST_SINGLE]
    found = (_differs(causes, c, causes.mean[row, c], causes.sd[row, c]) for c in chosen)
    if chosen:
        yield (
            f"{' '.join(found)} It may have been built so, or it may have changed since: only a "
            "baseline or an inspection can tell."
        )


def _doubts(causes: Causes, calls: Calls) -> Iterator[str]:
    p, threshold = causes.p[calls.row], words.loss(causes.diagnosis.threshold)

    def chance(chosen: list[int]) -> str:
        most = p[chosen].max()
        return f"probability {'up to ' if chosen[1:] and most >= 0.01 else ''}{words.chance(most)}"

    if possible := calls.called("possible"):
        what = "a weakness" if causes.is_against_drawings else "damage"
        what = what if causes.is_zone[possible].all() else "a change"
        names = causes.names(possible)
        yield f"The data point to {what} in {names}, but not firmly ({chance(possible)})."
    if borderline := calls.called("borderline"):
        lost = f"Some stiffness seems lost in {causes.names(borderline)}"
        yield f"{lost}, too near the threshold of {threshold} to call."
    unknown = calls.called("unknown")
    if zones := [cause for cause in unknown if causes.is_zone[cause]]:
        yield (
            f"These data cannot tell whether there is damage in {causes.names(zones)} "
            f"({chance(zones)}, against {words.chance(causes.prior[zones[0]])} before measuring). "
            "That is no all-clear. More sensors, more modes or repeat measurements would help."
        )
    if others := [cause for cause in unknown if cause not in zones and p[cause] > UNLIKELY]:
        yield f"A change in {causes.names(others)} is not ruled out ({chance(others)})."


def _reassurances(causes: Causes, calls: Calls) -> Iterator[str]:
    p = causes.p[calls.row]
    if zones := [cause for cause in calls.called("sound") if causes.is_zone[cause]]:
        where = "any zone" if len(zones) == causes.n_zones else causes.names(zones)
        if len(zones) > 2 and not where.startswith(("any", "zone")):  # spare the reader the names
            where = f"the other {len(zones)} zones"
        yield (
            f"No damage was found in {where}: the probability of a loss of more than "
            f"{words.loss(causes.diagnosis.threshold)} is {_at_most(p[zones].max())}"
            f"{' in each' * (len(zones) > 1)}."
        )
    if not causes.diagnosis.has_baseline:  # a change in these passes for the drawings' error
        return
    is_quiet = p <= UNLIKELY
    if not is_quiet[causes.is_of_the_whole].all():  # they look alike, so none is cleared alone
        is_quiet &= ~causes.is_of_the_whole
    plurals = np.array([wording.plural for wording in causes.wordings])
    kinds = filter(None, dict.fromkeys(plurals.tolist()))
    if quiet := [kind for kind in kinds if is_quiet[plurals == kind].all()]:
        yield (
            f"Nothing points to a change in the {words.listing(quiet, 'or')}: "
            f"the probability is {_at_most(p[np.isin(plurals, quiet)].max())} for each."
        )


def _at_most(p: float) -> str:
    return "under 1%" if p < 0.01 else f"at most {np.ceil(100 * p - 1e-9):.0f}%"
