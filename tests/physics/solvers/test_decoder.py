"""What the decoder promises, whichever solver it takes."""

import copy
import pickle

import numpy as np
import pytest
import scipy.linalg
import torch
from numpy.testing import assert_allclose
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close

from copula_vae.errors import InputError
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.solvers import dense as dense_solver

either_solver = pytest.mark.parametrize("solver", ["auto", "eigh"])

BEARINGS = [
    {"x": 0, "type": "spring", "vertical": 2e6, "rotational": 3e5},
    {"x": 6, "type": "pinned"},
    {"x": 10, "type": "fixed"},
]
# A clamp in the middle leaves two equal, unconnected spans: every healthy eigenvalue is double.
TWINS = [{"x": 0, "type": "pinned"}, {"x": 5, "type": "fixed"}, {"x": 10, "type": "pinned"}]


def factors(*shape):
    return 0.5 + 0.5 * torch.rand(*shape, dtype=torch.float64)


@either_solver
def test_modes_match_scipy_with_their_mass_normalisation(beam, solver):
    bridge = beam(supports=BEARINGS, zones=[1, 3, 6, 9], masses=[{"x": 4, "kg": 50}])
    system, z = bridge.system.varying(["zone 1", "zone 2", "zone 3"], np.ones(3)), factors(9, 3)
    free, terms = np.ix_(system.free, system.free), system.stiffness
    for row, frequencies, shapes in zip(z.tolist(), *bridge.modes(z, solver), strict=True):
        stiffness = terms._replace(value=terms.value * np.append(row, 1)[terms.part])
        matrices = (part.dense(system.size)[free] for part in (stiffness, system.mass))
        values, vectors = scipy.linalg.eigh(*matrices)
        expected = (system.readout[:, system.free] @ vectors[:, :4]).T
        expected *= np.sign(expected[range(4), abs(expected).argmax(1)])[:, None]
        assert_allclose(frequencies, np.sqrt(values[:4]) / (2 * np.pi), rtol=1e-8)
        assert_allclose(shapes, expected, atol=1e-5 * abs(expected).max())


@either_solver
@pytest.mark.parametrize("keys", [{"elements": 5}, {"supports": BEARINGS, "zones": [1, 3, 6, 9]}])
def test_gradients_match_finite_differences(beam, keys, solver):
    bridge = beam(sensors=[1.9, 4.3, {"x": 8.2, "type": "rotation"}], modes=3, changes=[], **keys)
    z = factors(9, bridge.n_zones).requires_grad_()
    assert torch.autograd.gradcheck(bridge.decoder(solver), z, eps=1e-5, atol=2e-6, rtol=1e-4)


@either_solver
def test_tied_eigenvalues_give_right_frequencies_and_finite_gradients(beam, solver):
    bridge = beam(supports=TWINS, zones=2, modes=2, rotary_inertia=False, elements=24)
    z = torch.ones(8, 2, dtype=torch.float64, requires_grad=True)
    frequencies, shapes = bridge.modes(z, solver)
    propped = 3.926602**2 / 5**2 * np.sqrt(210e9 * 8.33e-6 / (7850 * 0.005)) / (2 * np.pi)
    assert_allclose(frequencies.detach(), propped, rtol=1e-4)
    assert torch.autograd.grad(shapes.sum(), z, retain_graph=True)[0].isfinite().all()
    # f ∝ √z in each span, so the pair's sum has this gradient whichever basis was chosen.
    assert_allclose(torch.autograd.grad(frequencies.sum(), z)[0], propped / 2, rtol=1e-4)


def test_a_tie_among_discarded_modes_leaves_the_gradient_exact():
    matrix = torch.diag(torch.tensor([3.0, 2, 1, 1], dtype=torch.float64)).requires_grad_()

    def kept(matrix):
        values, vectors = dense_solver.LargestEigenpairs.apply((matrix + matrix.T) / 2, 2)
        return vectors * values @ vectors.T

    assert torch.autograd.gradcheck(kept, matrix)


