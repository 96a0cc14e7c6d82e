"""Everything that may have changed, zones and others alike: its figures, its name and its place."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import torch

from copula_vae.alerts.assessment import words
from copula_vae.arrays import Array, Mask
from copula_vae.inference.diagnosis.result import Diagnosis
from copula_vae.physics.structures.structure import OUTSIDE
from copula_vae.physics.unknowns.kinds import wording_of
from copula_vae.physics.unknowns.unknown import PLACES
from copula_vae.text import fold

LONGEST_LIST = 80  # characters of zones' names; more zones than fit are counted
_OF_A_PART = re.compile(r"(bearing at|link slab at|footing of|seat of|\w+ restraint at) .+")
_OUR_NAMES = re.compile(
    r"(zone|support|bearing|pier|joint) \d+|.+, (span|girder) \d+|girder \d+, .+|modulus"
    r"|(restraint at|position of sensor|tension in) .+|sliding of the bearings"
    r"|weight( of (all of )?span \d+| of the edge by girder \d+| at .+ m)?|" + _OF_A_PART.pattern
)

Estimate = tuple[float, tuple[float, float]]  # a median, and the ends of its 95% interval


class Causes:
    """A diagnosis's unknowns side by side, the zones first. A *cause* is an index among them.

    Statistics are (measurements, causes).
    """

    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis, self.n_zones = diagnosis, diagnosis.bridge.n_zones
        changes = diagnosis.changes
        self.unknowns = (*diagnosis.bridge.unknowns[: self.n_zones], *changes.unknowns)
        self.kinds = [unknown.kind for unknown in self.unknowns]
        self.p = np.hstack([diagnosis.p_damaged, changes.p_changed])
        self.mean, self.sd, self.q025, self.q50, self.q975 = (
            np.hstack([getattr(diagnosis, name), getattr(changes, name)])
            for name in ("mean", "sd", "q025", "q50", "q975")
        )
        # (causes,): the healthy value, and those between which it counts as unchanged.
        self.usual = np.array([unknown.effect.unchanged for unknown in self.unknowns])
        self.least, self.most = np.array([unknown.unchanged for unknown in self.unknowns]).T
        self.least[: self.n_zones] = diagnosis.threshold
        self.most[: self.n_zones] = np.inf  # a zone that is stiffer is not damaged
        self._priors = [unknown.whole_prior for unknown in self.unknowns]
        self.least[self.least <= [prior.lower for prior in self._priors]] = -np.inf
        self.most[self.most >= [prior.upper for prior in self._priors]] = np.inf
        self.wordings = [wording_of(unknown) for unknown in self.unknowns]
        concerns = np.array([wording.concern for wording in self.wordings])
        self.is_damage, self.is_of_the_whole = concerns == "damage", concerns == "whole"
        # A factor on much of the bridge, and no load in one place.
        self.is_widespread = self.is_of_the_whole & [each.unit == "%" for each in self.wordings]
        self.is_sensor = concerns == "monitoring"
        self.is_zone = np.arange(len(self)) < self.n_zones
        # With no baseline, a weak zone may have been built so. With no frequency either, it may
        # be as drawn, and the rest stiffer.
        self.is_against_drawings = diagnosis.bridge.prior.model_error and not diagnosis.has_baseline
        has_frequency = np.isfinite(diagnosis.measured_frequencies).any()
        self.weaker = "weaker than drawn" if has_frequency else "weaker than the rest"
        self._parts = {part.name: part for part in diagnosis.bridge.structure.parts}

    def __len__(self) -> int:
        return len(self.unknowns)

    @cached_property
    def prior(self) -> Array:
        """Each one's probability of a change before anything is measured."""
        ranges = torch.from_numpy(np.c_[self.least, self.most].clip(-1e300, 1e300))
        below = (prior.cdf(ends) for prior, ends in zip(self._priors, ranges, strict=True))
        return np.array([1 - float(high - low) for low, high in below])

    @cached_property
    def prior_sd(self) -> Array:
        return np.array([unknown.prior.sd for unknown in self.unknowns])

    def departs(self, row: int, by: float) -> Mask:
        """With no baseline, which causes beside the zones are surely this much worse than filed."""
        is_low = self.q975[row] < self.usual - by
        is_high = (self.q025[row] > self.usual + by) & ~np.isin(self.kinds, PLACES)
        is_other = ~self.is_zone & (self.is_damage | self.is_widespread)
        return (is_low | is_high) & is_other & (not self.diagnosis.has_baseline)

    def prior_of_any(self, causes: Iterable[int]) -> float:
        return float(1 - np.prod(1 - self.prior[list(causes)]))

    def draws(self, row: int) -> Array:
        """One measurement's joint draws, (draws, causes)."""
        both = self.diagnosis.samples[row], self.diagnosis.changes.samples[row]
        return np.hstack(both, dtype=float)

    def changed(self, row: int) -> Mask:
        """Which causes have changed in each draw, (draws, causes)."""
        draws = self.draws(row)
        return (draws < self.least) | (draws > self.most)

    def if_changed(self, row: int, cause: int) -> Estimate:
        """Over the draws in which it has changed: the others are a peak of their own."""
        draws = self.draws(row)[:, cause]
        values = draws[(draws < self.least[cause]) | (draws > self.most[cause])]
        if not len(values):
            return self.overall(row, cause)
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975]).tolist()
        return middle, (low, high)

    def overall(self, row: int, cause: int) -> Estimate:
        return self.q50[row, cause], (self.q025[row, cause], self.q975[row, cause])

    def window(self, cause: int, lowest: float, highest: float) -> tuple[float, float]:
        """The range for an axis that shows these values and the edge of what is unchanged."""
        prior, usual = self._priors[cause], self.usual[cause]
        edges = [edge for edge in (self.least[cause], self.most[cause]) if np.isfinite(edge)]
        shown = [lowest, highest, usual, *(usual + 3 * (edge - usual) for edge in edges)]
        lower, upper = prior.lower, prior.upper
        margin = 0.03 * (upper - lower)
        return max(min(shown) - margin, lower), min(max(shown) + margin, upper)

    def is_share(self, cause: int) -> bool:
        return self.wordings[cause].unit == "%"

    def way(self, cause: int, value: float) -> str:
        """'softer' or 'stiffer', 'lighter' or 'heavier'."""
        return self.wordings[cause].ways[int(value > self.usual[cause])]

    def phrase(
        self, template: str, cause: int, value: float, ends: Iterable[float] = (), sd: float = 0
    ) -> str:
        """One of a `Wording`'s templates, for this `value` and the `ends` of its interval.

        Its figures have the digits that the interval, or else the `sd`, supports.
        """
        unknown, usual, name = self.unknowns[cause], self.usual[cause], self.name(cause)
        low, high = tuple(ends) or (value, value)
        least, most = sorted(max(np.sign(value - usual) * (end - usual), 0) for end in (low, high))
        numbers = {"value": value, "low": low, "high": high, "usual": usual}
        numbers |= {"change": abs(value - usual), "least": least, "most": most}
        numbers["sd"] = max(sd, 0.01 * self.is_share(cause))
        width, number = high - low or 4 * sd, self.wordings[cause].number
        rounded = words.rounded_share if self.is_share(cause) else words.rounded
        return template.format(
            **{key: number(rounded(each, width)) for key, each in numbers.items()},
            **{"is": "are" if name.endswith("beams") else "is"},
            name=name,
            subject=self.subject(cause),
            title=self.title(cause),
            part=(*unknown.parts, *unknown.sensors, name)[0],
            side="higher" if value > usual else "lower",
            way=self.way(cause, value),
        )

    def name(self, cause: int) -> str:
        """As it stands in a sentence. A name that the user gave is quoted."""
        name = self.unknowns[cause].name
        shown = f"material {name}" if name == OUTSIDE else name
        shown = f"the {name}" if _OF_A_PART.fullmatch(name) else shown
        return self.wordings[cause].called.format(
            name=shown if self._is_ours(cause) else f"“{name}”"
        )

    def named(self, part: str) -> Mask:
        """The causes whose names hold these words: 'Pier 1' names its footing too."""
        wanted = re.escape(fold(part).removeprefix("the ")) or "^$"
        return np.array(
            [bool(re.search(rf"(?<!\w){wanted}(?!\w)", fold(u.name))) for u in self.unknowns]
        )

    def subject(self, cause: int) -> str:
        """'zone 3, from 10 to 15 m,'"""
        if (reach := self.reach(cause)) is None:
            return self.name(cause)
        start, end = reach
        where = f"at {start} m" if start == end else f"from {start} to {end} m"
        return f"{self.name(cause)}, {where},"

    def quantity(self, cause: int) -> str:
        """What its value is: 'the stiffness of zone 3'."""
        return self.wordings[cause].quantity + self.name(cause)

    def _is_ours(self, cause: int) -> bool:
        name = self.unknowns[cause].name
        return bool(_OUR_NAMES.fullmatch(name)) or self.kinds[cause] in ("material", "unexplained")

    def title(self, cause: int) -> str:
        """As it stands alone."""
        name = self.unknowns[cause].name
        return words.capital(name) if self._is_ours(cause) else name

    def names(self, causes: Iterable[int], joiner: str = "and") -> str:
        """'zones 1 to 4 and 7', 'zone 2 or support 1', or '9 zones'."""
        chosen = sorted(set(causes))
        zones = [cause for cause in chosen if self.is_zone[cause]]
        names = [self.name(zone) for zone in zones]
        if all(self.unknowns[zone].name == f"zone {zone + 1}" for zone in zones):
            names = [words.zones(zones, joiner)] if zones else []
        elif len(zones) > 1 and joiner == "and" and len("".join(names)) > LONGEST_LIST:
            names = [words.count(len(zones), "zone")]
        return words.listing([*names, *map(self.name, chosen[len(zones) :])], joiner)

    def reach(self, cause: int) -> tuple[str, str] | None:
        """Where it starts and ends in m, unless it has no place or its name says so."""
        unknown = self.unknowns[cause]
        if unknown.x is None or unknown.name.endswith(" m"):
            return None
        part = self._parts.get(unknown.parts[0] if len(unknown.parts) == 1 else unknown.name)
        if part is None or part.start is None or part.end is None:
            return words.metres(unknown.x), words.metres(unknown.x)
        return words.metres(part.start), words.metres(part.end)

    def shared_place(self, causes: Sequence[int]) -> str:
        """'at 20 m' or 'at 0 m on girder 3', where all of these touch one point; or nothing."""
        found = [self._parts.get(next(iter(self.unknowns[c].parts), "")) for c in causes]
        parts = [part for part in found if part and part.start is not None]
        lines = {part.y for part in parts} - {None}
        start = max((part.start or 0.0 for part in parts), default=0.0)
        end = min((part.end or 0.0 for part in parts), default=np.inf)
        if len(parts) < len(found) or len(lines) > 1 or not np.isclose(start, end):
            return ""
        girders = sorted({zone.y for zone in self.diagnosis.bridge.zones if zone.y is not None})
        girder = [f" on girder {girders.index(y) + 1}" for y in girders if y in lines]
        return f"at {words.metres(start)} m{''.join(girder)}"

    def stiffer(self, row: int, least: float) -> list[int]:
        """The zones that are stiffer, with at least this probability."""
        return list(np.flatnonzero(self.diagnosis.p_stiffer[row] >= least).tolist())

    def place(self, cause: int) -> str:
        """'10–15 m', 'at 20 m', 'whole bridge', or nothing."""
        if reach := self.reach(cause):
            return f"at {reach[0]} m" if reach[0] == reach[1] else f"{reach[0]}–{reach[1]} m"
        is_everywhere = self.is_of_the_whole[cause] and self.unknowns[cause].x is None
        return "whole bridge" if is_everywhere else ""
