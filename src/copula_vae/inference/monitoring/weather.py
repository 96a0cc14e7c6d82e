"""How a healthy bridge's frequencies follow the weather, as learned from its baseline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.inference.monitoring import chart, noise
from copula_vae.inference.monitoring.conditions import (
    TEMPERATURE,
    Conditions,
    Term,
    evaluate,
    exponential_means,
)
from copula_vae.inference.monitoring.noise import Component, Scatter, together
from copula_vae.inference.monitoring.regression import RIDGE, plain_fit, regress, with_constant

SELDOM = 10  # a mode that a long baseline has fewer times than this cannot be learned
FEWEST = 30  # surveys from which a baseline can spare stretches to hold out
MIN_SPAN, MIN_PER_SIDE = 2.0, 5  # °C that a slope needs, and surveys on each side of a bend
BENDS = (0.0, -2.0, -1.0, 1.0, 2.0)  # °C; a thermometer seldom reads what the asphalt feels
LAGS = 2.0 ** np.arange(-1, 10)  # half-lives, in spacings of the surveys
LONGEST_LAG = 1 / 20  # of the baseline's length: a longer one could stand in for the season
LEAST_COVER = 0.7  # the share of the baseline that a condition must be known for
CLOCKLIKE = 0.98  # a condition that follows time this closely is a counter

# Errors that no baseline can show, as sds of a log frequency: shared by all modes, and of each.
WANDER = (0.0025, 0.001)  # of a sound bridge; 0.5% of the modulus
WANDER_MEMORY = 60.0  # days, or rows
UNSEEN_FROST = (0.015, 0.004)  # for each °C colder than the baseline's frost
# Beyond the baseline's range, as shares of the modes' typical slope: the doubt in that slope, and
# in how the bridge lags such weather, which comes and goes with it.
SLOPE_DOUBT, LAG_DOUBT = (0.5, 0.2), (0.15, 0.1)
UNSEEN_WARMTH = 0.01  # the least slope that is doubted changes this much over the baseline's range
RARE = 0.02  # the share of a baseline at each end of a range that is too little to learn from
ROUNDING = 1e-4  # the least white noise
FROST_FREE = 12.0  # °C; a gap in the log that starts warmer than this is taken to hide no frost
FROST_FROM, THAW = 1.0, 2.0  # °C, and the half-life of its effect in days


@dataclass(frozen=True)
class WeatherModel:
    """A regression of d log frequencies on p terms, and the errors that it leaves."""

    terms: tuple[Term, ...]
    centres: Array  # (p,): each term's mean in the baseline
    ranges: Array  # (2, p): the range of all but its rarest values
    term_covariance: Array  # (p, p)
    coefficients: Array  # (1 + p, d): the constant first; NaN for a mode that was never seen
    # (3, 1 + p, 1 + p): roots of the coefficients' covariance, per unit of each part of `scatter`
    coefficient_roots: Array
    gappiness: Array  # (d,): how much less sure each mode's coefficients are, for its gaps
    scatter: Scatter  # of the held-out residuals, away from frost
    frost: Array  # (d, d): their further covariance, for each °C of frost
    deepest_frost: Array  # (2,): °C, as in `frost_depths`
    inflation: float  # on all covariances, so that 1% of held-out surveys pass χ²'s 99% point
    spacing: float  # of the baseline's surveys
    past: Conditions  # the baseline's, which the first lagged terms of a series draw on


class Expected(NamedTuple):
    """What a healthy bridge would have given in n surveys."""

    mean: Array  # (n, d), log Hz
    errors: list[Component]


def learn(values: Array, conditions: Conditions) -> tuple[WeatherModel, Array]:
    """The model of a baseline's log frequencies (n, d), and its held-out residuals (n, d)."""
    terms, start = _candidates(conditions)
    columns = evaluate(terms, conditions)
    rows = ~np.isnan(conditions.get(TEMPERATURE)) if start else np.ones(len(values), bool)
    values = np.where((~np.isnan(values[rows])).sum(0) < SELDOM, np.nan, values)
    centres = np.nanmean(columns[rows], axis=0)
    centred = np.nan_to_num(columns[rows] - centres)
    chosen, coefficients, residuals = regress(centred, values[rows], start)
    coefficients[:, np.isnan(values[rows]).all(0)] = np.nan

    clock, design = conditions.clock[rows], with_constant(centred[:, chosen])
    depths = frost_depths(conditions)[rows]
    scatter, frost = _split_errors(residuals, clock, depths.max(1))
    model = WeatherModel(
        terms=tuple(terms[column] for column in chosen),
        centres=centres[chosen],
        ranges=np.quantile(design[:, 1:], [RARE, 1 - RARE], axis=0) + centres[chosen],
        term_covariance=design[:, 1:].T @ design[:, 1:] / len(design),
        coefficients=coefficients,
        coefficient_roots=_coefficient_roots(design, clock, scatter),
        gappiness=_gappiness(design, ~np.isnan(residuals)),
        scatter=scatter,
        frost=frost,
        deepest_frost=np.quantile(depths, 1 - RARE, axis=0),
        inflation=1.0,
        spacing=conditions.spacing,
        past=conditions,
    )
    held_out = np.full_like(values, np.nan)
    held_out[rows] = residuals
    return replace(model, inflation=_inflation(model, values, held_out)), held_out


