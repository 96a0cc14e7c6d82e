"""Every measured frequency against the healthy bridge's, with or without a mode in the model.

A *channel* is one of the model's modes, or after those a mode of the file that the model lacks.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.pairing import Pairing, arrange
from copula_vae.inference.diagnosis.repeats import noise_in_use
from copula_vae.inference.monitoring import noise, weather
from copula_vae.inference.monitoring.conditions import (
    TEMPERATURE,
    Conditions,
    Term,
    describe,
    evaluate,
)
from copula_vae.inference.monitoring.noise import Component
from copula_vae.inference.monitoring.regression import plain_fit, with_constant
from copula_vae.inference.quality.clock import clock_of
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import sort_clusters
from copula_vae.physics.observation.measurements import Measurements

SAME_MODE = 0.15  # a log frequency this near its usual value keeps its usual place


@dataclass(frozen=True)
class Frequencies:
    """The d channels of n surveys, in the order given."""

    names: tuple[str, ...]  # (d,)
    measured: Array  # (n, d), log Hz
    expected: Array  # (n, d): of the healthy bridge, in each survey's weather
    noise: Array  # (n, d): one survey's sd
    errors: list[Component]  # that noise, and the errors of `expected`
    damping: Array  # (n, d)
    conditions: Conditions
    order: Indices  # (n,): the rows in time order

    def select(self, rows: Indices) -> "Frequencies":
        arrays = self.measured[rows], self.expected[rows], self.noise[rows]
        errors = [part._replace(weights=part.weights[rows]) for part in self.errors]
        order, conditions = self.order.argsort()[rows].argsort(), self.conditions.select(rows)
        return Frequencies(self.names, *arrays, errors, self.damping[rows], conditions, order)

    @property
    def covariance(self) -> Array:
        """Of each survey's residuals, (n, d, d)."""
        return noise.survey_covariance(self.errors)

    def of_modes(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """The healthy frequencies in Hz, one survey's sd, and the further variance over its square.

        All are (n, count), for the model's modes.
        """
        share = (self.covariance.diagonal(axis1=1, axis2=2) / self.noise**2 - 1).clip(min=0)
        parts = np.exp(self.expected), self.noise, share
        healthy, sd, added = (torch.tensor(part[:, :count]) for part in parts)
        return healthy, sd, added


class Numbering:
    """The place in the model that each mode of the file usually has, in some `surveys`."""

    def __init__(self, surveys: Measurements, places: Indices) -> None:
        self.usual: dict[int, tuple[int, float]] = {}  # by the file's number: place, log Hz
        seen, medians = ~np.isnan(surveys.frequencies), noise.median(np.log(surveys.frequencies))
        for slot in np.argsort(-seen.sum(0), kind="stable")[: seen.any(0).sum()]:
            place = int(np.bincount(places[seen[:, slot], slot] + 1).argmax()) - 1
            is_taken = any(place == other for other, _ in self.usual.values())
            self.usual[surveys.mode_numbers[slot]] = -1 if is_taken else place, medians[slot]
        self.unplaced = sorted(number for number, (place, _) in self.usual.items() if place < 0)

    def steadied(self, bridge: Bridge, surveys: Measurements, pairing: Pairing) -> Pairing:
        """Without shapes, reuse the usual mode pairing while the frequencies are near theirs.

        Against a model that is far off, the weather could otherwise change their pairing.
        """
        known = [self.usual.get(number, (-1, np.inf)) for number in surveys.mode_numbers]
        usual, centres = np.array(known).T
        usual = np.where(np.isnan(surveys.frequencies), -1, usual).astype(np.intp)
        is_near = ~(np.abs(np.log(surveys.frequencies) - centres) > SAME_MODE).any(1)
        moved = is_near & np.isnan(surveys.shapes).all((1, 2)) & (usual != pairing.places).any(1)
        places = np.where(moved[:, None], usual, pairing.places)
        messages = np.where(moved, "Modes were paired as they usually are.", pairing.messages)
        return Pairing(arrange(bridge, surveys, places), places, messages.tolist())

    def channels(self, surveys: Measurements, pairing: Pairing, joined: Tensor) -> Frequencies:
        """These surveys' frequencies, with their stated noise and as yet no expected values."""
        n, modes = pairing.observation.frequencies.shape
        where = np.array(pairing.places)
        for k, number in enumerate(self.unplaced):
            where[(where < 0) & np.equal(surveys.mode_numbers, number)] = modes + k
        rows, slots = np.nonzero(where >= 0)
        measured, damping = np.full((2, n, modes + len(self.unplaced)), np.nan)
        measured[rows, where[rows, slots]] = surveys.frequencies[rows, slots]
        measured[:, :modes] = sort_clusters(pairing.observation.frequencies, joined).numpy()
        if surveys.damping is not None:
            damping[rows, where[rows, slots]] = surveys.damping[rows, slots]
        stated = pairing.observation.frequency_noise.numpy()
        stated = np.pad(stated, ((0, 0), (0, len(self.unplaced))), mode="edge")
        names = [f"mode {mode + 1}" for mode in range(modes)]
        names += [f"file mode {number}" for number in self.unplaced]
        conditions = _conditions(surveys)
        order = np.argsort(conditions.clock, kind="stable")
        expected = np.zeros_like(measured)
        return Frequencies(
            tuple(names), np.log(measured), expected, stated, [], damping, conditions, order
        )


class HealthyFrequencies:
    """What a baseline says of each frequency. A long one teaches a `weather` model."""

    def __init__(self, drawn: Bridge, surveys: Measurements, pairing: Pairing) -> None:
        self.numbering = Numbering(surveys, pairing.places)
        self.surveys, self.pairing = surveys, self.numbering.steadied(drawn, surveys, pairing)
        self.weather: weather.WeatherModel | None = None

    def learn(self, joined: Tensor) -> None:
        """Fit any weather model. `joined` (modes - 1,) modes are told apart by order alone."""
        self.joined, own = joined, self.numbering.channels(self.surveys, self.pairing, joined)
        self.order = own.order
        self.own = own = own.select(own.order)
        if (~np.isnan(own.measured)).sum(0).max() >= weather.FEWEST:
            self.weather, residuals = weather.learn(own.measured, own.conditions)
            errors = weather.expect(self.weather, own.conditions, own.measured).errors
            self.own = replace(own, expected=own.measured - residuals, errors=errors)

    def compare(self, surveys: Measurements, pairing: Pairing, notes: list[str]) -> Frequencies:
        """These surveys' frequencies, with their expected values. It adds to `notes`."""
        today = self.numbering.channels(surveys, pairing, self.joined)
        stated = torch.from_numpy(np.sqrt((self.own.noise**2).mean(0)))
        if self.weather is None:
            return self._by_line(today, stated, notes)
        model, ordered = self.weather, today.select(today.order)
        conditions = _on_clock_of(model, ordered.conditions)
        mean, errors = weather.expect(model, conditions, ordered.measured)
        scatter = torch.from_numpy(np.diag(model.scatter.white) ** 0.5)
        free = torch.from_numpy((~np.isnan(self.own.measured)).sum(0) / 2)
        in_use, note = noise_in_use(stated, scatter, free, "the baseline's frequencies")
        notes += [*note, *_weather_notes(model.terms, conditions)]
        sd = np.broadcast_to(in_use.numpy(), mean.shape)
        found = replace(ordered, expected=mean, noise=sd, errors=errors, conditions=conditions)
        return found.select(today.order.argsort())

    def _by_line(self, today: Frequencies, stated: Tensor, notes: list[str]) -> Frequencies:
        before, now = (each.conditions.get(TEMPERATURE) for each in (self.own, today))
        terms = weather.short_terms(self.own.measured, self.own.conditions)
        notes += _weather_notes(terms, today.conditions)
        expected, sd, share = np.zeros((3, *today.measured.shape))
        for rows, used in ((np.isnan(now), ()), (~np.isnan(now), terms)):
            if not rows.any():
                continue
            past, design = (with_constant(evaluate(used, s.conditions)) for s in (self.own, today))
            known = ~np.isnan(before) | (not used)
            fit = plain_fit(past[known], self.own.measured[known], design[rows])
            misses, expected[rows], share[rows] = fit
            free = ((~np.isnan(misses)).sum(0) - past.shape[1]).clip(min=0.0)
            scatter = torch.from_numpy(np.sqrt(np.nansum(misses**2, 0) / free.clip(min=1)))
            what = "the baseline's frequencies"
            sd[rows], note = noise_in_use(stated, scatter, torch.from_numpy(free), what)
            notes += note
        # The line's error is that of its level, and that of its slope, which changes sign.
        level = np.minimum(share, 1 / (~np.isnan(self.own.measured)).sum(0).clip(min=1))
        side = np.where(now < noise.median(before), -1, 1)[:, None]
        line = sd[..., None] * np.stack([level**0.5, side * (share - level) ** 0.5], -1)
        errors = []
        for k, own in enumerate(np.eye(len(stated))):
            errors.append(Component(sd[:, [k]], np.diag(own), 0.0))
            errors.append(Component(line[:, k], np.diag(own), np.inf))
        return replace(today, expected=expected, noise=sd, errors=errors)


def uncorrected(surveys: Measurements, pairing: Pairing, joined: Tensor) -> Frequencies:
    """With no baseline: the frequencies about their own medians."""
    found = Numbering(surveys, pairing.places).channels(surveys, pairing, joined)
    white = Component(np.ones((len(surveys), 1)), np.diag((found.noise**2).mean(0)), 0.0)
    return replace(found, expected=found.expected + noise.median(found.measured), errors=[white])


def correlation_of(covariance: Array, sd: Array) -> Array:
    """The correlation (n, d, d) once the sds have been raised to `sd` (n, d) by white noise."""
    correlation = covariance / (sd[:, None] * sd[..., None])
    return np.where(np.eye(sd.shape[1], dtype=bool), 1.0, correlation)


def logged(surveys: Measurements) -> dict[str, Array]:
    """Every condition (n,) of these surveys, the temperature first."""
    return {TEMPERATURE: surveys.temperatures} | surveys.conditions


def _conditions(surveys: Measurements) -> Conditions:
    clock, is_timed = clock_of(surveys.timestamps)
    return Conditions(clock / 86400 if is_timed else clock, logged(surveys), is_timed)


def _on_clock_of(model: weather.WeatherModel, conditions: Conditions) -> Conditions:
    """If only one of baseline and series has times, their surveys are taken as equally spaced."""
    if conditions.is_timed == model.past.is_timed:
        return conditions
    return replace(
        conditions, clock=np.arange(len(conditions), dtype=float) * model.spacing, is_timed=False
    )


def _weather_notes(terms: tuple[Term, ...], conditions: Conditions) -> list[str]:
    names = dict.fromkeys(term.condition for term in terms)
    notes = [
        f"{missing:,} measurements have no {name} to be corrected for, so their answers are wider."
        for name in names
        if (missing := np.isnan(conditions.get(name)).sum())
    ]
    if terms:
        listed = "; ".join(describe(term, conditions.is_timed) for term in terms)
        notes.insert(0, f"Frequencies are corrected for: {listed}.")
    if TEMPERATURE not in names and not np.isnan(conditions.get(TEMPERATURE)).all():
        notes.append(
            "Frequencies are not corrected for temperature: that needs a baseline of at least "
            "3 surveys with temperature_c, spread over 2 °C or more."
        )
    return notes
