"""Cancelling model error, sensor gains and temperature against surveys of the healthy bridge."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from copula_vae.inference.diagnosis.as_built import AsBuilt, fit_as_built
from copula_vae.inference.diagnosis.frequencies import Frequencies, HealthyFrequencies
from copula_vae.inference.diagnosis.gains import (
    MIN_GAIN,
    MISFIT,
    facing,
    find_signs,
    fit_gains,
    healthy_shapes,
)
from copula_vae.inference.diagnosis.other_modes import without_other_modes
from copula_vae.inference.diagnosis.pairing import Pairing, pair_modes
from copula_vae.inference.diagnosis.repeats import average_modes, average_shapes, noise_in_use
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import CloseModes, Turn, clusters, sort_clusters
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import Observation, SensorGroups, noise_peaks
from copula_vae.physics.observation.tracking import sideways_shares
from copula_vae.physics.solvers.solver import Modes

# However many surveys there are, the fit takes their mean to miss the model by this share of the
# noise's variance, as no model follows a bridge in every detail.
UNMODELLED = 0.05
FAR_FREQUENCY, FAR_SHAPE = 0.2, 0.2  # a log ratio, and a share of the shape's squared length
GROSS_GAIN = 0.3  # a log gain beyond this is removed before the fit, which allows for small ones


class Corrected(NamedTuple):
    observation: Observation  # as the model would have measured it, with the baseline's noise
    shared: Tensor  # (2, n, modes): the baseline's part of both noise variances
    joined: Tensor  # (n, modes - 1)


class Baseline:
    """What surveys of the healthy bridge say of it. `notes` gathers what the user should know."""

    def __init__(self, drawn: Bridge, surveys: Measurements) -> None:
        self.notes: list[str] = []
        self.groups = SensorGroups(drawn)
        self.signs = find_signs(drawn, surveys)
        surveys = replace(surveys, shapes=surveys.shapes * self.signs)
        self.frequencies = HealthyFrequencies(drawn, surveys, pair_modes(drawn, surveys))
        pairing = self.frequencies.pairing
        self.messages, self.healthy = pairing.messages, pairing.observation
        self.healthy = without_other_modes(drawn, self.healthy, surveys.labels, self.notes)
        self.joined = CloseModes(drawn)(self.healthy.frequencies.nanmedian(0).values)
        self._compare_with(drawn)

        self.as_built: AsBuilt | None = None
        self.bridge = drawn
        if any(unknown.as_built for unknown in drawn.unknowns):
            self.as_built = fit_as_built(drawn, self._mean(drawn), self.joined[None])
            self.bridge = self.as_built.bridge
            self.notes += filter(None, [self.as_built.remark])
            self.joined = self.joined | CloseModes(self.bridge).in_model
        self.frequencies.learn(self.joined)
        self.gains = self._gains(self.bridge)
        self.usual = self._usual()
        turned = self.gains * torch.from_numpy(self.signs) < 0
        for flagged, text in (
            (turned, "reads with the opposite sign to the model, and is turned round"),
            (self.gains.isnan(), "hardly moves in the baseline, and is left out as dead"),
        ):
            labels = (drawn.sensors[s].label for s in flagged.nonzero()[:, 0])
            self.notes += [f"Sensor {label} {text}." for label in labels]

    def pair(self, measurements: Measurements) -> Pairing:
        """Pair measured modes with the baseline's, once reversed sensors are turned round."""
        upright = replace(measurements, shapes=measurements.shapes * self.signs)
        pairing = pair_modes(self.bridge, upright, self.usual)
        return self.frequencies.numbering.steadied(self.bridge, upright, pairing)

    def correct(self, observation: Observation, expected: Frequencies) -> Corrected:
        """Carry each measurement's change from the baseline over to the healthy model.

        What the baseline lacks cannot be corrected, and becomes a gap.
        """
        model, stated = self.bridge.healthy_modes(), self._stated_noise()
        joined = self.joined | CloseModes(self.bridge)(observation.frequencies)
        frequencies, frequency_noise, frequency_share = expected.of_modes(self.bridge.n_modes)
        unit_peak = model.shapes / noise_peaks(self.bridge, model.shapes)
        shapes = average_shapes(
            self.groups, self.healthy.shapes / self.gains, unit_peak, self.joined
        )
        shape_noise, note = noise_in_use(stated[1], *shapes[2:], "the baseline's shapes")
        self.notes += note
        usual = Modes(self.healthy.frequencies.nanmedian(0).values, shapes.mean)
        model = facing(self.bridge, usual, self.joined)
        unit_peak = model.shapes / noise_peaks(self.bridge, model.shapes)

        today = Modes(observation.frequencies, observation.shapes / self.gains)
        source = Modes(frequencies, shapes.mean)
        carried = carry(self.groups, today, source, model._replace(shapes=unit_peak), joined)
        lost = (carried.frequencies.isnan() & ~today.frequencies.isnan()).sum()
        lost += (carried.shapes.isnan() & self.groups.unit(observation.shapes)[1]).sum()
        if lost:
            self.notes.append(
                f"{int(lost)} measured values have no counterpart in the baseline, and are left "
                "out, since their model error would read as damage."
            )

        of_shapes = (shape_noise**2 / shapes.surveys).expand_as(frequencies)
        shared = torch.stack([frequency_noise**2 * frequency_share, of_shapes])
        # Scatter that the baseline showed is taken to be in every survey.
        pairs = zip(observation[2:], (frequency_noise, shape_noise), stated, strict=True)
        own = [torch.where(used > said, today.maximum(used), today) for today, used, said in pairs]
        noise = ((level**2 + part).sqrt() for level, part in zip(own, shared, strict=True))
        # A spine's twisting mode that is unlike the model's will not change as that does.
        misfit = 1 - self.groups.mac(shapes.mean, model.shapes).nanmean(-1).nan_to_num(1.0)
        distrust = (misfit / MISFIT).clamp(min=1) ** sideways_shares(self.bridge)
        return Corrected(Observation(*carried, *(distrust * sd for sd in noise)), shared, joined)

    def _usual(self) -> Modes:
        """The baseline's typical modes. In a cluster, the blends that are most like the model's."""
        shapes, model = healthy_shapes(self.bridge, self.healthy)
        unit, seen = self.groups.unit(self.healthy.shapes / self.gains)
        turn = Turn(
            self.groups,
            unit.masked_fill(~seen, torch.nan),
            model.expand_as(unit),
            clusters(self.joined),
        )
        own = self.healthy.frequencies
        blended = turn.frequencies(own.nan_to_num(0.0), own.isfinite().all(1, keepdim=True))
        return Modes(blended.where(own.isfinite(), torch.nan).nanmedian(0).values, shapes)

    def _stated_noise(self) -> list[Tensor]:
        """The sds of one survey's frequencies and shapes, each (modes,)."""
        return [noise.square().mean(0).sqrt() for noise in self.healthy[2:]]

    def _gains(self, bridge: Bridge) -> Tensor:
        """Each sensor's gain once its sign is put right, and NaN for a dead one."""
        gains = fit_gains(self.groups, *healthy_shapes(bridge, self.healthy))
        return torch.where(gains.abs() < MIN_GAIN, torch.nan, gains)

    def _mean(self, drawn: Bridge) -> Observation:
        """One observation (1, ...) that carries the evidence of all the surveys."""
        gains = self._gains(drawn)
        gains = torch.where(gains.log().abs() < GROSS_GAIN, 1.0, gains)
        shapes = self.healthy.shapes / gains
        averages = average_modes(drawn, self.healthy.frequencies, shapes, self.joined)
        noise = (
            stated * (1 / average.surveys + UNMODELLED).sqrt()
            for stated, average in zip(self._stated_noise(), averages, strict=True)
        )
        return Observation(averages[0].mean, averages[1].mean, *noise).select(None)

    def _compare_with(self, drawn: Bridge) -> None:
        ratios = self.healthy.frequencies.nanmedian(0).values / drawn.healthy_modes().frequencies
        if far := _listed(ratios.log().abs() > FAR_FREQUENCY):
            self.notes.append(
                f"The baseline's frequency is over 20% from the model's in mode {far}. The "
                "difference is cancelled, but check the bridge file and the modes' numbers."
            )
        mean, model = healthy_shapes(drawn, self.healthy)
        error = self.groups.overlay(mean / self._gains(drawn), model) - model
        if far := _listed(error.square().nansum(-1) > FAR_SHAPE * model.square().sum(-1)):
            self.notes.append(
                f"The baseline's shape is unlike the model's in mode {far}. Check the supports, "
                "the sensors' positions and the modes' numbers."
            )


def carry(
    groups: SensorGroups, modes: Modes, source: Modes, target: Modes, joined: Tensor
) -> Modes:
    """`modes` (n, ...), moved so that they differ from `target` as they did from `source`.

    Frequencies are multiplied by target / source, and shapes get target - source added. Within
    a cluster, that difference is turned as each measured shape has turned.
    """
    found = clusters(joined)
    start = groups.overlay(source.shapes, target.shapes)
    goal = Turn(groups, target.shapes, start, found)(target.shapes)
    start = groups.overlay(start, goal)
    unmeasured = start.isnan().all(-1, keepdim=True)
    start = torch.where(unmeasured, goal, start)
    turn = Turn(groups, start, modes.shapes, found)
    start, goal = turn(start), turn(goal)
    shapes = modes.shapes.masked_fill(start.isnan() | unmeasured, torch.nan)
    return Modes(
        sort_clusters(modes.frequencies, joined) * target.frequencies / source.frequencies,
        groups.overlay(shapes, start.nan_to_num(0.0)) + goal - start,
    )


def _listed(flagged: Tensor) -> str:
    return ", ".join(str(mode + 1) for mode in flagged.nonzero()[:, 0].tolist())
