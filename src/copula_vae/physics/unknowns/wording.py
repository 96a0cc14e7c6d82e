"""How a report speaks of one kind of unknown."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Wording:
    """A kind's phrases, as templates for `str.format`. The defaults suit any quantity.

    Each may use {name}, as in a sentence; {subject}, that with its place; {title}, its name alone;
    {part}, the first part that it acts on; {value}, with {low} and {high} for its 95% interval;
    {change}, {least} and {most}, the same as distances from the {usual} value; {side}, which is
    lower or higher; and {way}, one of `ways`.

    Args:
        concern: `damage`; a change of the `whole`, which need not be damage; a fault in the
            `monitoring`, which leaves the bridge as it was; or any `other`.
        unit: `%` for a share, or what follows a number.
        called: Its {name} within a sentence.
        quantity: What its value is, before that name.
        noun: What a table calls its change.
        plural: What to call all of its kind, where none has changed.
        ways: For a value under the usual one, and for one over it.
        found: The sentence for a likely change.
        headline: The same in a few words. For damage it has {names} and {has} alone, as several
            may be named at once.
        mark: The same on a drawing.
        built: The sentence for a healthy bridge that differs from its file, by {sd}.
        advice: What to do about a change.
        check: What would confirm it on site, where another cause looks the same.
    """

    concern: Literal["damage", "whole", "monitoring", "other"] = "other"
    unit: str = ""
    called: str = "{name}"
    quantity: str = ""
    noun: str = "Change"
    plural: str = ""
    ways: tuple[str, str] = ("lower", "higher")
    found: str = "{subject} is now about {value} (plausibly {low} to {high})."
    headline: str = "the bridge has changed, in {name}"
    mark: str = "{title} changed"
    built: str = "{subject} is {value} ± {sd}, where the file has {usual}."
    advice: str = ""
    check: str = ""

    def number(self, value: float) -> str:
        """A value with its unit.

        >>> Wording(unit="%").number(0.7), Wording(unit="t").number(1234.5)
        ('70%', '1,230 t')
        """
        if self.unit == "%":
            return f"{value:.0%}"
        return f"{float(f'{value:.3g}'):,g} {self.unit}".rstrip()
