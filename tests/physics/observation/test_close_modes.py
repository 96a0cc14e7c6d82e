from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import copula_vae as cv
from copula_vae.physics.observation.close_modes import (
    CloseModes,
    clusters,
    near_spares,
    sort_clusters,
    turn_clusters,
)
from copula_vae.physics.observation.departures import Departures
from copula_vae.physics.observation.discrepancy import Discrepancy
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import NoiseModel, Observation, SensorGroups
from copula_vae.physics.solvers.solver import Modes

NAN = torch.nan


@pytest.fixture(scope="module")
def twins(girder):
    """Two equal spans that hardly feel each other, so that their modes come in close pairs."""
    pier = {"x": 24, "type": "pinned", "rotational": 4e11}
    supports = [{"x": 0, "type": "pinned"}, pier, {"x": 48, "type": "pinned"}]
    return girder(length=48, supports=supports, sensors=[4, 10, 15, 20, 28, 33, 38, 44])


def turned(modes, angles):
    """Each pair of shapes turned within its plane by `angles` (cases,)."""
    cos, sin = (f(torch.as_tensor(angles, dtype=torch.float64)) for f in (torch.cos, torch.sin))
    turn = torch.stack([cos, sin, -sin, cos], -1).reshape(-1, 1, 2, 2)
    shapes = (turn @ modes.shapes.unflatten(-2, (2, 2))).flatten(1, 2)
    return Modes(modes.frequencies.expand(len(shapes), -1), shapes)


def test_modes_are_joined_when_close_or_out_of_order(girder):
    frequencies = torch.tensor([[1, 2, 2.02, 4], [1, 3, 2, 4], [1, 2, NAN, 2.01], [1, 2, NAN, 4]])
    joined = CloseModes(girder())(frequencies)
    assert joined.int().tolist() == [[0, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 0]]
    found = [(modes.start, modes.stop, where.int().tolist()) for modes, where in clusters(joined)]
    assert found == [(1, 3, [1, 1, 0, 0]), (1, 4, [0, 0, 1, 0])]
    assert not CloseModes(girder(model_error=False))(frequencies).any()


def test_sorting_leaves_gaps_where_they_were():
    found = sort_clusters(torch.tensor([[5, 3, NAN, 2]]), torch.tensor([[False, True, True]]))
    assert_close(found, torch.tensor([[5, 2, NAN, 3]]), equal_nan=True)


class OffTheCpu(torch.Tensor):
    is_cpu = False


def test_each_cluster_is_sorted_alone():
    frequencies = torch.rand(200, 7).masked_fill(torch.rand(200, 7) < 0.2, NAN)
    joined, expected = torch.rand(200, 6) < 0.6, frequencies.numpy().copy()
    for row, links in zip(expected, joined.numpy(), strict=True):
        for cluster in np.split(row, np.flatnonzero(~links) + 1):
            cluster[~np.isnan(cluster)] = np.sort(cluster[~np.isnan(cluster)])
    np.testing.assert_array_equal(sort_clusters(frequencies, joined), expected)


def test_a_gpu_turns_shapes_as_the_cpu_does(twins):
    shapes, targets = torch.randn(2, 200, 4, 8).double()
    shapes = shapes.masked_fill(torch.rand(shapes.shape) < 0.05, NAN).requires_grad_()
    targets = targets.masked_fill(torch.rand(200, 4, 1) + torch.rand(shapes.shape) < 0.6, NAN)
    joined, results = torch.rand(200, 3) < 0.5, []
    for placed in (joined, joined.as_subclass(OffTheCpu)):
        found = turn_clusters(SensorGroups(twins), shapes, targets, placed)
        found = found.as_subclass(torch.Tensor)
        results.append((found, *torch.autograd.grad(found.nan_to_num().sin().sum(), shapes)))
    assert_close(*results, equal_nan=True)
    assert results[1][1].isfinite().all()


def test_neither_loss_notices_a_turn_within_the_plane(twins):
    healthy = twins.healthy_modes()
    observation = Observation.of(turned(healthy, [0.0, 0.4, 0.8, 1.5]), twins)
    each = Modes(*(part.expand(4, 1, *part.shape) for part in healthy))
    assert Likelihood(twins, observation)(each).chi_square.max() < 0.01
    assert Discrepancy(twins, torch.ones(4))(observation, healthy)[1].max() < 1e-5
    one_by_one = Likelihood(twins, observation, torch.zeros(4, 3, dtype=torch.bool))
    assert one_by_one(each).chi_square[1:].min() > 100


def test_chi_square_has_the_degrees_of_freedom_that_are_left(twins):
    healthy = twins.healthy_modes()
    likelihood = Likelihood(twins, NoiseModel(twins).observe(turned(healthy, torch.rand(2000) * 3)))
    fit = likelihood(Modes(*(part.expand(2000, 1, *part.shape) for part in healthy)))
    assert set(likelihood.degrees_of_freedom) == {4 * (1 + 8 - 2)}
    assert fit.chi_square.mean() == pytest.approx(28, rel=0.04)


def test_a_loss_is_placed_though_every_survey_mixes_the_modes_its_own_way(twins, measured):
    def surveys(z, count):
        found = NoiseModel(twins).observe(turned(twins.modes(z), torch.rand(count) * 3))
        return measured(found.frequencies.numpy(), found.shapes.numpy())

    healthy = [1.0] * 6
    diagnosis = cv.diagnose(twins, surveys(healthy, 4), baseline=surveys(healthy, 10), ess=100)
    assert set(diagnosis.status) == {"ok"}
    assert diagnosis.p_changed.max() < 0.5
    damaged = NoiseModel(twins).observe(twins.modes([[1, 0.6, 1, 1, 1, 1]] * 2))
    today = measured(damaged.frequencies.numpy(), damaged.shapes.numpy())
    diagnosis = cv.diagnose(twins, today, baseline=surveys(healthy, 10), ess=100)
    assert np.argwhere(diagnosis.p_damaged > 0.5).tolist() == [[0, 1], [1, 1]]


def test_a_last_mode_that_turns_towards_an_unmeasured_one_is_no_departure(twins):
    frequencies, shapes = turned(twins.healthy_modes(), [0.0, 0.5, -0.9])
    three = replace(
        twins, n_modes=3, noise=replace(twins.noise, frequency=(0.005,) * 3, shape=(0.02,) * 3)
    )
    assert near_spares(three) == 1
    # A blend's frequency lies between its modes', by the squares of its coefficients.
    last = frequencies[:, 2].lerp(
        frequencies[:, 3], torch.tensor([0.0, 0.5, -0.9]).double().sin() ** 2
    )
    measured = Modes(torch.column_stack([frequencies[:, :2], last]), -7 * shapes[:, :3])
    assert Departures(three)(measured)[1:, 2].abs().amax(-1).min() > 0.3
    assert Departures(three, spares=1)(measured).abs().max() < 0.005
