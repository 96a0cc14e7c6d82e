import pytest
import torch

from copula_vae.experiment.settings import compose
from copula_vae.experiment.trainer import Training
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.vae.decoders import score_surrogate, smooth_targets


@pytest.mark.parametrize("sensors", ["nodal", "vertical"])
def test_targets_never_jump_along_a_path_through_the_prior(sensors):
    """Vertical sensors sit on the nodes of the healthy fifth mode, and cannot give its sign."""
    ends = 0.5 + 0.5 * torch.rand(2, 10, 1, 5, dtype=torch.float64)
    z = ends[0].lerp(ends[1], torch.linspace(0, 1, 100, dtype=torch.float64)[:, None])
    shapes = smooth_targets(paper_beam(sensors=sensors), z.flatten(0, 1))[..., 1:]
    steps = shapes.unflatten(0, (10, 100)).diff(dim=1).abs().amax((0, 1, 3))
    assert (steps < 0.05 * shapes.abs().amax((0, 2))).all()


def test_a_short_fit_is_well_below_the_measurement_noise():
    training = Training(compose(["decoder=surrogate", "surrogate.steps=500", "data.train=2000"]))
    unseen = 0.5 + 0.5 * torch.rand(500, 5, dtype=torch.float64)
    scores = score_surrogate(training.module.objective.decoder, paper_beam(), unseen)
    assert scores["surrogate_frequency_error"] < 0.005
    assert scores["surrogate_mac"] > 0.995
    assert scores["surrogate_parameters"] == 6 * 128 + 129 * 256 + 257 * 128 + 129 * 55


def test_the_surrogate_stays_frozen_while_the_encoder_learns(tiny):
    training = Training(compose(tiny("decoder=surrogate", "surrogate.steps=5")))
    before = [parameter.clone() for parameter in training.module.objective.decoder.parameters()]
    training.run()
    assert all(map(torch.equal, before, training.module.objective.decoder.parameters()))
