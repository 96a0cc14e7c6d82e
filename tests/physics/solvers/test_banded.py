"""The compiled solver, against `eigh`: its accuracy, its own check, its threads and its cache."""

import itertools
import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from numba import config
from numba.core.caching import CacheImpl
from scipy.optimize import brentq
from torch.testing import assert_close

from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.solvers.kernel import cache, rayleigh
from copula_vae.physics.unknowns.defaults import CHANCES


def pinned(*places):
    return [{"x": float(x), "type": "pinned"} for x in places]


def spring(x, vertical, rotational=0):
    return {"x": x, "type": "spring", "vertical": vertical, "rotational": rotational}


def fixed(x):
    return {"x": x, "type": "fixed"}


BRIDGES = {
    "5 elements": {"elements": 5, "modes": 5, "sensors": [1, 3, 5.5, {"x": 0, "type": "rotation"}]},
    "every mode of the mesh": {"elements": 5, "modes": 10},
    "one element": {"elements": 1, "zones": 1, "modes": 2},
    "80 elements": {"elements": 80, "zones": 10, "modes": 5},
    "rotations alone": {"sensors": [{"x": x, "type": "rotation"} for x in (0, 3, 10)]},
    "cantilever": {"supports": [fixed(0)], "masses": [{"x": 10, "kg": 90}]},
    "clamped": {"supports": [fixed(0), fixed(10)]},
    "overhangs": {"supports": pinned(2, 8)},
    "soft springs": {"supports": [spring(0, 1e4, 1e3), spring(10, 1e4)]},
    "stiff springs": {"supports": [spring(0, 1e13, 1e12), spring(4, 1e13), spring(10, 1e13)]},
    "partly zoned, with a sliver": {"zones": [2, 4, 4.02, 7]},
    "two equal spans": {"supports": pinned(0, 5, 10), "zones": 6},
    "five equal spans": {"supports": pinned(*range(0, 11, 2)), "zones": 10, "modes": 10},
    "unconnected spans": {"supports": [*pinned(0), fixed(4.7), *pinned(10)], "modes": 6},
}
LARGEST = {"zones": 50, "modes": 20, "sensors": np.linspace(0.02, 9.98, 200).tolist()}


@pytest.fixture(scope="module")
def beam(beam):
    """With zones alone, whose factors are the solver's own."""
    return lambda **keys: beam(**{"changes": []} | keys)


def scenarios(count, zones):
    """Half inside the widest prior, and half on its corners."""
    z = torch.rand(count, zones, dtype=torch.float64)
    z[::2] = z[::2].round()
    return 0.4 + 0.7 * z


def assert_agree(modes, reference):
    assert_close(modes[0], reference[0], rtol=1e-5, atol=0)
    peak = reference[1].abs().amax(-1, keepdim=True)
    assert_close(modes[1] / peak, reference[1] / peak, rtol=0, atol=1e-4)


def assert_solves(bridge, z):
    """The kernel alone, with no fallback, gives the modes and the gradients of `eigh`."""
    z = z.requires_grad_()
    *modes, solved = bridge.decoder().solver.attempt(z)
    reference = bridge.modes(z, "eigh")
    assert solved.all()
    assert_agree(modes, reference)
    for ours, theirs in zip(modes, reference, strict=True):
        weights = torch.randn_like(ours)
        found, expected = (
            torch.autograd.grad(part, z, weights, retain_graph=True)[0] for part in (ours, theirs)
        )
        assert ((found - expected).norm(dim=1) <= 1e-4 * expected.norm(dim=1) + 1e-9).all()


@pytest.mark.parametrize("name", BRIDGES)
def test_every_kind_of_bridge_agrees_with_eigh(beam, name):
    bridge = beam(**BRIDGES[name])
    assert_solves(bridge, scenarios(61, bridge.n_zones))


