import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import copula_vae as cv

NOISE = {"frequency": 0.01, "shape": 0.02}


def imported(sensors=(1,), modes=3, changes="none", **matrices):
    keys = {"sensors": sensors, "modes": modes, "noise": NOISE, "changes": changes}
    return cv.Bridge.from_dict({"matrices": matrices} | keys)


def springs(stiffness):
    """The matrix of a chain of springs between two walls."""
    return sparse.diags_array(
        [stiffness[:-1] + stiffness[1:], -stiffness[1:-1], -stiffness[1:-1]], offsets=[0, 1, -1]
    )


def as_matrices(bridge):
    """A beam's keys for `matrices`, before its pinned ends are held."""
    system = bridge.system

    def part(name):
        terms = system.stiffness
        return terms.select(terms.part == system.parts.index(name)).dense(system.size)

    zones = [part(zone.name) for zone in bridge.zones]
    return {"stiffness": sum(zones), "mass": system.own_mass.dense(system.size), "zones": zones}


@pytest.mark.parametrize("size", [5, 12, 41])
def test_modes_with_massless_dofs_match_scipy(size, assert_modes):
    rng = np.random.default_rng(size)
    stiffness, zone = rng.uniform(1e7, 3e7, size + 1), rng.integers(4, size=size + 1)
    zone[:3] = range(3)
    mass = rng.uniform(500, 900, size) * (np.arange(size) % 3 != 1)
    zones = [springs(stiffness * (zone == k)) for k in range(3)]
    bridge = imported(range(1, size + 1), stiffness=springs(stiffness), mass=mass, zones=zones)
    z = rng.uniform(0.2, 1, (8, 3))
    for factors, *ours in zip(z, *bridge.modes(z), strict=True):
        damaged = springs(stiffness * np.append(factors, 1)[zone]).toarray()
        flexibility, shapes = linalg.eigh(np.diag(mass), damaged)
        theirs = flexibility[:-4:-1] ** -0.5 / (2 * np.pi), shapes.T[:-4:-1]
        assert_modes(ours, theirs, 1e-4, 0.99999)


def test_a_beam_as_matrices_has_the_beams_bearings(beam):
    """The spring of a seized bearing is the structure's own stiffness there: 3EI/L on a beam."""
    girder = beam(elements=10, sensors=[2, 5, 7], changes="bearing", modes=3)
    held = {"held": [1, 21], "bearings": [[2], [22]]}
    bridge = imported([5, 11, 15], changes="bearing", **as_matrices(girder) | held)
    state = torch.tensor([1, 0.7, 1, 1, 0.9, 0.6, 0.1], dtype=torch.float64)
    torch.testing.assert_close(bridge.modes_at(state, "eigh"), girder.modes_at(state, "eigh"))


def test_dofs_with_empty_rows_are_held(beam):
    keys = as_matrices(beam(elements=10))
    kept = np.diag(~np.isin(np.arange(22), [0, 20])).astype(float)
    emptied = {key: kept @ np.array(value) @ kept for key, value in keys.items()}
    listed = imported([5, 11], held=[1, 21], **keys)
    torch.testing.assert_close(imported([5, 11], **emptied).healthy_modes(), listed.healthy_modes())


@pytest.mark.parametrize("hint", ["directions", "consistent mass", "lumped mass"])
def test_probes_are_the_free_translations(beam, hint):
    keys = as_matrices(beam(elements=10)) | {"held": [1, 21]}
    if hint == "directions":
        keys["directions"] = [3, 5] * 11
    elif hint == "lumped mass":
        keys["mass"] = [40.0, 0, 1, 0] * 5 + [40, 0]
    structure = imported([5], **keys).structure
    assert [probe.dof for probe in structure.probes("displacement")] == list(range(3, 21, 2))
    assert len(structure.probes("rotation")) == (11 if hint == "directions" else 0)


def test_a_model_file_holds_the_matrices(untrained, tmp_path):
    np.savez(tmp_path / "a.npz", K=[[3e7, -1e7], [-1e7, 1e7]], M=[900, 700], Z=[[2e7, 0], [0, 0]])
    bridge = imported(modes=2, file=tmp_path / "a.npz", stiffness="K", mass="M", zones=["Z"])
    untrained(bridge).save(tmp_path / "model.pt")
    (tmp_path / "a.npz").unlink()
    assert "a.npz" not in str(torch.load(tmp_path / "model.pt", weights_only=True))
    assert cv.load(tmp_path / "model.pt").bridge == bridge


def test_a_large_model_stays_sparse():
    size = 100_000
    zones = [springs(1e9 * (np.arange(size + 1) // 25_000 == k)) for k in range(4)]
    keys = {"stiffness": springs(np.full(size + 1, 1e9)), "mass": np.ones(size), "zones": zones}
    tracemalloc.start()
    bridge = imported(range(100, size, 200), **keys)
    probes = bridge.structure.probes("displacement")
    readout = bridge.structure.assemble(probes, 3).readout
    assert cv.Bridge.from_dict(bridge.to_dict()) == bridge
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert readout.shape == (1000, size)
    assert peak < 150e6


def test_the_footbridge_has_the_frequencies_of_its_authors_model(measured_data):
    bridge = cv.Bridge.from_file(measured_data / "footbridge" / "bridge.yaml")
    frequencies = bridge.modes([1.0] * 17, "eigh").frequencies
    assert_allclose(frequencies, [4.660, 4.875, 6.654, 9.901, 11.381], atol=6e-4)


@pytest.mark.slow
def test_reading_a_beam_imports_no_sparse_matrices(reference):
    code = (
        "import sys, copula_vae as cv; cv.Bridge.from_file(sys.argv[1]).healthy_modes();"
        "sys.exit('scipy.sparse' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, reference / "two_span.yaml"], check=True)
