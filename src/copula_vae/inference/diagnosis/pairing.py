"""Mode pairing: puts the numbered modes of a measurement file in the model's order.

The file's numbering stands unless a mode clearly matches another place. A mode that matches
nothing keeps its place too, so that the fit check sees it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array, Mask
from copula_vae.inference.diagnosis.matching import Matcher, MatchSettings, Places, States
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.causes.ritz import Ritz
from copula_vae.physics.observation.close_modes import SPARE_MODES, has_close_neighbour, near_spares
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.observation.tracking import MOST_SPARES, TrackedBridge
from copula_vae.physics.solvers.solver import Modes

STATES = 128  # drawn from the prior, for the matcher to choose from
TENSIONS = np.geomspace(0.04, 1.6, 26)  # and these shares of each cable's, 7% apart in frequency
FREQUENCY_ERROR, MAC_ERROR = 0.05, 0.03
# A file's numbers are mostly right, so only a match within 3 sd, by nearly normal errors, overrules
# them. Drawings miss frequencies by more than shapes, so a frequency alone cannot bar a match.
SETTINGS = MatchSettings(
    FREQUENCY_ERROR, MAC_ERROR, max_cost=9.0, tail_freedom=100, max_frequency_cost=6.0
)
# Where modes are tracked, a number says little. So shapes decide, and one that is like none of the
# model's is left out.
BY_SHAPE = replace(
    SETTINGS,
    mac_error=0.1,
    max_frequency_cost=4.0,
    min_mac=0.4,
    mixing_cost=4.0,
    claim_bonus=0.5,
    ambiguous_within=0.6,
)
# A mode needs no search if, at this many sensors, its MAC with a healthy mode is this high, and
# leads by this much over that with any other whose log frequency is within reach.
CLEAR_SENSORS, CLEAR_MAC, CLEAR_LEAD, CLEAR_REACH = 4, 0.85, 0.4, 0.35
VALUES_AT_ONCE = 2**17


@dataclass(frozen=True)
class Pairing:
    observation: Observation  # (n, ...) in the model's order, NaN where there is none
    places: Places  # (n, slots)
    messages: list[str]  # (n,)

    @property
    def modes(self) -> Modes:
        return Modes(*self.observation[:2])


def pair_modes(bridge: Bridge, measurements: Measurements, usual: Modes | None = None) -> Pairing:
    """Put each measurement's modes in the model's order, with the noise that they carry.

    The `usual` modes (modes, ...) are a baseline's, which are a closer match than the model's.
    """
    spares = MOST_SPARES if bridge.is_tracked else SPARE_MODES
    wider, matcher = bridge.with_spare_modes(spares), None
    settings = BY_SHAPE if bridge.is_tracked else SETTINGS
    crossing = bridge.n_modes + near_spares(bridge)
    frequencies, shapes = measurements.frequencies, measurements.shapes
    healthy, order = _as_measured(wider, usual)
    numbers = np.array(measurements.mode_numbers)
    claimed = np.where((numbers >= 1) & (numbers <= wider.n_modes), numbers - 1, -1)
    present = ~np.isnan(frequencies) | ~np.isnan(shapes).all(-1)
    places, messages = np.full(present.shape, -1), []
    for i, clear in enumerate(_clear_matches(wider, healthy, frequencies, shapes)):
        slots = np.flatnonzero(present[i])
        found, doubtful = clear[slots], np.zeros(len(slots), dtype=bool)
        if (found < 0).any() or len(set(found.tolist())) < len(found):
            matcher = matcher or Matcher(wider, _prior_states(wider, healthy, order), settings)
            found, _, rivals = matcher.match(
                frequencies[i, slots], shapes[i, slots], claimed[slots]
            )
            found, *rivals = (np.r_[order, -1][each] for each in (found, *rivals))
            for rival in rivals:
                doubtful |= (rival != found) & (np.minimum(rival, found) < bridge.n_modes)
            # Close modes are compared by their common space, so their order hardly matters.
            if bridge.prior.model_error:
                doubtful &= ~has_close_neighbour(frequencies[i, slots])
            # A slack cable's higher mode may look just like a lower one of the healthy cable.
            if bridge.prior.model_error and not bridge.structure.cables:
                found = _with_clear(found, clear[slots])
        found = _without_spares(bridge.n_modes, crossing, numbers[slots], found)
        places[i, slots] = found
        messages.append(_explain(bridge, numbers[slots], found, doubtful))
    return Pairing(arrange(bridge, measurements, places), places, messages)


def arrange(bridge: Bridge, measurements: Measurements, places: Places) -> Observation:
    """The modes at their `places`. Any uncertainty that they state counts above the bridge's."""
    rows, slots = np.nonzero(places >= 0)

    def moved(values: Array) -> Tensor:
        arranged = np.full((len(places), bridge.n_modes, *values.shape[2:]), np.nan)
        arranged[rows, places[rows, slots]] = values[rows, slots]
        return torch.from_numpy(arranged)

    found = Observation.of(
        Modes(moved(measurements.frequencies), moved(measurements.shapes)), bridge
    )
    if measurements.frequency_sd is not None:
        stated = moved(measurements.frequency_sd) / found.frequencies
        found = found._replace(frequency_noise=found.frequency_noise.fmax(stated))
    if measurements.shape_sd is not None:
        found = found._replace(shape_noise=found.shape_noise.fmax(moved(measurements.shape_sd)))
    return bridge.track(found) if isinstance(bridge, TrackedBridge) else found