@pytest.mark.parametrize("spans", [1, 10])
def test_the_largest_bridge_agrees_with_eigh(beam, spans):
    bridge = beam(supports=pinned(*np.linspace(0, 10, spans + 1)), **LARGEST)
    assert_solves(bridge, scenarios(12, 50))


@pytest.mark.parametrize("corners", [(0.5, 1.0), (0.4, 1.1), (0.05, 1.0)])
@pytest.mark.parametrize("zones", [5, 10])
def test_every_corner_of_the_papers_beam_agrees_with_eigh(zones, corners):
    z = torch.tensor(list(itertools.product(corners, repeat=zones)), dtype=torch.float64)
    bridge = paper_beam(zones)
    *modes, solved = bridge.decoder().solver.attempt(z)
    reference = bridge.modes(z, "eigh")
    assert solved.all()
    # The fifth mode of 5 equal elements is still at every node, so nothing decides its sign.
    undecided = reference.shapes[..., : zones - 1].abs().amax(-1, keepdim=True) < 1e-9
    sign = torch.where(undecided, (modes[1] * reference.shapes).sum(-1, keepdim=True).sign(), 1)
    assert_agree((modes[0], modes[1] * sign), reference)


@pytest.mark.parametrize("seed", range(12))
def test_random_bridges_agree_with_eigh(beam, seed):
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    places = rng.choice(21, rng.integers(2, 6), replace=False) / 2
    supports = [
        rng.choice([*pinned(x), spring(x, 10 ** rng.uniform(4, 10), 10 ** rng.uniform(2, 8))])
        for x in sorted(places.tolist())
    ]
    steps = [
        {"to": to, "E": 210e9, "I": 10 ** rng.uniform(-5.5, -4), "A": 0.005, "density": 7850}
        for to in (3.3, 6.2, 10)
    ]
    bridge = beam(
        supports=supports,
        section=steps,
        masses=[{"x": 7.25, "kg": rng.uniform(1, 400)}],
        modes=int(rng.integers(1, 9)),
        sensors=np.linspace(0.1, 9.9, 15).tolist(),
    )
    assert_solves(bridge, scenarios(24, 5))


@pytest.mark.parametrize("middle", [fixed(5), spring(5, 1e12, 1e10), spring(5, 1e14, 1e13)])
@pytest.mark.parametrize("modes", [1, 2, 3])  # an odd count cuts a close pair in two
def test_modes_stay_right_through_a_crossing(beam, middle, modes):
    bridge = beam(supports=[*pinned(0), middle, *pinned(10)], zones=2, modes=modes)
    steps = torch.logspace(-7, -0.5, 27, dtype=torch.float64)
    z = 0.7 * (1 + torch.cat([steps, -steps])[:, None] * torch.tensor([0, 1]))
    assert_agree(bridge.modes(z), bridge.modes(z, "eigh"))
    solved = bridge.decoder().solver.attempt(z)[2]
    assert solved[steps.repeat(2) > 1e-4].all()


def test_ties_fall_back_and_keep_their_gradients(beam):
    bridge = beam(supports=[*pinned(0), fixed(5), *pinned(10)], zones=2)
    z = scenarios(32, 2).requires_grad_()
    tied = z[:, 0] == z[:, 1]
    assert tied.any()
    assert bridge.decoder().solver.attempt(z)[2].equal(~tied)
    found, expected = (
        torch.autograd.grad(bridge.modes(z, solver).frequencies.sum(), z)[0]
        for solver in ("auto", "eigh")
    )
    assert_close(found, expected)


def test_clustered_modes_rarely_fall_back(beam):
    bridge = beam(supports=pinned(*range(11)), zones=30, modes=12)
    assert bridge.decoder().solver.attempt(scenarios(2000, 30))[2].double().mean() > 0.998


