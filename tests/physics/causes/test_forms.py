"""The forms of a change, against other solutions of the same physics."""

import numpy as np
import pytest
from scipy.optimize import brentq

from copula_vae.physics.causes.forms import Forms
from copula_vae.physics.causes.ritz import Ritz


def test_softening_a_zones_strains_is_a_loss_in_that_zone(girder):
    bridge = girder(changes="none")
    ritz, strains = Ritz(bridge, np.ones(6)), bridge.structure.strains(4)["zone 2"]
    frequencies, _ = ritz.modes(ritz.rows(strains.dofs, strains.weights), np.array([[0.8]]))
    exact = bridge.modes([1, 0.2, 1, 1, 1, 1]).frequencies
    assert frequencies[0] == pytest.approx(exact, rel=1e-3)


def test_a_short_crack_at_mid_span_is_a_hinge_with_a_spring(girder):
    bridge = girder(changes="none", zones=[0, 11.9, 12.1, 24], rotary_inertia=False)
    ritz, strains = Ritz(bridge, np.ones(3)), bridge.structure.strains(4)["zone 2"]
    frequencies, _ = ritz.modes(ritz.rows(strains.dofs, strains.weights), np.array([[0.95]]))
    flexibility = 0.2 * 19  # added, in metres of girder
    k = brentq(lambda k: k * flexibility * (np.tan(12 * k) - np.tanh(12 * k)) - 4, 0.05, 0.1308)
    assert frequencies[0, 0] == pytest.approx(k**2 * (21e9 / 8000) ** 0.5 / (2 * np.pi), rel=2e-3)


def test_every_form_of_a_slight_loss_lowers_the_frequencies_as_much(girder):
    bridge = girder(changes="none")
    forms = Forms(bridge, np.ones(6))(2)
    assert sum(form.chance for form in forms) == pytest.approx(1)
    uniform = bridge.modes([1, 1, 0.9999, 1, 1, 1]).frequencies / bridge.healthy_modes().frequencies
    for form in forms:
        before, after = form.solve(np.array([1, 0.9999]))[0]
        assert (1 - after / before).mean() == pytest.approx(1 - float(uniform.mean()), rel=0.05)