def short_terms(values: Array, conditions: Conditions) -> tuple[Term, ...]:
    """The terms for fewer than `FEWEST` surveys: none, a line, or a line that bends."""
    temperatures = conditions.get(TEMPERATURE)
    rows = np.flatnonzero(~np.isnan(temperatures))
    if len(rows) < 3 or np.ptp(temperatures[rows]) < MIN_SPAN:
        return ()
    line = Term(TEMPERATURE)
    bends = (Term(TEMPERATURE, bend=bend) for bend in BENDS if can_bend(temperatures[rows], bend))

    def loss(terms: tuple[Term, ...]) -> float:
        design = with_constant(evaluate(terms, conditions)[rows])
        return float(np.nansum(plain_fit(design, values[rows], design)[0] ** 2))

    return min(((line, bend) for bend in bends), key=loss, default=(line,))


def expect(model: WeatherModel, conditions: Conditions, values: Array) -> Expected:
    """The healthy bridge under `conditions`. The measured `values` (n, d) only orient frost."""
    n, whole = len(conditions), conditions.after(model.past)
    terms = np.nan_to_num(evaluate(model.terms, whole)[-n:] - model.centres)
    design = with_constant(terms)
    mean, errors = design @ model.coefficients, model.scatter.components(n)
    gappiness = np.outer(model.gappiness, model.gappiness)
    for part, root in zip(errors[:3], model.coefficient_roots, strict=True):
        errors.append(Component(design @ root, gappiness * part.covariance, np.inf))

    depths, memory = frost_depths(whole)[-n:], model.scatter.fast_memory
    errors.append(Component(np.sqrt(depths.max(1))[:, None], model.frost, memory))
    for k in (0, 1, -1):  # the parts that give a tail
        errors[k] = errors[k]._replace(covariance=model.inflation * errors[k].covariance)
    errors.append(unseen_frost((depths - model.deepest_frost).max(1), values - mean, memory))
    for name in dict.fromkeys(term.condition for term in model.terms):
        errors += _beyond_range(model, name, terms + model.centres)
        errors += [
            Component(weights[-n:], effect, memory)
            for weights, effect in _unknown_effects(model, name, whole)
        ]
    return Expected(mean, errors)


def wander(n: int, d: int, memory: float = 0.0) -> Component:
    """The slow wander that every sound bridge is allowed, whatever its baseline showed."""
    return Component(np.ones((n, 1)), together(*WANDER, d), max(memory, WANDER_MEMORY))


def frost_depths(conditions: Conditions) -> Array:
    """The °C of frost (n, 2): now, and on average of late."""
    thaw = THAW if conditions.is_timed else 4 * THAW
    frosts = [Term(TEMPERATURE, bend=FROST_FROM, memory=memory) for memory in (0.0, thaw)]
    return np.nan_to_num(-evaluate(frosts, conditions))


