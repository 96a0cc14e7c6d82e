"""Choosing a bridge's sensors: the request, its checks, and the answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.errors import InputError
from copula_vae.fieldwork.planning.layout_warnings import FAINT, shares_of_peak
from copula_vae.fieldwork.planning.placement.candidates import (
    Stretch,
    all_over,
    named,
    reachable,
    spaced,
)
from copula_vae.fieldwork.planning.placement.criterion import Criterion
from copula_vae.fieldwork.planning.placement.rewrite import with_sensors
from copula_vae.fieldwork.planning.placement.search import Search, without_each
from copula_vae.files import atomic
from copula_vae.formats.bridge_file.parse import MAX_SENSORS
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.tracking import tracked
from copula_vae.physics.structures.sensors import Sensor

FEWEST = 2  # sensors for a shape, which has no scale of its own
FURTHER = 4  # more sensors than asked for, whose errors are reported too


@dataclass(frozen=True)
class Placement:
    """A layout of sensors, and what more or fewer would give.

    An *error* is an estimate of a diagnosis' root-mean-square error in the factors of the zones
    and the supports, over bridges drawn from the prior.

    Attributes:
        bridge: The bridge with these sensors, the kept ones first, and their gains' unknowns.
        n_kept: How many were kept.
        errors: The error for each count of sensors: with the least useful left out in turn, or
            with the most useful added.
        further: Where those further sensors would go, the most useful first.
        error_without: (sensors,). The error if that sensor is lost.
        former_error: The error with the sensors that the bridge had, if it had any.
    """

    bridge: Bridge
    n_kept: int
    errors: dict[int, float]
    further: tuple[Sensor, ...]
    error_without: Array
    former_error: float | None

    def write(
        self, path: str | PathLike[str], source: str | PathLike[str], *, overwrite: bool = False
    ) -> None:
        """Write a copy of a bridge file with these sensors, keeping its comments and layout.

        Args:
            path: The new file.
            source: The bridge file that the sensors were placed for.
            overwrite: Whether `path` may exist already.
        """
        path, source, sensors = Path(path), Path(source), self.bridge.sensors
        if not overwrite:
            refuse_existing(path)
        before = Bridge.from_file(source, needs_sensors=False)
        with atomic(path) as scratch:
            content = with_sensors(source, before.sensors, sensors, path.parent)
            scratch.write_text(content, encoding="utf-8", newline="")
            if not _holds(scratch, equipped(before, sensors)):
                raise InputError(
                    f"{source}: its sensors cannot be replaced without changing other keys. Write "
                    "`sensors` and any paths as plain values, with no anchor (&) or alias (*)."
                )


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: this exists already. Give another name, or add --overwrite.")


def equipped(bridge: Bridge, sensors: tuple[Sensor, ...]) -> Bridge:
    """The bridge with these sensors, and the unknowns of their gains in place of the old."""
    moved, labels = replace(bridge, sensors=sensors), {sensor.label for sensor in sensors}
    old, new = ([u for u in b.default_unknowns if u.sensors] for b in (bridge, moved))
    others = [u for u in bridge.unknowns if u not in old and labels.issuperset(u.sensors)]
    return replace(moved, unknowns=(*others, *new))


def _holds(path: Path, bridge: Bridge) -> bool:
    """Unknowns are not compared: they follow from the keys, and new sensors have new ones."""
    try:
        return replace(Bridge.from_file(path), name=bridge.name, unknowns=bridge.unknowns) == bridge
    except InputError:
        return False


def place(
    bridge: Bridge,
    sensors: int,
    *,
    keep: bool | Sequence[str] = False,
    avoid: Sequence[Stretch] = (),
    among: Sequence[Sensor] | None = None,
    spacing: float = 0.0,
    robust: bool = False,
    baseline_surveys: int = 1,
    progress: Callable[[], object] | None = None,
) -> Placement:
    """Choose the places for sensors that best tell a bridge's unknowns apart.

    Args:
        bridge: The bridge. Its own sensors are replaced, unless kept.
        sensors: How many there will be, counting those that are kept.
        keep: True to keep all of the bridge's sensors, or the labels of those to keep.
        avoid: Stretches that get no new sensor: `(10, 14)` in m, or text as `--avoid` takes it.
        among: The only places to choose from. By default they are all over the structure.
        spacing: The least distance in m from a new sensor to any other.
        robust: Make the error least after the worst loss of one sensor.
        baseline_surveys: How many surveys of the healthy bridge a diagnosis will have.
        progress: Called after each of the search's starts.
    """
    if isinstance(keep, bool):
        kept = list(bridge.sensors) if keep else []
    else:
        kept = named(bridge, [keep] if isinstance(keep, str) else keep)
    free = _free_places(all_over(bridge) if among is None else among, kept, avoid)
    free = spaced(free, kept, spacing)
    _refuse_count(sensors, len(kept), len(free), robust)

    # The former sensors are scored too, though the search does not see them.
    places = (*kept, *free)
    criterion = Criterion(bridge, (*places, *bridge.sensors), baseline_surveys)
    sees = (shares_of_peak(tracked(replace(bridge, sensors=places))) >= FAINT).numpy().T
    sees |= ~sees.any(0)  # no layout is to blame for a mode that no place reads well
    search = Search(criterion, sees, len(kept), robust)
    layout = search.best(sensors, progress)
    _refuse_blind(sees, layout, robust)

    def errors(layouts: Indices) -> Array:
        return np.sqrt(criterion.squared_errors(layouts))

    layouts = _smaller_and_larger(search, layout, max(len(kept), FEWEST), len(places))
    former = len(places) + np.arange(len(bridge.sensors))
    return Placement(
        bridge=equipped(bridge, tuple(places[i] for i in layout)),
        n_kept=len(kept),
        errors={len(one): float(errors(one[None])[0]) for one in layouts},
        further=tuple(places[i] for i in layouts[-1][sensors:]),
        error_without=errors(without_each(layout)),
        former_error=float(errors(former[None])[0]) if len(former) else None,
    )


def _free_places(
    candidates: Sequence[Sensor], kept: Sequence[Sensor], avoid: Sequence[Stretch]
) -> list[Sensor]:
    if not candidates:
        raise InputError(
            "There is no place to choose from. List the possible places as the bridge's sensors, "
            "and choose among those with --among-listed."
        )
    taken = {replace(sensor, name=None) for sensor in kept}
    allowed = reachable(candidates, [avoid] if isinstance(avoid, str) else avoid)
    return [s for s in dict.fromkeys(allowed) if replace(s, name=None) not in taken]


def _refuse_count(count: int, n_kept: int, n_free: int, robust: bool) -> None:
    if not isinstance(count, Integral) or count > MAX_SENSORS:
        raise InputError(f"{count} sensors is impossible. Give a count of at most {MAX_SENSORS}.")
    if count < FEWEST + robust:
        reason = f"a shape needs {FEWEST} sensors" + (", and one may be lost" if robust else "")
        raise InputError(
            f"{count} is too few sensors to see the modes: {reason}. Ask for {FEWEST + robust} or "
            "more; one for each mode, and a few besides, is usual."
        )
    if count < n_kept:
        raise InputError(
            f"{n_kept} sensors are to be kept, which is more than the {count} asked for. The count "
            "includes them: raise it, or name those to keep."
        )
    if count > n_kept + n_free:
        raise InputError(
            f"There is no room for {count - n_kept} new sensors: {n_free} of the possible places "
            "are free, far enough apart and not to be avoided. Ask for fewer, or allow more."
        )


def _refuse_blind(sees: Mask, layout: Indices, robust: bool) -> None:
    if len(unseen := np.flatnonzero(sees[layout].sum(0) <= robust) + 1):
        when = " after the loss of one" if robust else ""
        raise InputError(
            f"{len(layout)} sensors cannot see all {sees.shape[1]} modes{when}: the best layout "
            f"found reads under {FAINT:.0%} of the peak of mode {', '.join(map(str, unseen))}. "
            "Ask for more sensors, avoid less, or lower `modes` in the bridge file."
        )


def _smaller_and_larger(search: Search, layout: Indices, fewest: int, most: int) -> list[Indices]:
    layouts = [layout]
    while len(layouts[0]) > fewest:
        layouts.insert(0, search.with_one_fewer(layouts[0]))
    while len(layouts[-1]) < min(len(layout) + FURTHER, most):
        layouts.append(search.with_one_more(layouts[-1]))
    return layouts
