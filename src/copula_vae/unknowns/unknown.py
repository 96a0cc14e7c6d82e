"""One thing that is inferred."""

import math
from dataclasses import dataclass

from copula_vae.unknowns.effects import Effect, Stiffness
from copula_vae.unknowns.priors import Prior


@dataclass(frozen=True)
class Unknown:
    """A number that scales parts of a structure.

    Args:
        name: What results call it.
        kind: `zone` for a row of zones.csv; any other word for a row of changes.csv.
        prior: What is believed of it before measuring, which also gives its bounds.
        parts: The names of the parts of K or M that it acts on.
        effect: How its value becomes their factor.
        x: Its place in m, if it has one.
        unchanged: The least and the greatest value that count as no change. For a zone,
            the threshold of a diagnosis decides instead.
        as_built: How the healthy bridge may differ from its file in this, or None if it cannot.
        built: How it was found to differ. The unknown is then a change from there.
    """

    name: str
    kind: str
    prior: Prior
    parts: tuple[str, ...]
    effect: Effect = Stiffness()  # noqa: RUF009 (it is frozen)
    x: float | None = None
    unchanged: tuple[float, float] = (0.9, math.inf)
    as_built: Prior | None = None
    built: float | None = None
