"""The density of the noise that `noise.py` adds, free of each shape's scale and sign.

A frequency is N(f, (σ_f f)²). A shape at d sensors of one group counts by its direction u, which
is a projected normal. With μ = φ / (σ_φ max|φ|) and t = u·μ, up to a constant,

    log p = -(|μ|² - t²)/2 + log E|N(t, 1)|^(d-1) ≈ -(|μ|² - t²)/2 + (d-1)/2 · log(t² + d - 2)

The peak is taken over all the group's sensors; the rest, over those that were read.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.observation.noise import Observation, SensorGroups, least_peaks
from copula_vae.solvers.kernel.cache import compiled
from copula_vae.solvers.solver import Modes


class Fit(NamedTuple):
    """How well each of some draws explains each of some measurements."""

    log_likelihood: Array  # (cases, draws)
    chi_square: Array  # (cases, draws): the sum of the squared residuals
    residuals: Array  # (cases, draws, modes, 1 + sensors), in noise sd, frequency first; or empty


class Likelihood:
    """The likelihood of the measurements in `observation`, (cases, ...), on the CPU."""

    def __init__(self, bridge: Bridge, observation: Observation) -> None:
        groups = SensorGroups(bridge)
        unit, seen = groups.unit(observation.shapes)
        self._order = np.array(sum(bridge.sensor_groups, ()), dtype=np.int64)
        self._ends = np.cumsum([0, *map(len, bridge.sensor_groups)], dtype=np.int64)
        self._floor = least_peaks(bridge).clamp(min=1e-100).numpy()
        noise = observation.frequency_noise, observation.shape_noise
        parts = observation.frequencies, unit, seen.double(), *noise
        self._data = [part.contiguous().numpy() for part in parts]
        # A direction among d sensors has d - 1 degrees of freedom.
        directions = (groups.sum(seen) - 1).clamp(min=0).sum(-1)
        self.degrees_of_freedom = (directions + ~observation.frequencies.isnan()).sum(-1).numpy()

    def __call__(self, modes: Modes, cases: slice = slice(None), residuals: bool = False) -> Fit:
        """How well `modes`, (cases, draws, ...), explain these `cases`."""
        frequencies, shapes = (part.contiguous().numpy() for part in modes)
        size = (*frequencies.shape, 1 + shapes.shape[-1]) if residuals else (0, 0, 0, 0)
        fit = Fit(np.empty(shapes.shape[:2]), np.empty(shapes.shape[:2]), np.zeros(size))
        data = tuple(part[cases] for part in self._data)
        _compare(frequencies, shapes, data, self._order, self._ends, self._floor, *fit)
        return fit


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def _compare(
    frequencies: Array,
    shapes: Array,
    data: tuple[Array, ...],
    order: NDArray[np.int64],
    ends: NDArray[np.int64],
    floor: Array,
    log_likelihood: Array,
    chi_square: Array,
    residuals: Array,
) -> None:
    measured, unit, seen, frequency_noise, shape_noise = data
    for i in range(shapes.shape[0]):
        for p in range(shapes.shape[1]):
            squares = volume = 0.0
            for m in range(shapes.shape[2]):
                if not np.isnan(measured[i, m]):
                    ratio = measured[i, m] / frequencies[i, p, m]
                    miss = (ratio - 1) / frequency_noise[i, m]
                    squares += miss * miss
                    volume += np.log(ratio)
                    if residuals.size:
                        residuals[i, p, m, 0] = miss
                for g in range(len(ends) - 1):
                    peak, length, along, d = floor[m, g], 0.0, 0.0, 0.0
                    for k in range(ends[g], ends[g + 1]):
                        s = np.uint64(order[k])
                        value = shapes[i, p, m, s]
                        peak = max(peak, abs(value))
                        length += seen[i, m, s] * value * value
                        along += unit[i, m, s] * value
                        d += seen[i, m, s]
                    if d < 2:
                        continue
                    scale = 1 / (shape_noise[i, m] * peak)
                    squares += max(length - along * along, 0.0) * scale * scale
                    # At d = 2, 2/π makes the approximation exact at t = 0.
                    volume += (d - 1) / 2 * np.log((along * scale) ** 2 + max(d - 2, 2 / np.pi))
                    if residuals.size:
                        for s in order[ends[g] : ends[g + 1]]:
                            across = along * unit[i, m, s] - seen[i, m, s] * shapes[i, p, m, s]
                            residuals[i, p, m, 1 + s] = across * np.copysign(scale, along)
            chi_square[i, p] = squares
            log_likelihood[i, p] = volume - squares / 2
