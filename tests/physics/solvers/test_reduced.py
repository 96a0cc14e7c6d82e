"""Large systems: the exact sparse solver, and the reduced one against SciPy's dense modes."""

import contextlib
import copy
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml
from numpy.testing import assert_allclose
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close

from copula_vae import Bridge, Unknown, progress
from copula_vae.inference.diagnosis.model_error import without_baseline
from copula_vae.physics.solvers import basis, pencil, reduction, snapshots
from copula_vae.physics.solvers.pencil import Pencil
from copula_vae.physics.unknowns.priors import UniformPrior


def net(rows, columns):
    """The springs of a net that is held along its first row, from there outwards."""
    nodes = np.arange(rows * columns).reshape(rows, columns)
    before = np.vstack([np.full(columns, -1), nodes[:-1]])
    along = np.stack([before, nodes], -1)
    across = np.stack([nodes[:, :-1], nodes[:, 1:]], -1)
    return np.concatenate([along, across], 1).reshape(-1, 2)


@pytest.fixture(scope="module")
def deck(reference):
    return Bridge.from_file(reference / "deck/bridge.yaml")


@pytest.fixture(scope="module")
def small(springs):
    """Just too large to be solved whole. Every other dof has no mass."""
    return springs(np.arange(105) % 2 * 40.0, net(21, 5))


@pytest.fixture
def exact_solves(monkeypatch):
    """Grows by one with each exact solve."""
    calls, solve = [], Pencil.lowest_modes
    monkeypatch.setattr(Pencil, "lowest_modes", lambda *a, **k: calls.append(1) or solve(*a, **k))
    return calls


@pytest.fixture
def factorisations(monkeypatch):
    """Grows by one with each factorisation, from a fresh start, as for a system of any size."""
    calls, factorise = [], pencil.lu_factors
    for module in (pencil, snapshots):
        monkeypatch.setattr(module, "lu_factors", lambda a: calls.append(1) or factorise(a))
    monkeypatch.setattr(snapshots, "COUNTED", 0)
    monkeypatch.setattr(reduction, "_snapshots", {})
    monkeypatch.setattr(reduction, "_reductions", {})
    return calls


def assert_within_a_fifth_of_the_noise(bridge, modes, exact):
    """`exact` has a spare mode. A shape may be any mix of those within 4% in frequency.

    A spare mode far above those measured only serves the pairing, and may miss by the whole noise.
    """
    frequencies, shapes = (part.numpy() for part in modes)
    last = exact[0][:, [bridge.domain.n_modes - 1]]
    shares = np.where(exact[0][:, :-1] < 1.15 * last, 0.2, 1)
    assert (abs(frequencies / exact[0][:, :-1] - 1) < shares * bridge.noise.frequency).all()
    for ours, share, true_frequencies, true_shapes in zip(shapes, shares, *exact, strict=True):
        for j, shape in enumerate(ours):
            close = true_shapes[abs(true_frequencies / true_frequencies[j] - 1) < 0.04].T
            missed = shape - close @ np.linalg.lstsq(close, shape)[0]
            assert abs(missed).max() < abs(shape).max() * bridge.noise.shape[j] * share[j]


def test_a_deck_is_right_on_its_prior_and_after_each_deep_change(deck, scipy_modes):
    prior, healthy = deck.joint_prior, deck.unchanged_state
    far = torch.where(healthy == 0, prior.upper, prior.lower)
    states = torch.cat([prior.sample(16), healthy + (far - healthy).diag()])
    exact = scipy_modes(deck, states, deck.n_modes + 1)
    assert_within_a_fifth_of_the_noise(deck, deck.modes_at(states), exact)
    assert_close(deck.modes_at(states), deck.modes_at(states, "eigh"), rtol=1e-7, atol=1e-9)
    assert deck.reduction.is_accurate
    assert f"{deck.reduction.system.size} vectors for 452 degrees" in deck.solver_note