def _as_measured(bridge: Bridge, usual: Modes | None) -> tuple[Modes, Places]:
    """The healthy modes, with the `usual` ones in their place, and their order by frequency."""
    healthy, order = bridge.healthy_modes(), np.arange(bridge.n_modes)
    if usual is not None:
        count = len(usual.frequencies)
        ratios = usual.frequencies / healthy.frequencies[:count]
        common = ratios.nanmedian().nan_to_num(1.0)
        healthy.frequencies[:count] *= ratios.where(ratios.isfinite(), common)
        healthy.frequencies[count:] *= common
        is_whole = usual.shapes.isfinite().all(-1)
        healthy.shapes[:count][is_whole] = usual.shapes[is_whole]
        order[:count] = (
            order[:count] if bridge.is_tracked else healthy.frequencies[:count].argsort()
        )
    return healthy, order


def _prior_states(bridge: Bridge, healthy: Modes, order: Places) -> States:
    """With their frequencies scaled to the `healthy` ones, and their modes in this `order`."""
    uniform = np.random.default_rng(0).random((STATES, len(bridge.unknowns)))
    states = bridge.joint_prior.icdf(torch.from_numpy(uniform))
    states[0] = bridge.unchanged_state
    frequencies, shapes = map(torch.cat, zip(bridge.modes_at(states), *_slack(bridge), strict=True))
    frequencies, shapes[0] = frequencies * healthy.frequencies / frequencies[0], healthy.shapes
    # A cable's harmonics fit several tensions, of which the nearest to the drawn is the likeliest.
    costs = np.r_[np.zeros(STATES), np.resize(3 * abs(np.log(TENSIONS)), len(shapes) - STATES)]
    return States(frequencies.numpy()[:, order], shapes.numpy()[:, order], costs)


def _slack(bridge: Bridge) -> Iterator[Modes]:
    """The modes at each cable's `TENSIONS`, which no state of the bridge's own unknowns has."""
    if isinstance(bridge, TrackedBridge) and bridge.structure.cables:
        ritz = Ritz(bridge.probed, bridge.unchanged_state.numpy())
        for cable in bridge.structure.cables.values():
            solved = ritz.modes(ritz.tension(cable), 1 - TENSIONS[:, None])
            yield bridge.tracker(Modes(*map(torch.from_numpy, solved)), bridge.n_modes)


def _clear_matches(bridge: Bridge, healthy: Modes, frequencies: Array, shapes: Array) -> Places:
    """For each mode (n, slots), the `healthy` mode that its MAC singles out, or else -1."""
    far = abs(np.log(frequencies[..., None] / healthy.frequencies.numpy())) > CLEAR_REACH
    group = list(max(bridge.sensor_groups, key=len, default=[]))
    shapes, model = shapes[..., group], healthy.shapes.numpy()[:, group]
    blocks = np.array_split(shapes, 1 + shapes.size // VALUES_AT_ONCE)
    agreement = np.where(far, 0, np.concatenate([mac(part[:, :, None], model) for part in blocks]))
    best = agreement.max(-1)
    alone = (agreement > best[..., None] - CLEAR_LEAD).sum(-1) == 1
    enough = (~np.isnan(shapes)).sum(-1) >= CLEAR_SENSORS
    return np.where((best > CLEAR_MAC) & alone & enough, agreement.argmax(-1), -1)


def _with_clear(found: Places, clear: Places) -> Places:
    """A clear match stands though it breaks the order of the frequencies, as a model may."""
    found = found.copy()
    for slot in np.flatnonzero((clear >= 0) & ((clear == clear[:, None]).sum(1) == 1)):
        found[found == clear[slot]], found[slot] = found[slot], clear[slot]
    return found


def _without_spares(n_modes: int, crossing: int, numbers: Places, places: Places) -> Places:
    """Leave out modes above the model's. One below `crossing` may have swapped with its last."""
    crossed = (places >= n_modes) & (places < crossing) & (numbers <= n_modes)
    places = places.copy()
    if crossed.any() and n_modes - 1 not in places:
        places[crossed.argmax()] = n_modes - 1
    return np.where(places < n_modes, places, -1)


def _explain(bridge: Bridge, numbers: Places, places: Places, doubtful: Mask) -> str:
    used = places >= 0
    moved = used & (places != numbers - 1)
    parts = []
    if moved.any() and not bridge.is_tracked:  # tracked modes are seldom in order
        pairs = zip(numbers[moved], places[moved] + 1, strict=True)
        listed = ", ".join(f"file mode {a} as model mode {b}" for a, b in pairs)
        parts.append(f"Modes were paired by frequency and shape: {listed}.")
    if not used.all():
        parts.append(
            f"Left out, as none of the model's {bridge.n_modes} modes: "
            f"file mode {', '.join(map(str, numbers[~used]))}."
        )
    if doubtful.any():
        parts.append(
            f"The pairing of file mode {', '.join(map(str, numbers[doubtful]))} is ambiguous: "
            "another fits about as well. Check the numbering, or add sensors that tell "
            "these modes apart."
        )
    return " ".join(parts)
