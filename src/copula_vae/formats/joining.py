"""Uniting frequencies and shapes that were stored in two blocks, sheets or files."""

import re
from collections.abc import Sequence

import pandas as pd

from copula_vae.formats.recognition import SAME
from copula_vae.formats.surveys import Reading
from copula_vae.text import fold

_CONTENT_WORDS = re.compile(r"freq[a-z]*|mod(e|al)s?|shapes?|phi|(?<![a-z])fn?(?![a-z])|[\W_]")


def join(modes: pd.DataFrame, readings: Sequence[Reading]) -> None:
    """Move the rows of each survey of frequencies alone into the one that holds its shapes."""
    files = pd.Series([reading.file for reading in readings])
    has = pd.DataFrame(
        [dict.fromkeys(r.origins, 1) for r in readings], columns=["frequencies", "shapes"]
    ).notna()
    if files.is_unique and has.frequencies.all():
        return
    surveys = modes.groupby("survey")[["reading", "label", "seconds"]].first()
    surveys = surveys.join(has.assign(file=files), on="reading")
    surveys = _without_restatements(surveys, modes)
    apart = surveys[surveys.frequencies != surveys.shapes]
    # The subject is what labels such as may_frequencies and may_shapes have in common.
    apart = apart.assign(
        subject=[_CONTENT_WORDS.sub("", fold(name)) for name in apart.label], any=1
    )
    rows, joined = modes.groupby("survey").indices, set[int]()
    for key in (["file", "label"], "label", "file", "subject", "any"):
        for pair in apart.groupby(key).groups.values():
            if len(pair) == 2 and joined.isdisjoint(pair) and apart.shapes[pair].sum() == 1:
                both = apart.loc[pair].sort_values("shapes")
                if _unite(modes, both, [rows[survey] for survey in both.index], readings):
                    joined.update(pair)
    alone = apart.drop(list(joined))
    for index in alone.reading[alone.shapes & alone.frequencies.any()].unique():
        readings[index].notes.append(
            "these shapes are diagnosed apart from the frequencies. To unite them, give both the "
            "same label under the heading measurement."
        )


def _without_restatements(surveys: pd.DataFrame, modes: pd.DataFrame) -> pd.DataFrame:
    """Merge the surveys that only repeat another's frequencies, as a report's tables may."""
    stating = surveys[surveys.frequencies].sort_values("shapes", ascending=False, kind="stable")
    for first, *later in stating.groupby(["file", "label"]).groups.values():
        for survey in (survey for survey in later if not surveys.shapes[survey]):
            both = modes[modes.survey.isin([first, survey])].frequency.groupby(modes.number)
            if not (both.max() > (1 + SAME) * both.min()).any():
                modes.loc[modes.survey == survey, "survey"] = first
                surveys = surveys.drop(survey)
    return surveys


def _unite(
    modes: pd.DataFrame, both: pd.DataFrame, rows: list, readings: Sequence[Reading]
) -> bool:
    """`both` are a survey of frequencies and one of shapes, and `rows` their modes."""
    part, host = (readings[index] for index in both.reading)
    if both.seconds.nunique() > 1 or (part.labelled and host.labelled and both.label.is_unique):
        return False
    if not (part.numbered and host.numbered):  # they then go with each other in order
        source, target = rows if part.numbered else rows[::-1]
        if len(source) == len(target):
            modes.loc[target, "number"] = modes.number[source].to_numpy()
        else:
            modes.loc[rows[1], "fault"] = (
                f"{modes.place[rows[1][0]]}: it has {len(rows[1])} modes, for {len(rows[0])} "
                "frequencies. Number the modes in both, under the heading mode."
            )
    label = both.label.iloc[0 if part.labelled else 1]
    modes.loc[[*rows[0], *rows[1]], ["survey", "label"]] = both.index[1], label
    host.origins["its frequencies"] = part.name
    return True