def test_a_deck_with_two_modes_that_coincide_is_right(reference, scipy_modes):
    keys = yaml.safe_load((reference / "deck/bridge.yaml").read_text())
    keys["section"]["J"], keys["deck"]["slab"]["J"], keys["elements"] = 2e-4, 1e-5, 12
    bridge = Bridge.from_dict(keys)
    first, second = bridge.healthy_modes().frequencies[:2]
    assert second / first < 1.005
    states = bridge.joint_prior.sample(40)
    exact = scipy_modes(bridge, states, bridge.n_modes + 1)
    assert_within_a_fifth_of_the_noise(bridge, bridge.modes_at(states), exact)


def test_the_footbridge_is_within_a_thousandth(measured_data, scipy_modes):
    bridge = Bridge.from_file(measured_data / "footbridge/bridge.yaml")
    states = bridge.unchanged_state.repeat(8, 1)
    z = states[:, : bridge.n_zones]
    z[:] = torch.where(torch.rand_like(z) < 0.25, 0.3 + 0.7 * torch.rand_like(z), 1)
    exact = scipy_modes(bridge, states, bridge.n_modes + 1)
    assert_allclose(bridge.modes(z).frequencies, exact[0][:, :-1], rtol=1e-3)
    assert_within_a_fifth_of_the_noise(bridge, bridge.modes(z), exact)


def test_variants_share_one_factorisation_and_stay_right(deck, factorisations, scipy_modes):
    deck = replace(deck)
    pairs = ((u, u.as_built and u.as_built.icdf(torch.rand(())).item()) for u in deck.unknowns)
    as_built = replace(deck, unknowns=tuple(replace(u, built=value) for u, value in pairs))
    variants = as_built, without_baseline(deck), replace(deck, unknowns=deck.unknowns[:12])
    assert variants[0].reduction is variants[2].reduction is deck.reduction
    assert deck.with_spare_modes(3).reduction is deck.reduction
    for variant in (*variants, deck.with_spare_modes(2), replace(deck, sensors=deck.sensors[::2])):
        states = variant.joint_prior.sample(8)
        exact = scipy_modes(variant, states, variant.n_modes + 1)
        assert_within_a_fifth_of_the_noise(variant, variant.modes_at(states), exact)
    assert len(factorisations) == 1


def test_an_unknown_on_the_readings_changes_no_basis(small):
    gain = Unknown("gain", "gain", UniformPrior(0.5, 1.5), (), sensors=(small.sensors[0].label,))
    assert small.with_unknowns(gain).reduction is small.reduction


def test_a_mode_that_a_loss_brings_down_from_far_above_is_found(springs, scipy_modes):
    """The last mass is on a spring of its own, so no residual of the others ever moves it."""
    pairs = np.vstack([net(100, 1), [[-1, 100]]])
    whole = springs(np.r_[np.ones(100), 0.9], pairs, zones=101).to_dict()
    whole["matrices"]["zones"] = whole["matrices"]["zones"][-1:]
    bridge = Bridge.from_dict(whole | {"changes": [], "model_error": False})
    bridge = replace(bridge, unknowns=(replace(bridge.unknowns[0], prior=UniformPrior(0.004)),))
    states = torch.linspace(0.004, 0.02, 8, dtype=torch.float64)[:, None]
    exact = scipy_modes(bridge, states, 4)[0]
    assert np.isclose(exact[0], np.sqrt(4e3 / 0.9) / (2 * np.pi)).any()
    assert_allclose(bridge.modes_at(states).frequencies, exact, rtol=6e-4)


def test_a_second_process_finds_the_basis_in_the_cache(small, factorisations, cache_folder):
    states = small.joint_prior.sample(8)
    cold = replace(small).modes_at(states)
    for variant in (replace(small), replace(small, sensors=small.sensors[:5])):
        reduction._snapshots.clear()
        reduction._reductions.clear()
        assert variant.modes_at(states).frequencies.allclose(cold.frequencies, rtol=1e-3)
    assert_close(replace(small).modes_at(states), cold, rtol=0, atol=0)
    assert len(factorisations) == 1


