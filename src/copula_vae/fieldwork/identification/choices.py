"""An engineer's picks, which overrule the automatic numbering in every record."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from copula_vae.fieldwork.identification.picking import Pick
from copula_vae.fieldwork.identification.result import LeftOut, Survey
from copula_vae.formats.picks import Choice

# The share of its frequency within which a line finds its mode. Without a limit, it would seize
# another mode from a record in which its own was not excited.
REACH = 0.08


def choose(survey: Survey, choices: Sequence[Choice]) -> None:
    """Give each line its nearest mode: set its number in `chosen`, or take it from the picks."""
    wanted, found = ([one.frequency for one in each] for each in (choices, survey.picks))
    apart = np.abs(np.array(found) / np.array(wanted)[:, None] - 1)
    # A concave cost, so that a line whose mode is absent cannot push another off its own.
    pairs = zip(*linear_sum_assignment(np.sqrt(np.minimum(apart, REACH))), strict=True)
    refused: list[Pick] = []
    for line, k in sorted(pairs, key=lambda pair: apart[pair]):
        if apart[line, k] >= REACH:
            break
        if (mode := choices[line].mode) is None:
            refused.append(survey.picks[k])
        else:
            survey.chosen.setdefault(mode, survey.picks[k])
    survey.picks = [one for one in survey.picks if one not in refused]
    survey.left_out += [LeftOut(one, "The picks leave it out.") for one in refused]


def overrule(survey: Survey, choices: Sequence[Choice]) -> None:
    """A number that the picks give is a gap where their mode is absent, and never another's."""
    reserved = {choice.mode: choice.frequency for choice in choices if choice.mode is not None}
    free = {m: one for m, one in survey.modes.items() if one not in survey.chosen.values()}
    for m in reserved.keys() & free.keys():
        why = f"The picks keep number {m + 1} for the mode near {reserved[m]:g} Hz."
        survey.left_out.append(LeftOut(free.pop(m), why))
    survey.modes = dict(sorted((free | survey.chosen).items()))
    survey.warning = " ".join(
        f"The picks put mode {m + 1} near {reserved[m]:g} Hz, but no mode is within {REACH:.0%}."
        for m in sorted(reserved.keys() - survey.chosen.keys())
    )
