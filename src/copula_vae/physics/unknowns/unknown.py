"""One thing that is inferred."""

import math
from dataclasses import dataclass

import torch

from copula_vae.errors import InputError
from copula_vae.physics.unknowns.effects import Effect, Further, Stiffness
from copula_vae.physics.unknowns.priors import Prior, SparsePrior
from copula_vae.physics.unknowns.wording import Wording

PLACES = ("zone", "support", "pier")  # the kinds that carry the load, each a factor on a stiffness


@dataclass(frozen=True)
class Unknown:
    """A number that scales parts of a structure, or the readings of its sensors.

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
        sensors: The labels of the sensors whose readings its factor multiplies.
        wording: How a report speaks of it. By default, as of the package's kind of that name.
        rare: A chance, and the prior of a change beyond the bounds of `prior`. A diagnosis sets it.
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
    sensors: tuple[str, ...] = ()
    wording: Wording | None = None
    rare: tuple[float, Prior] | None = None

    def __post_init__(self) -> None:
        if not self.parts and not self.sensors and not isinstance(self.effect, Further):
            raise InputError(
                f"The unknown {self.name!r} has no effect, so it cannot be inferred. Give the "
                "`parts` or the `sensors` that it acts on."
            )

    @property
    def whole_prior(self) -> Prior:
        """With any `rare` change."""
        return SparsePrior(self.prior, self.rare[1], self.rare[0]) if self.rare else self.prior

    @property
    def reach(self) -> tuple[float, float]:
        """Its least and greatest value against the drawings, however the bridge was built."""
        ends = [self.prior.lower, self.prior.upper]
        if self.as_built is not None:
            built = [[self.as_built.lower], [self.as_built.upper]]
            corners = (torch.tensor(values, dtype=torch.float64) for values in (built, ends))
            ends += self.effect.after(*corners).flatten().tolist()
        return min(ends), max(ends)


def can_be_found(unknown: Unknown) -> bool:
    """Whether any value counts as a change. Some unknowns only describe another's, or the build."""
    return any(map(math.isfinite, unknown.unchanged))