def test_another_model_never_gets_a_cached_basis(springs, factorisations, cache_folder):
    light, heavy = (springs(np.full(70, mass), net(14, 5)) for mass in (1.0, 1.01))
    ones = torch.ones(8, 3, dtype=torch.float64)
    ratios = light.modes(ones).frequencies / heavy.modes(ones).frequencies
    assert_allclose(ratios, 1.01**0.5, rtol=1e-6)


def test_a_build_reports_its_progress(small, factorisations, monkeypatch):
    monkeypatch.setattr(snapshots, "SHOWN_DOFS", 0)
    totals, steps = [], []

    def display(title, total):
        totals.append(total)
        return contextlib.nullcontext(lambda: steps.append(title))

    with progress.shown_by(display):
        assert replace(small).reduction
    assert len(steps) == sum(totals)
    assert steps[0] == "Building the reduced basis of 105 dofs"


def test_a_variant_beyond_its_domain_gets_a_basis_of_its_own(small, scipy_modes):
    deeper = (replace(u, prior=UniformPrior(0.003)) for u in small.unknowns[:3])
    for variant in (replace(small, unknowns=tuple(deeper)), small.with_spare_modes(4)):
        assert variant.reduction.domain != small.domain
        states = variant.joint_prior.sample(8)
        exact = scipy_modes(variant, states, variant.n_modes + 1)
        assert_within_a_fifth_of_the_noise(variant, variant.modes_at(states), exact)


def test_less_noise_grows_the_basis(small):
    noise = replace(small.noise, frequency=(3e-5,) * 4, shape=(3e-4,) * 4)
    finer = replace(small, noise=noise).reduction
    assert finer.is_accurate
    assert finer.system.size > small.reduction.system.size


def test_a_missed_target_is_told(springs, monkeypatch):
    for module in (basis, reduction):
        monkeypatch.setattr(module, "MAX_VECTORS", 8)
    bridge = springs(np.ones(70), net(14, 5))
    assert not bridge.reduction.is_accurate
    assert "misses the target" in bridge.solver_note


def test_a_basis_is_the_same_whatever_came_before(small, monkeypatch):
    states = small.joint_prior.sample(8)
    expected = small.modes_at(states)
    monkeypatch.setattr(reduction, "_snapshots", {})
    monkeypatch.setattr(reduction, "_reductions", {})
    assert small.with_spare_modes(2).reduction
    before = torch.get_rng_state()
    assert_close(replace(small).modes_at(states), expected, rtol=1e-12, atol=1e-12)
    assert torch.get_rng_state().equal(before)


def test_frequencies_alone_need_no_sensors(small, scipy_modes):
    bridge, states = replace(small, sensors=()), small.joint_prior.sample(8)
    frequencies, shapes = bridge.modes_at(states)
    assert_allclose(frequencies, scipy_modes(small, states, 4)[0], rtol=6e-4)
    assert shapes.shape == (8, 4, 0)


def test_single_solves_are_exact_and_build_no_basis(springs, exact_solves, scipy_modes):
    bridge = springs(np.ones(75), net(15, 5))
    frequencies, shapes = bridge.healthy_modes()
    assert len(exact_solves) == 1
    exact = scipy_modes(bridge, bridge.unchanged_state[None], 4)
    assert_allclose(frequencies, exact[0][0], rtol=1e-11)
    assert_allclose(shapes.abs(), abs(exact[1][0]), atol=1e-9)


def test_states_far_outside_the_prior_are_solved_exactly(small, scipy_modes):
    states = small.unchanged_state.repeat(9, 1)
    states[1, 1], states[4, 0], states[7, :3] = 1e-5, 300, 1e-3
    exact = scipy_modes(small, states, 4)[0]
    assert_allclose(small.modes(states[:, :3]).frequencies, exact, rtol=1e-8)


