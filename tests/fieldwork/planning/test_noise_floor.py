import numpy as np
import pytest

import copula_vae as cv
from copula_vae.formats.bridge_file.parse import NOISE_FLOOR
from copula_vae.physics.observation.likelihood import Likelihood
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.solvers.solver import Modes

AT_NODE, AT_PEAKS = [11.9, 12.1], [6, 18]


def simulated(bridge, count=4000):
    modes = bridge.modes([[1.0] * bridge.n_zones])
    many = Modes(*(part.expand(count, *part.shape[1:]) for part in modes))
    return many, NoiseModel(bridge).observe(many)


@pytest.mark.parametrize(
    ("sensors", "floor", "share"),
    [
        (AT_PEAKS, {}, 1.0),
        (AT_NODE, {}, NOISE_FLOOR),
        (AT_NODE, {"floor": 0.2}, 0.2),
        (AT_NODE, {"floor": 0}, np.sin(2 * np.pi * 0.1 / 24)),
    ],
)
def test_shape_noise_is_a_share_of_the_largest_reading_or_of_the_floor(
    girder, sensors, floor, share
):
    noise = {"frequency": 0.005, "shape": 0.02} | floor
    modes, seen = simulated(girder(sensors=sensors, modes=2, noise=noise, rotary_inertia=False))
    peak = (2 / (2500 * 3.2 * 24)) ** 0.5  # of a mass-normalised sine
    scatter = float((seen.shapes - modes.shapes)[:, 1].std())
    assert scatter == pytest.approx(0.02 * share * peak, rel=0.03)


def test_the_likelihood_has_the_floor_that_the_simulator_has(girder):
    bridge = girder(sensors=[10.5, 11, 13, 13.5], modes=2)
    modes, seen = simulated(bridge)
    likelihood = Likelihood(bridge, seen)
    chi_square = likelihood(Modes(*(part[:, None] for part in modes))).chi_square
    assert chi_square.mean() == pytest.approx(likelihood.degrees_of_freedom[0], rel=0.03)


def test_sensors_at_a_node_do_not_seem_to_find_more(girder):
    def end_zone(sensors, **floor):
        noise = {"frequency": 0.005, "shape": 0.02} | floor
        plain = {"changes": "none", "model_error": False}
        bridge = girder(sensors=sensors, modes=2, noise=noise, zones=[0, 4], **plain)
        return cv.detectability(bridge).smallest[0]

    assert end_zone(AT_NODE, floor=0) < 0.6 * end_zone(AT_PEAKS, floor=0)
    assert end_zone(AT_NODE) > 0.8 * end_zone(AT_PEAKS)


def test_the_papers_beam_and_stored_models_keep_their_noise(reference):
    stored = cv.load(reference.parent / "released" / "runs" / "finished_fit")
    for bridge in (paper_beam(5), paper_beam(10, sensors="vertical"), stored.bridge):
        assert bridge.noise.floor == 0
        assert not NoiseModel(bridge).floor.any()
