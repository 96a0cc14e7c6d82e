"""The density of the noise that `noise.py` adds, free of each shape's scale and sign.

A frequency is N(f, (σ_f f)²). A shape at d sensors of one group counts by its direction u, which
is a projected normal. With μ = φ / (σ_φ max|φ|) and t = u·μ, up to a constant,

    log p = -(|μ|² - t²)/2 + log E|N(t, 1)|^(d-1) ≈ -(|μ|² - t²)/2 + (d-1)/2 · log(t² + d - 2)

The peak is taken over all the group's sensors, and held above the noise's floor. The rest is
taken over the sensors that were read.
"""

import math
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from copula_vae.arrays import Array, Indices
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import (
    CloseModes,
    Turn,
    clusters,
    near_spares,
    sort_clusters,
)
from copula_vae.physics.observation.noise import Observation, SensorGroups, least_peaks
from copula_vae.physics.solvers.kernel.cache import compiled
from copula_vae.physics.solvers.solver import Modes

NEGLIGIBLE = 0.01  # an error with less variance than this share of the noise's is left out


class Fit(NamedTuple):
    """How well each of some draws explains each of some measurements."""

    log_likelihood: Array  # (cases, draws)
    chi_square: Array  # (cases, draws): the sum of the squared residuals
    residuals: Array  # (cases, draws, modes, 1 + sensors), in noise sd, frequency first; or empty


class Likelihood:
    """The likelihood of the measurements in `observation`, (cases, ...), on the CPU.

    Modes that are `joined`, (cases, modes - 1), are compared by the space that they span. By
    default those are the modes that are close.
    """

    def __init__(
        self, bridge: Bridge, observation: Observation, joined: Tensor | None = None
    ) -> None:
        self._groups = groups = SensorGroups(bridge)
        self._order = np.array(sum(bridge.sensor_groups, ()), dtype=np.int64)
        self._ends = np.cumsum([0, *map(len, bridge.sensor_groups)], dtype=np.int64)
        self._floor = least_peaks(bridge).clamp(min=1e-100).numpy()
        joined = CloseModes(bridge)(observation.frequencies) if joined is None else joined
        frequencies = sort_clusters(observation.frequencies, joined)
        unit, seen = groups.unit(observation.shapes)
        noise = observation.frequency_noise, observation.shape_noise
        parts = frequencies, unit, seen.double(), *noise
        self._data = [part.contiguous().numpy() for part in parts]
        self.frequencies: Array = self._data[0]  # (cases, modes), in order within each cluster
        self._errors: tuple[Array, Array] | None = None

        self._clusters, self._measured = clusters(joined), unit.masked_fill(~seen, torch.nan)
        # Where a cluster was measured in part, only a mode's shape tells which of them it is.
        self._by_shape = torch.zeros_like(frequencies, dtype=torch.bool)
        spanned = torch.ones_like(frequencies)
        for modes, where in self._clusters:
            self._by_shape[where & frequencies[:, modes].isnan().any(-1), modes] = True
            spanned[where, modes] = modes.stop - modes.start
        # A direction among d sensors has d - 1 degrees of freedom, and fewer within a cluster.
        directions = (groups.sum(seen) - spanned[..., None]).clamp(min=0).sum(-1)
        measured = torch.stack([~frequencies.isnan(), directions], -1)
        self.counts: Array = measured.numpy()  # (cases, modes, 2): of frequencies, and of shapes
        self.degrees_of_freedom: Array = self.counts.sum((1, 2))

    def marginalise_errors(self, errors: Array) -> "Likelihood":
        """This likelihood, with errors that shift many residuals together integrated out.

        `errors` (cases, count, modes, 1 + sensors) are the shifts by one sd of each independent
        error. Residuals are then whitened, so they shrink along those directions.
        """
        flat = errors.reshape(*errors.shape[:2], math.prod(errors.shape[2:]))
        variances, mixes = np.linalg.eigh(flat @ flat.swapaxes(1, 2))
        kept = (variances > NEGLIGIBLE).any(0)
        if not kept.any():
            return self
        variances = variances[:, kept, None].clip(min=NEGLIGIBLE)
        wider = copy(self)
        directions = mixes[..., kept].swapaxes(1, 2) @ flat / np.sqrt(variances)
        wider._errors = directions, (1 - (1 + variances) ** -0.5).swapaxes(1, 2)
        return wider

    def __call__(
        self, modes: Modes, cases: slice | Indices = slice(None), residuals: bool = False
    ) -> Fit:
        """How well `modes`, (cases, draws, ...), explain these `cases`."""
        frequencies, shapes = (part.contiguous().numpy() for part in self.turned(modes, cases))
        needed = residuals or self._errors is not None
        size = (*frequencies.shape, 1 + shapes.shape[-1]) if needed else (0, 0, 0, 0)
        fit = Fit(np.empty(shapes.shape[:2]), np.empty(shapes.shape[:2]), np.zeros(size))
        data = tuple(part[cases] for part in self._data)
        _compare(frequencies, shapes, data, self._order, self._ends, self._floor, *fit)
        if self._errors is None:
            return fit
        directions, shrink = (part[cases] for part in self._errors)
        flat = fit.residuals.reshape(*size[:2], -1)
        along = flat @ directions.swapaxes(1, 2)
        explained = (along**2 @ (shrink * (2 - shrink)).swapaxes(1, 2))[..., 0]
        if residuals:
            flat -= along @ (shrink.swapaxes(1, 2) * directions)
        left = fit.residuals if residuals else np.zeros((0,) * 4)
        return Fit(fit.log_likelihood + explained / 2, fit.chi_square - explained, left)

    def turned(self, modes: Modes, cases: slice | Indices = slice(None)) -> Modes:
        """`modes` (cases, draws, ...), with each cluster turned to face the measured shapes."""
        found = [(run, where[cases, None]) for run, where in self._clusters if where[cases].any()]
        if not found:
            return modes
        turn = Turn(self._groups, modes.shapes, self._measured[cases, None], found)
        frequencies = turn.frequencies(modes.frequencies, self._by_shape[cases, None])
        return Modes(frequencies, turn(modes.shapes))


def with_spares(
    bridge: Bridge, observation: Observation, joined: Tensor
) -> tuple[Bridge, Observation, Tensor]:
    """`Likelihood`'s arguments, with the modes that may cross the last as unmeasured ones."""
    if not (spares := near_spares(bridge)):
        return bridge, observation, joined
    wide = bridge.with_spare_modes(spares)
    padded = torch.nn.functional.pad(joined, (0, spares), value=True)
    return wide, observation.padded(wide.n_modes), padded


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
                        scale = np.copysign(scale, along)
                        for k in range(ends[g], ends[g + 1]):
                            s = np.uint64(order[k])
                            across = along * unit[i, m, s] - seen[i, m, s] * shapes[i, p, m, s]
                            residuals[i, p, m, np.uint64(1) + s] = across * scale
            chi_square[i, p] = squares
            log_likelihood[i, p] = volume - squares / 2