@pytest.mark.parametrize("copies", [2, 6, 12])
@pytest.mark.parametrize("n_modes", [2, 6, 13])
def test_no_copy_of_a_repeated_mode_is_missed(springs, copies, n_modes):
    nodes = np.arange(37 * copies)
    pairs = np.column_stack([np.where(nodes % 37, nodes - 1, -1), nodes])
    bridge = springs(np.ones(len(nodes)), pairs, modes=n_modes)
    expected = 1e3 * np.sin((2 * (np.arange(n_modes) // copies) + 1) * np.pi / 150) / np.pi
    assert_allclose(bridge.healthy_modes().frequencies, expected, rtol=1e-10)


def test_a_few_masses_on_a_large_frame_give_all_their_modes(springs, scipy_modes):
    bridge = springs(np.isin(np.arange(105), [30, 61, 104]) * 1e3, net(21, 5), modes=3)
    states = bridge.joint_prior.sample(8)
    exact = scipy_modes(bridge, states, 3)[0]
    assert_allclose(bridge.modes_at(states).frequencies, exact, rtol=6e-4)


@pytest.mark.parametrize("solver", ["auto", "eigh"])
def test_gradients_match_finite_differences(small, solver):
    states = small.unchanged_state * (0.8 + 0.1 * torch.rand(8, len(small.unknowns)))
    assert torch.autograd.gradcheck(small.decoder(solver), states.requires_grad_(), rtol=1e-5)


def test_exact_gradients_match_finite_differences(small):
    z = torch.tensor([0.9, 0.4, 0.7], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(small.modes, z, rtol=1e-5, fast_mode=True)


def test_modes_are_smooth_in_the_state_whatever_the_batch(deck):
    start, end = deck.joint_prior.sample(2)
    states = start.lerp(end, torch.linspace(0.5, 0.5001, 24, dtype=torch.float64)[:, None])
    pieces = [deck.modes_at(piece) for piece in states.split([1, 10, 3, 10])]
    for part in map(torch.cat, zip(*pieces, strict=True)):
        assert part.diff(n=3, dim=0).abs().max() < 2e-8 * part.abs().max()


def test_other_devices_and_fake_tensors_take_eigh(small):
    z = torch.empty(2, 3, device="meta", requires_grad=True)
    frequencies, shapes = small.modes(z)
    (frequencies.sum() + shapes.sum()).backward()
    assert shapes.is_meta
    assert z.grad.is_meta
    decoder = small.decoder()
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert decoder(torch.empty(64, len(small.unknowns))).shapes.shape == (64, 4, 9)


@pytest.mark.parametrize("batch", [(), (0,), (3, 4)])
def test_any_batch_keeps_its_shape_and_dtype(small, batch):
    frequencies, shapes = small.modes(torch.ones(*batch, 3))
    assert (frequencies.shape, shapes.shape) == ((*batch, 4), (*batch, 4, 9))
    assert frequencies.dtype == shapes.dtype == torch.float32


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_used_bridge_can_be_copied(small, clone):
    z = 0.5 + 0.5 * torch.rand(8, 3)
    expected = small.modes(z), small.modes(z[0])
    assert_close((clone(small).modes(z), clone(small).modes(z[0])), expected)
    assert not small.decoder().state_dict()


def test_a_large_sparse_system_is_never_made_dense(springs):
    size = 3000
    bridge = springs(np.ones(size), net(size // 4, 4), zones=2, modes=1)
    tracemalloc.start()
    try:
        frequencies = bridge.modes(torch.full((8, 2), 0.25, dtype=torch.float64)).frequencies
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(frequencies, 500 * np.sin(np.pi / (size + 2)) / np.pi, rtol=1e-7)
    assert peak < size**2 * 8 / 3