def unseen_frost(degrees: Array, residuals: Array, memory: float) -> Component:
    """The error from frost (n,) deeper than the baseline's. It covers only a rise in frequency."""
    weights = degrees.clip(min=0) * (np.nansum(residuals, axis=1) > 0)
    return Component(weights[:, None], together(*UNSEEN_FROST, residuals.shape[1]), memory)


def _candidates(conditions: Conditions) -> tuple[list[Term], list[list[int]]]:
    """The terms to choose from, and those for a line in temperature and for its bend."""
    longest = LONGEST_LAG * np.ptp(conditions.clock)
    lags = [0.0, *(lag for lag in (LAGS * conditions.spacing).tolist() if lag <= longest)]
    terms: list[Term] = []
    start: list[list[int]] = []
    temperatures = conditions.get(TEMPERATURE)
    known = temperatures[~np.isnan(temperatures)]
    if len(known) >= FEWEST / 2 and np.ptp(known) >= MIN_SPAN:
        terms = [Term(TEMPERATURE, lag) for lag in lags]
        for bend in (bend for bend in BENDS if can_bend(known, bend)):
            terms += [Term(TEMPERATURE, lag, bend) for lag in lags]
            terms += [Term(TEMPERATURE, 0.0, bend, memory) for memory in lags[1:]]
        line, frost = np.split(np.arange(len(terms)), [len(lags)])
        start = [part.tolist() for part in (line, frost) if len(part)]
    for name in sorted(set(conditions.values) - {TEMPERATURE}):
        values = conditions.get(name)
        rows = np.flatnonzero(~np.isnan(values + (temperatures if start else 0)))
        if len(rows) < max(LEAST_COVER * len(known if start else values), FEWEST):
            continue
        if np.ptp(values[rows]) and abs(np.corrcoef(values[rows], rows + 0.0)[0, 1]) < CLOCKLIKE:
            terms += [Term(name, lag) for lag in lags[::2]]
    return terms, start


def can_bend(temperatures: Array, bend: float) -> bool:
    """Whether there are enough surveys on both sides of `bend` for a slope of each side's own."""
    sides = temperatures - bend, bend - temperatures
    return all((side > 0).sum() >= MIN_PER_SIDE and side.max() >= MIN_SPAN for side in sides)


def _split_errors(residuals: Array, clock: Array, depth: Array) -> tuple[Scatter, Array]:
    """The scatter in mild weather, and the further covariance for each °C of frost."""
    is_mild = depth <= max(np.median(depth), 0.1)
    is_mild |= is_mild.sum() < FEWEST
    mild, d = residuals[is_mild], residuals.shape[1]
    sd = noise.MAD_TO_SD * noise.median(np.abs(mild))
    scatter = noise.fit_scatter(mild, clock[is_mild], is_stationary=True)
    # A mode that is seldom seen is given the scatter of all its values, or of the noisiest mode.
    counts = (~np.isnan(mild[1:] - mild[:-1])).sum(0)
    spread = np.fmax(noise.MAD_TO_SD * noise.median(np.abs(residuals)), np.nanmax(sd, initial=0))
    least = np.where(counts < FEWEST / 2, spread, ROUNDING)
    scatter = scatter._replace(white=scatter.white + np.diag(least**2))
    frosty = np.nan_to_num(residuals[~is_mild])
    excess = frosty.T @ frosty - len(frosty) * sum(scatter[:3], np.zeros((d, d)))
    return scatter, noise.positive_part(excess) / max(depth[~is_mild].sum(), 1)


def _coefficient_roots(design: Array, clock: Array, scatter: Scatter) -> Array:
    """The sandwich covariance of least squares, under each part of the scatter."""
    influence, edges = np.linalg.pinv(design).T, noise.even_edges(len(design), 200)
    sums = np.add.reduceat(influence, edges)
    covariances = [influence.T @ influence] + [
        sums.T @ noise.bin_correlation(clock, edges, memory) @ sums
        for memory in (scatter.fast_memory, scatter.slow_memory)
    ]
    values, vectors = np.linalg.eigh(np.array(covariances))
    return np.asarray(vectors * np.sqrt(values.clip(min=0))[:, None])


