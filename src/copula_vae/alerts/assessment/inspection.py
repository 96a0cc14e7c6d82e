"""What a suspect means on site: whether it is a place, and what to look for there."""

import re

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.physics.unknowns.effects import Arching, Fixity

_OF_A_PART = re.compile(r"(tension|restraint|sliding) (?:in|at|of) (.+)")
_WEAKER = "Look for cracks, spalling, corrosion, loose connections and impact damage."
_STIFFER = "Look for strengthening, a prop, ice, or a joint or a bearing that has locked."
_UNLISTED = "Walk the whole bridge, and check the sensors."


def place_of(causes: Causes, cause: int) -> str:
    """'Zone 3, 10–15 m', or nothing for a cause such as the modulus, which is nowhere to look."""
    is_part = causes.is_damage[cause] or causes.kinds[cause] == "material"
    if not is_part and causes.unknowns[cause].x is None:
        return ""
    _, part = _split(causes, cause)
    return part + f", {causes.place(cause)}" * bool(causes.reach(cause))


def advice_on(causes: Causes, cause: int, value: float) -> str:
    wording = causes.wordings[cause]
    if causes.is_zone[cause]:
        return _STIFFER if value > 1 else f"{_WEAKER} {wording.advice}".rstrip()
    check = wording.check and f"{words.capital(causes.phrase(wording.check, cause, value))}."
    if causes.is_damage[cause]:
        return wording.advice or check
    return f"{check} {wording.advice}".strip() or _UNLISTED * (causes.kinds[cause] == "unexplained")


def size_of(causes: Causes, cause: int, value: float, ends: tuple[float, float]) -> str:
    """'about 20% softer (18% to 22%)', with its 95% interval."""
    if causes.kinds[cause] == "unexplained":
        return ""
    template = "about {change} {way} ({least} to {most})"
    quantity, _ = _split(causes, cause)
    if causes.is_zone[cause] and causes.is_against_drawings and value < 1:
        template = template.replace("{way}", causes.weaker)
    elif isinstance(causes.unknowns[cause].effect, Fixity | Arching):
        template = "about {value} of the way to fixed ({low} to {high})"
    elif quantity:
        template = template.replace("{way}", "{way} " + quantity)
    return causes.phrase(template, cause, value, ends)


def _split(causes: Causes, cause: int) -> tuple[str, str]:
    """The quantity and the part, as in ('tension', 'Stay 1'), where its name has both."""
    match = _OF_A_PART.fullmatch(causes.unknowns[cause].name)
    if not match or causes.is_zone[cause]:
        return "", causes.title(cause)
    return match[1], words.capital(match[2])
