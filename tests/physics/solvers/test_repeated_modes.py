"""Block-diagonal systems, such as equal simple spans, against a chain's closed form."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from copula_vae.physics.solvers.banded import BandedSolver
from copula_vae.physics.solvers.lanczos import LanczosSolver

# Each one's masses in a chain, its solver, and its error. Interleaved chains are not banded.
LAYOUTS = {
    "banded": (8, BandedSolver, 1e-9),
    "small": (7, LanczosSolver, 1e-9),
    "reduced": (37, LanczosSolver, 6e-4),
}


def chains(springs, layout, masses, modes):
    """Unconnected chains, each a zone, with one of `masses` at each of its nodes."""
    length, copies = LAYOUTS[layout][0], len(masses)
    nodes = np.arange(length * copies).reshape(copies, length)
    if layout != "banded":
        nodes = np.random.default_rng(0).permutation(nodes.ravel()).reshape(nodes.shape)
    pairs = np.stack([np.c_[np.full(copies, -1), nodes[:, :-1]], nodes], -1).reshape(-1, 2)
    mass = np.empty(nodes.size)
    mass[nodes] = np.array(masses)[:, None]
    sensors = (nodes[:, [2, -1]].ravel() + 1).tolist()
    return springs(mass, pairs, zones=copies, modes=modes, sensors=sensors)


def closed_form(layout, masses, z, modes):
    length = LAYOUTS[layout][0]
    one = np.sin((2 * np.arange(length) + 1) * np.pi / (4 * length + 2)) / np.pi
    every = np.sqrt(1e6 * z.detach().numpy() / masses)[..., None] * one
    return np.sort(every.reshape(len(z), -1))[:, :modes]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("masses", "modes"),
    [
        ([1.0] * 2, 3),
        ([1.0] * 3, 3),
        ([1.0] * 4, 9),
        ([1.0] * 5, 1),
        ([1.0] * 6, 7),
        ([1.0, 1.0, 0.03, 0.03, 0.004], 6),  # families far apart, like bending, sway and twist
    ],
)
def test_every_copy_of_a_mode_is_found_with_a_sound_gradient(springs, layout, masses, modes):
    bridge, copies = chains(springs, layout, masses, modes), len(masses)
    _, solver, error = LAYOUTS[layout]
    assert isinstance(bridge.decoder().solver, solver)
    assert (bridge.reduction is not None) == (layout == "reduced")
    tied = torch.cat([torch.ones(1, copies), 1 - 0.9 * torch.eye(copies)])
    states = torch.cat([tied, 0.1 + torch.rand(8, copies)]).double()
    for z, name in ((states, "auto"), (states, "eigh"), (states[:2], "auto")):
        frequencies, shapes = bridge.modes(z := z.clone().requires_grad_(), name)
        assert_allclose(frequencies.detach(), closed_form(layout, masses, z, modes), rtol=error)
        # Scaling all of K scales each frequency by the root, and leaves the shapes as they are.
        slopes = torch.autograd.grad(frequencies.log().sum(), z, retain_graph=True)[0]
        assert_allclose((slopes * z).sum(1).detach(), modes / 2, rtol=1e-5)
        slopes = torch.autograd.grad(shapes, z, torch.randn_like(shapes))[0]
        assert slopes.isfinite().all()
        assert slopes[0].abs().max() < 1e3 * shapes.abs().max()


def test_equal_spans_rarely_leave_the_banded_kernel(springs):
    decoder = chains(springs, "banded", [1.0] * 6, 7).decoder()
    z = 0.5 + 0.5 * torch.rand(400, len(decoder.factors.parts), dtype=torch.float64)
    assert decoder.solver.attempt(z)[2].double().mean() > 0.97
