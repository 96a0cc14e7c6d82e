"""The model fitted to surveys of the healthy bridge.

Cancelling the model's error against a baseline is exact only while nothing changes. A large
change to a bridge that differs from its drawings needs a model of the bridge as built.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.model_error import (
    MODEL_ERROR,
    drawing_errors,
    spread_of,
)
from copula_vae.inference.diagnosis.repeats import average_modes
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.likelihood import Likelihood, with_spares
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.observation.tracking import sideways_shares
from copula_vae.physics.solvers.decoder import is_large
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.deck import Deck
from copula_vae.physics.structures.mesh import count_elements
from copula_vae.physics.structures.sections import Section
from copula_vae.physics.unknowns.unknown import Unknown


class Difference(NamedTuple):
    """How the healthy bridge differs from its file in one unknown, as fitted to the baseline."""

    unknown: Unknown
    value: float  # in the unknown's own terms: a factor, or a bearing's fixity
    sd: float
    is_clear: bool  # large enough, and sure enough, to tell the user


@dataclass(frozen=True)
class FitSettings:
    # Of the Student's t that stands for each prior, since drawings can be wrong, and for the misfit
    # of each frequency and each shape, which must not wrench the model where it cannot follow.
    freedom: float = 6
    least_noise: tuple[float, float] = (0.015, 0.015)  # the scales of those two misfits
    step: float = 0.02  # of a prior's sd, for finite differences
    # A section's area over its shear area is 1.2 for a rectangle, and 3 to 8 for a box or a tee.
    # A box that distorts seems to have more.
    shear_factors: tuple[float, ...] = (2.5, 5.0, 8.0, 13.0)
    least_gain: float = 0.5  # in log posterior, that a variant must bring over those before it
    clear_sds: float = 2.0  # a difference is reported past so many sds,
    clear_size: float = 0.03  # and past this size


FIT = FitSettings()


@dataclass(frozen=True)
class AsBuilt:
    drawn: Bridge  # with the variant of its structure that fits best
    values: Tensor  # (unknowns,): against the drawings
    differences: tuple[Difference, ...]
    remark: str = ""  # on how its structure differs from the file's

    @property
    def bridge(self) -> Bridge:
        """The bridge whose unknowns are changes from how it was built."""
        pairs = zip(self.drawn.unknowns, self.values.tolist(), strict=True)
        built = (replace(u, built=value) if u.as_built else u for u, value in pairs)
        return replace(self.drawn, unknowns=tuple(built))


class _Optimum(NamedTuple):
    x: Array  # (fitted unknowns,): departures from the drawings, in prior sds
    cost: float  # -log posterior
    jacobian: Array  # (residuals, fitted unknowns)


def fit_as_built(bridge: Bridge, mean: Observation, joined: Tensor) -> AsBuilt:
    """The most probable healthy bridge, given the `mean` (1, ...) of its surveys."""
    twisting = MODEL_ERROR.distortion * sideways_shares(bridge)
    floors = zip(mean[2:], FIT.least_noise, strict=True)
    noise = (level.clamp(min=least).maximum(twisting) for level, least in floors)
    mean, remark = Observation(*mean[:2], *noise), ""
    problem = _Problem(bridge, mean, joined)
    best, variants = problem.solve(), list(_variants(bridge))
    if len(variants) > 1 and is_large(bridge.system):  # each would need a reduced basis of its own
        variants = [min(variants, key=lambda variant: problem.cost_of(variant[1], best))]
    for said, variant in variants:
        other = _Problem(variant, mean, joined)
        if (found := other.solve()).cost < best.cost - FIT.least_gain:
            problem, best, remark = other, found, said

    x, data = best.x, best.jacobian[: -len(best.x)]
    precision, axes = np.linalg.eigh(data.T @ data + np.diag(1 / (1 + x**2 / FIT.freedom)))
    steps = (axes / np.sqrt(precision)).T
    values, spread = problem.states(x[None])[0], problem.sd * np.linalg.norm(steps, axis=0)
    is_clear = abs(problem.sd * x) > np.maximum(FIT.clear_sds * spread, FIT.clear_size)
    differences = tuple(
        Difference(bridge.unknowns[i], float(values[i]), sd, clear)
        for i, sd, clear in zip(problem.columns, spread.tolist(), is_clear.tolist(), strict=True)
    )
    return AsBuilt(problem.bridge, values, differences, remark)


def roughly_as_built(bridge: Bridge, surveys: Observation, joined: Tensor) -> tuple[Bridge, Array]:
    """With no baseline: the variant and the state (unknowns,) that fit these `surveys`.

    These surveys may be of a damaged bridge. So its zones are as drawn, and the rest go no further
    from the drawings than a sound part may.
    """
    joined = joined.any(0)
    frequencies, shapes = average_modes(bridge, surveys.frequencies, surveys.shapes, joined)
    mean = Observation(frequencies.mean, shapes.mean, *(noise.mean(0) for noise in surveys[2:]))
    found = fit_as_built(bridge, mean.select(None), joined[None])
    reach = [
        MODEL_ERROR.stands_out * spread_of(u.as_built) * (u.kind != "zone") for u in bridge.unknowns
    ]
    drawn = bridge.unchanged_state.numpy()
    return found.drawn, found.values.numpy().clip(drawn - reach, drawn + reach)


class _Problem:
    """Bounded least squares on the residuals and the priors."""

    def __init__(self, bridge: Bridge, mean: Observation, joined: Tensor) -> None:
        self.bridge = bridge
        self.wide, mean, joined = with_spares(bridge, mean, joined)
        # A beam's shear is tried as a variant. Any other structure's is left as an error.
        shear = 0.0 if type(bridge.structure) is Beam else MODEL_ERROR.shear
        errors = drawing_errors(self.wide, mean, shear)
        self.likelihood = Likelihood(self.wide, mean, joined).marginalise_errors(errors)
        self.columns = [i for i, unknown in enumerate(bridge.unknowns) if unknown.as_built]
        priors = [prior for unknown in bridge.unknowns if (prior := unknown.as_built)]
        self.centre = bridge.unchanged_state.numpy()[self.columns]
        self.sd = np.array([spread_of(prior) for prior in priors])
        self.bounds = (np.array([(p.lower, p.upper) for p in priors]).T - self.centre) / self.sd

    def states(self, x: Array) -> Tensor:
        """From departures (count, fitted unknowns)."""
        found = self.bridge.unchanged_state.repeat(len(x), 1)
        found[:, self.columns] = torch.from_numpy(self.centre + self.sd * x.clip(*self.bounds))
        return found

    def misses(self, x: Array, variant: Bridge | None = None) -> Array:
        """Residuals (count, values), with the priors' last. A `variant` is solved whole."""
        bridge = replace(self.wide, structure=variant.structure) if variant else self.wide
        modes = bridge.modes_at(self.states(x)[None], exact=variant is not None)
        data = self.likelihood(modes, residuals=True).residuals[0]
        sizes = self.likelihood.counts[0, :, :, None].swapaxes(0, 1)  # (2, modes, 1)
        parts = zip(np.split(data, [1], -1), sizes, strict=True)
        tamed = np.concatenate([_student(part, size) for part, size in parts], -1)
        return np.hstack([tamed.reshape(len(x), -1), _student(x[..., None], 1)[..., 0]])

    def cost_of(self, variant: Bridge, best: _Optimum) -> float:
        """After one Gauss–Newton step from this problem's own optimum."""
        misses = self.misses(best.x[None], variant)[0]
        return float(np.linalg.lstsq(best.jacobian, misses)[1].sum() / 2)

    def solve(self) -> _Optimum:
        from scipy.optimize import least_squares  # slow to import

        misses, (low, high), n = self.misses, self.bounds, len(self.columns)

        def slopes(x: Array) -> Array:
            ahead, behind = ((x + side * FIT.step * np.eye(n)).clip(low, high) for side in (1, -1))
            both = misses(np.vstack([ahead, behind]))
            return (both[:n] - both[n:]).T / (ahead - behind).diagonal()

        start = np.zeros(n).clip(low + FIT.step, high - FIT.step)
        fit = least_squares(
            lambda x: misses(x[None])[0], start, slopes, (low, high), ftol=1e-3, max_nfev=30
        )
        return _Optimum(fit.x, fit.cost, fit.jac)