def _gappiness(design: Array, known: Mask) -> Array:
    """The sd of each channel's fit (d,) from the rows that it has, over that from all rows."""
    gram = design.T @ design
    own = (known.T[:, None] * design.T) @ design + np.diag(RIDGE * gram.diagonal() + 1e-12)
    variances = np.linalg.solve(own, gram).trace(axis1=1, axis2=2) / len(gram)
    return np.asarray(np.sqrt(variances).clip(min=1))


def _inflation(model: WeatherModel, values: Array, held_out: Array) -> float:
    """How much heavier the held-out residuals' tail is than a normal's, lone outliers apart."""
    covariance = noise.survey_covariance(expect(model, model.past, values).errors)
    is_wild = noise.outliers(held_out, np.sqrt(covariance.diagonal(axis1=1, axis2=2)))
    squares, free = chart.chi_square(np.where(is_wild, np.nan, held_out), covariance)
    excess = (squares / chart.chi_square_quantile(free, 2.326))[free > 0]
    count = max(len(excess), 1)
    chance = 1 + 3 / np.sqrt(count)  # nearly two standard errors of the quantile
    tail = np.quantile(excess, 0.99) / chance if len(excess) else 1.0
    # A covariance from few surveys is too small in some direction.
    return (1 + 2 * values.shape[1] / count) * max(float(tail), 1.0)


def _beyond_range(model: WeatherModel, name: str, terms: Array) -> list[Component]:
    """The doubt in one condition's slope, above and below the baseline's range."""
    own = [term.condition == name and term.bend is None for term in model.terms]
    low, high = model.ranges[:, own]
    beyond = np.c_[(terms[:, own] - high).max(1), (low - terms[:, own]).max(1)].clip(min=0)
    slope = np.sqrt((np.nan_to_num(model.coefficients[1:][own]).sum(0) ** 2).mean())
    if name == TEMPERATURE:  # a winter says little of the slope above freezing
        mild = max(float((high - low.clip(min=0)).max()), 2 * MIN_SPAN)
        slope = max(slope, UNSEEN_WARMTH / mild)
    d, slow = len(model.frost), max(model.scatter.slow_memory, WANDER_MEMORY)
    return [
        Component(beyond, slope**2 * together(*SLOPE_DOUBT, d), 4 * slow),
        Component(beyond, slope**2 * together(*LAG_DOUBT, d), slow / 4),
    ]


def _unknown_effects(
    model: WeatherModel, name: str, conditions: Conditions
) -> Iterator[tuple[Array, Array]]:
    """Weights (n, 1) and a covariance: for a condition's linear terms, and for its frost."""
    weights = _unknown_share(model, name, conditions)
    may_freeze = ~(evaluate([Term(name)], conditions) > FROST_FREE)
    for is_frost in (False, True):
        own = [t.condition == name and (t.bend is not None) == is_frost for t in model.terms]
        slopes = np.nan_to_num(model.coefficients[1:][own])
        effect = slopes.T @ model.term_covariance[np.ix_(own, own)] @ slopes
        yield weights * (may_freeze if is_frost else 1), effect


def _unknown_share(model: WeatherModel, name: str, conditions: Conditions) -> Array:
    """The share (n, 1) of a condition's effect that is unknown: in a gap, or with no past."""
    values = conditions.get(name)
    longest = max(max(t.lag, t.memory) for t in model.terms if t.condition == name)
    _, weights = exponential_means(values[:, None], conditions.clock, [longest])
    full = 1 / (1 - 0.5 ** (model.spacing / longest)) if longest else 1.0
    # Half of the past is enough, since real logs have holes.
    lacking = (1 - 2 * weights / full).clip(min=0) / 2
    return np.where(np.isnan(values)[:, None], np.sqrt(2), lacking)
