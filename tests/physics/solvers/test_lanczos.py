"""The solver for small full systems, against closed forms and `eigh`."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.testing import assert_close

from copula_vae.physics.solvers import lanczos
from copula_vae.physics.solvers.dense import DenseSolver
from copula_vae.physics.solvers.lanczos import LanczosSolver
from copula_vae.physics.solvers.solver import Task
from copula_vae.physics.structures.system import System


def chain(count):
    return np.column_stack([np.arange(count) - 1, np.arange(count)])


def random_task(size, n_modes, rank=None, lumped=False):
    """Three full parts of K and two of M, of which one part is in both."""
    rng = np.random.default_rng(size)

    def gram(rank, decay):
        root = rng.normal(size=(size, rank)) * decay ** np.arange(size)[:, None]
        return root @ root.T

    def mass():
        return np.diag(rng.random(size)) if lumped else gram((rank or 4 * size) // 2, 1)

    stiffness = {name: gram(2 * size, 1.1) for name in "abc"}
    system = System.of(stiffness, {"c": mass(), "d": mass()}, rng.normal(size=(3, size)))
    return Task(system, n_modes, (0, 1))


def factors(count):
    return 0.1 + torch.rand(count, 4, dtype=torch.float64)


def kernel_passes(solver, z):
    return solver.iterate(z, solver.steps[1])[2]


@pytest.mark.parametrize("count", [1, 3, 7, 41])
def test_a_chain_of_springs_has_its_closed_form(springs, count):
    n_modes = min(count, 5)
    bridge = springs(np.full(count, 50.0), chain(count), zones=1, modes=n_modes)
    z = torch.linspace(0.01, 3, 11, dtype=torch.float64)[:, None]
    angles = (2 * np.arange(n_modes) + 1) * np.pi / (2 * (2 * count + 1))
    expected = np.sqrt(z.numpy() * 1e6 / 50) * np.sin(angles) / np.pi
    assert_allclose(bridge.modes(z).frequencies, expected, rtol=1e-11)
    assert isinstance(bridge.decoder().solver, LanczosSolver)
    assert bridge.solver_note == ""


@pytest.mark.parametrize("count", [4, 5, 12, 13, 90])
def test_a_chain_with_massless_joints_is_exact_whichever_solver_takes_it(
    springs, scipy_modes, count
):
    bridge = springs(np.arange(count) % 2 * 50.0, chain(count), modes=2)
    states = bridge.joint_prior.sample(24)
    frequencies, shapes = scipy_modes(bridge, states, 2)
    assert_allclose(bridge.modes_at(states).frequencies, frequencies, rtol=1e-9)
    assert_allclose(bridge.modes_at(states).shapes.abs(), abs(shapes), atol=1e-6)


@pytest.mark.parametrize(
    "task",
    [
        random_task(2, 2),
        random_task(9, 9),
        random_task(18, 3, lumped=True),
        random_task(23, 4, rank=4),
        random_task(60, 10),
    ],
)
def test_both_passes_agree_with_eigh_and_never_need_it(task):
    solver, z = LanczosSolver(task), factors(37)
    assert kernel_passes(solver, z).all()
    ours, theirs = solver(z.requires_grad_()), DenseSolver(task)(z)
    assert_close(ours, theirs, rtol=1e-7, atol=1e-8)
    weights = [torch.randn_like(part) for part in ours]
    gradients = (torch.autograd.grad(modes, z, weights) for modes in (ours, theirs))
    assert_close(*gradients, rtol=1e-5, atol=1e-6)


def test_too_few_steps_fail_the_check_and_are_made_good():
    task, z = random_task(60, 10), factors(16)
    solver = LanczosSolver(task)
    assert not solver.iterate(z, 12)[2].any()
    for solver.steps in ((12, 60), (12, 14)):
        assert_close(solver(z), DenseSolver(task)(z), rtol=1e-7, atol=1e-8)


def test_two_modes_stay_right_as_they_cross():
    """Two equal chains, apart: each mode of one meets its twin where their factors are equal."""
    one = 2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1)
    parts = {"left": np.kron(np.diag([1, 0]), one), "right": np.kron(np.diag([0, 1]), one)}
    system = System.of(parts, {"mass": np.eye(18)}, np.eye(18))
    solver = LanczosSolver(Task(system, 3, ()))
    apart = torch.cat([-torch.logspace(-1, -15, 29), torch.zeros(1), torch.logspace(-15, -1, 29)])
    z = torch.ones(len(apart), 3, dtype=torch.float64)
    z[:, 0] += apart
    values = 4 * np.sin(np.arange(1, 3) * np.pi / 20) ** 2
    expected = np.sort((z[:, :2, None].numpy() * values).reshape(len(z), -1))[:, :3]
    frequencies, shapes = solver(z.requires_grad_())
    assert_allclose((2 * np.pi * frequencies.detach()) ** 2, expected, rtol=1e-12)
    assert_close(shapes @ shapes.mT, torch.eye(3).double().expand(len(z), 3, 3), atol=1e-6, rtol=0)
    assert torch.autograd.grad(shapes.sum(), z)[0].isfinite().all()
    assert kernel_passes(solver, z.detach())[apart.abs() > 5e-5].all()


def test_a_nan_spoils_its_own_scenario_alone():
    solver, z = LanczosSolver(random_task(18, 3)), factors(16)
    expected = solver(z)
    z[3, 2] = expected.frequencies[3] = expected.shapes[3] = torch.nan
    assert_close(solver(z), expected, equal_nan=True, rtol=0, atol=0)


def test_threads_chunks_and_neighbours_do_not_change_a_result(monkeypatch):
    solver, z, before = LanczosSolver(random_task(60, 4)), factors(403), torch.get_num_threads()
    try:
        torch.set_num_threads(1)
        expected = solver(z)
        torch.set_num_threads(3)
        assert_close(solver(z), expected, rtol=1e-14, atol=1e-15)
    finally:
        torch.set_num_threads(before)
    monkeypatch.setattr(lanczos, "ENTRIES_PER_CALL", 60**2 * 50)
    assert_close([part.flip(0) for part in solver(z.flip(0))], expected, rtol=1e-14, atol=1e-15)


def test_the_wrong_number_of_factors_never_reaches_compiled_code():
    with pytest.raises(ValueError, match="3 factors for 4 parts"):
        LanczosSolver(random_task(9, 2))(factors(8)[:, :3])