def _student(residuals: Array, size: Array | int) -> Array:
    """`residuals` (..., values), shrunk so that their squares sum to -2 log of a multivariate t."""
    squares, freedom = (residuals**2).sum(-1, keepdims=True) + 1e-12, FIT.freedom
    return np.asarray(residuals * np.sqrt((freedom + size) * np.log1p(squares / freedom) / squares))


def _variants(bridge: Bridge) -> Iterator[tuple[str, Bridge]]:
    """The bridge with what its theory leaves out, and a remark for each that is taken."""
    drawn = bridge.structure
    if isinstance(drawn, Deck) and drawn.slab and drawn.skew:
        remark = "The baseline shows the skew slab acting as a plate, so that is used."
        yield remark, replace(bridge, structure=replace(drawn, is_plate=True))
    if type(drawn) is not Beam or any(section.shear_area for section in drawn.sections):
        return
    # On as many elements as before, since the baseline cancels the mesh's error too.
    elements = count_elements(drawn.nodes(bridge.n_modes))
    for factor in FIT.shear_factors:
        sections = tuple(_with_shear(section, factor) for section in drawn.sections)
        remark = f"The baseline shows shear, as of a shear_area of about A / {factor:g}. "
        remark += "The file has none, so that is used."
        yield (
            remark,
            replace(bridge, structure=replace(drawn, sections=sections, elements=elements)),
        )


def _with_shear(section: Section, factor: float) -> Section:
    """Sideways, a deck's slab takes the shear, and is about half of its area."""
    first, last = section.at([0, 1]).A.tolist()
    sideways = section.shear_area_lateral or (first / 2, last / 2)
    return replace(section, shear_area=(first / factor, last / factor), shear_area_lateral=sideways)