@pytest.mark.parametrize("name", ["cantilever", "overhangs", "soft springs", "two equal spans"])
def test_supports_bearings_and_weights_agree_with_eigh(beam, name):
    bridge = beam(**BRIDGES[name], changes=dict.fromkeys(CHANCES, 0.5) | {"sensor": 0})
    states = bridge.joint_prior.sample(200).requires_grad_()
    decoder = bridge.decoder()
    *modes, solved = decoder.solver.attempt(decoder.factors(states))
    assert solved.double().mean() > 0.97
    reference = bridge.modes_at(states, "eigh")
    assert_agree([part[solved] for part in modes], [part[solved] for part in reference])
    for ours, theirs in zip(modes, reference, strict=True):
        weights = torch.randn_like(ours)
        found, expected = (
            torch.autograd.grad(part, states, weights, retain_graph=True)[0][solved]
            for part in (ours, theirs)
        )
        assert ((found - expected).norm(dim=1) <= 1e-3 * expected.norm(dim=1)).all()


def test_a_singular_pivot_spoils_nothing(beam):
    """The last pivot but one is singular when the beam, clamped at its tip, shares a frequency."""
    keys = {"zones": [0, 8], "elements": 20, "sensors": [1.9, 4.3, 6.9, 8.2]}
    free = beam(supports=[fixed(0)], **keys)
    clamped = beam(supports=[fixed(0), fixed(10)], **keys)

    def mismatch(x):
        return float(free.modes([x]).frequencies[3] - clamped.modes([x]).frequencies[2])

    offsets = torch.logspace(-9, -3, 400, dtype=torch.float64)[:, None]
    z = brentq(mismatch, 0.4, 1.1) + offsets
    assert_solves(free, z[-64:])
    assert_agree(free.modes(z), free.modes(z, "eigh"))


def test_the_wrong_number_of_factors_never_reaches_compiled_code():
    with pytest.raises(ValueError, match="6 factors for 5 parts"):
        paper_beam().decoder().solver.attempt(scenarios(8, 6))


def solve_and_differentiate(z):
    z = z.clone().requires_grad_()
    frequencies, shapes = paper_beam().modes(z)
    return frequencies, shapes, *torch.autograd.grad(frequencies.sum() + shapes.sum(), z)


def test_threads_change_no_bit(monkeypatch):
    z = scenarios(1003, 5)
    monkeypatch.setattr(rayleigh, "WORK_PER_CHUNK", 100)
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        results.append(solve_and_differentiate(z))
    assert_close(*results, rtol=0, atol=0)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_use_threads_too(monkeypatch):
    monkeypatch.setattr(rayleigh, "WORK_PER_CHUNK", 100)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    solver, z = paper_beam().decoder().solver, scenarios(200, 5)
    expected = solver(z).shapes.numpy()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: np.testing.assert_equal(solver(z).shapes.numpy(), expected),
        daemon=True,
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.slow
def test_a_new_process_imports_numba_late_and_compiles_nothing():
    paper_beam().modes(scenarios(8, 5))
    script = """
import sys, torch
from copula_vae.physics.paper_beam import paper_beam
healthy = paper_beam().healthy_modes()
assert "numba" not in sys.modules
assert paper_beam().modes(torch.ones(8, 5).double()).frequencies.allclose(healthy.frequencies)
assert "numba.np.linalg" not in sys.modules  # part of the compiler's set-up
"""
    environment = os.environ | {"COPULA_VAE_SOLVER": "auto"}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


def double(x):
    x[0] *= 2


def run_double():
    """Compiles or loads `double`, checks it, and says whether it came from the cache."""
    kernel, x = cache.compiled(double), np.ones(1)
    kernel(x)
    assert x[0] == 2
    return bool(kernel.stats.cache_hits)


def test_the_cache_misses_when_stale_and_mends_when_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    assert [run_double(), run_double()] == [False, True]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:20])
    assert [run_double(), run_double()] == [False, True]
    monkeypatch.setattr(cache, "_digest", lambda function: "another version")
    assert not run_double()


def test_kernels_run_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    assert [run_double(), run_double()] == [False, False]