@either_solver
def test_the_first_of_two_equal_peaks_is_positive(solver):
    shapes = paper_beam(10, sensors="vertical").modes(torch.ones(8, 10).double(), solver).shapes
    sines = np.sin(np.outer(range(1, 6), range(1, 10)) * np.pi / 10)
    sines[2] *= -1  # the third mode's one peak is at mid-span
    sines /= abs(sines).max(1, keepdims=True)
    assert_allclose(shapes[0] / shapes[0].abs().amax(-1, keepdim=True), sines, atol=1e-6)


@either_solver
@pytest.mark.parametrize("batch", [(), (0,), (1,), (13,), (3, 2, 4)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_any_batch_keeps_its_shape_and_dtype(solver, batch, dtype):
    frequencies, shapes = paper_beam().modes(factors(*batch, 5).to(dtype), solver)
    assert (frequencies.shape, shapes.shape) == ((*batch, 5), (*batch, 5, 10))
    assert frequencies.dtype == shapes.dtype == dtype
    assert frequencies.is_contiguous()
    assert shapes.is_contiguous()


@either_solver
def test_strided_factors_are_read_as_they_are(solver):
    decoder, z = paper_beam().decoder(solver), factors(5, 40).T[::2]
    assert_close(decoder(z), decoder(z.contiguous()))


@either_solver
def test_a_nan_spoils_its_own_scenario_alone(solver):
    decoder, z = paper_beam().decoder(solver), factors(16, 5)
    expected = decoder(z)
    z[3, 2] = expected.frequencies[3] = expected.shapes[3] = torch.nan
    assert_close(decoder(z), expected, equal_nan=True, atol=1e-6, rtol=1e-6)


def test_eigh_gives_the_same_in_chunks(monkeypatch):
    decoder, z = paper_beam().decoder("eigh"), factors(10, 5)
    whole = decoder(z)
    monkeypatch.setattr(dense_solver, "MATRICES_PER_CALL", 3)
    assert_close(decoder(z), whole)


def test_both_passes_stay_on_another_device():
    z = torch.empty(64, 5, device="meta", requires_grad=True)  # any host read would raise
    frequencies, shapes = paper_beam().modes(z)
    (frequencies.sum() + shapes.sum()).backward()
    assert {frequencies.device.type, shapes.device.type, z.grad.device.type} == {"meta"}


def test_fake_tensors_never_reach_compiled_code():
    decoder = paper_beam().decoder()
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert decoder(torch.empty(64, 5)).shapes.shape == (64, 5, 10)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_cuda_agrees_with_the_cpu():
    bridge, z = paper_beam(), factors(40_000, 5)
    assert_close(bridge.modes(z.cuda()), bridge.modes(z), check_device=False, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_used_bridge_and_decoder_can_be_copied(clone):
    bridge, z = paper_beam(), factors(16, 5)
    decoder = bridge.decoder()
    assert_close(bridge.modes(z), clone(bridge).modes(z))
    assert_close(decoder(z), clone(decoder)(z))
    assert not decoder.state_dict()


def test_the_environment_can_force_eigh(monkeypatch):
    z = factors(16, 5)
    reference = paper_beam().decoder("eigh")(z).shapes
    monkeypatch.delenv("COPULA_VAE_SOLVER", raising=False)
    assert not paper_beam().decoder()(z).shapes.equal(reference)
    monkeypatch.setenv("COPULA_VAE_SOLVER", "eigh")
    assert paper_beam().decoder()(z).shapes.equal(reference)


def test_an_unknown_solver_is_refused_by_the_name_it_came_under(monkeypatch):
    with pytest.raises(InputError, match="solver=lapack"):
        paper_beam().decoder("lapack")
    monkeypatch.setenv("COPULA_VAE_SOLVER", "lapack")
    with pytest.raises(InputError, match="COPULA_VAE_SOLVER=lapack"):
        paper_beam().decoder()
