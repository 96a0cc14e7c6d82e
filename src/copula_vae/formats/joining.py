"""Uniting frequencies and shapes that were stored in two blocks, sheets or files."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from copula_vae.formats.frequencies import SAME
from copula_vae.formats.surveys import Reading, Survey
from copula_vae.text import fold

_CONTENT_WORDS = re.compile(r"freq[a-z]*|mod(e|al)s?|shapes?|phi|(?<![a-z])fn?(?![a-z])|[\W_]")

Holder = tuple[Reading, str]  # a reading, and the label of one of its surveys


def join(readings: Sequence[Reading]) -> None:
    """Move each survey of frequencies alone into the one that holds its shapes, if there is one."""
    by_file = defaultdict(list)
    for reading in readings:
        by_file[reading.file].append(reading)
    for tables in by_file.values():
        _drop_restatements([table for table in tables if "shapes" not in table.origins])
    parts = [r for r in readings if r.surveys and "shapes" not in r.origins]
    shapes_alone = [
        r for r in readings if r.surveys and "frequencies" not in r.origins and not r.joined
    ]
    is_only_pair = len(shapes_alone) == len(parts) == 1

    claims: dict[Holder, list[Holder]] = defaultdict(list)
    for part in parts:
        siblings = [other for other in by_file[part.file] if "shapes" in other.origins]
        for label in part.surveys if siblings or shapes_alone else ():
            hosts = _holders(part, label, siblings, len(siblings) == 1)
            hosts = hosts or _holders(part, label, shapes_alone, is_only_pair)
            if len(hosts) == 1:
                claims[hosts[0]].append((part, label))
    for host, claimants in claims.items():
        if len(claimants) == 1:
            _move(*claimants[0], *host)
    for reading in shapes_alone:
        if not reading.joined and any(part.surveys for part in parts):
            reading.notes.append(
                "these shapes are diagnosed apart from the frequencies. To unite them, give "
                "both the same label under the heading measurement."
            )


def _drop_restatements(tables: Sequence[Reading]) -> None:
    """A report gives the same frequencies again in its later tables."""
    for table in tables[1:]:
        for label in list(table.surveys):
            for host in _holders(table, label, tables[:1], False):
                _move(table, label, *host)


def _holders(part: Reading, label: str, others: Sequence[Reading], is_pair: bool) -> list[Holder]:
    """The surveys that this one may be a part of. `is_pair` waives the need for like names."""
    found = []
    for other in others:
        are_single = len(part.surveys) == len(other.surveys) == 1
        if label in other.surveys:
            found.append((other, label))
        elif are_single and not (part.labelled and other.labelled):
            (theirs,) = other.surveys
            if is_pair or _subject(label) == _subject(theirs):
                found.append((other, theirs))
    return [(r, name) for r, name in found if _agree(part.surveys[label], r.surveys[name])]


def _subject(label: str) -> str:
    """What `may_frequencies` and `may_shapes` have in common."""
    return _CONTENT_WORDS.sub("", fold(label))


def _agree(first: Survey, second: Survey) -> bool:
    known = {mode.number: mode.frequency for mode in first.modes}
    differ = (
        abs(mode.frequency - known.get(mode.number, math.nan)) > SAME * mode.frequency
        for mode in second.modes
    )
    return not any(differ) and len({first.timestamp, second.timestamp} - {None}) < 2


def _move(part: Reading, label: str, host: Reading, host_label: str) -> None:
    given, survey = part.surveys.pop(label), host.surveys[host_label]
    within = f" of {part.name}"
    if given.fault and not survey.fault:
        survey.fault = f"{survey.place}: its frequencies have a fault. {part.name}, {given.fault}"
    if not (part.numbered and host.numbered):
        _number_alike(given, survey, part.numbered)
    places = {mode.number: index for index, mode in enumerate(survey.modes)}
    for mode in given.modes:
        where = mode.frequency_place + within
        # A number that comes twice is appended the second time, for validation to name.
        if (index := places.pop(mode.number, None)) is None:
            survey.modes.append(mode._replace(place=mode.place + within, frequency_place=where))
        elif math.isnan(survey.modes[index].frequency):
            survey.modes[index] = survey.modes[index]._replace(
                frequency=mode.frequency, frequency_sd=mode.frequency_sd, frequency_place=where
            )
        if index is not None and math.isnan(survey.modes[index].damping):
            survey.modes[index] = survey.modes[index]._replace(damping=mode.damping)
    survey.conditions = given.conditions | survey.conditions
    if math.isnan(survey.temperature):
        survey.temperature = given.temperature
    if survey.timestamp is None:
        survey.timestamp = given.timestamp
    if part.labelled and not host.labelled and label != host_label:
        host.surveys[label] = host.surveys.pop(host_label)
    host.joined = part.name


def _number_alike(given: Survey, survey: Survey, from_given: bool) -> None:
    """Modes that are not numbered go with the other list's in order."""
    if len(given.modes) != len(survey.modes):
        survey.fault = survey.fault or (
            f"{survey.place}: it has {len(survey.modes)} modes, for {len(given.modes)} "
            "frequencies. Number the modes in both, under the heading mode."
        )
        return
    source, target = (given, survey) if from_given else (survey, given)
    pairs = zip(target.modes, source.modes, strict=True)
    target.modes = [mode._replace(number=other.number) for mode, other in pairs]
