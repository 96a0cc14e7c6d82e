import numpy as np
import pytest


@pytest.fixture
def ops(needs):
    """OpenSeesPy, with no model in it."""
    pytest.importorskip("openseespy", reason="OpenSeesPy is installed on x86-64 Linux alone")
    ops = needs.module("openseespy.opensees", install="libblas3 liblapack3 libquadmath0")
    ops.wipe()
    yield ops
    ops.wipe()


@pytest.fixture
def opensees_modes(ops):
    """Solves the model in OpenSees: frequencies, and shapes at these (node, dof) pairs."""

    def solve(count, places):
        ops.constraints("Transformation")
        frequencies = np.sqrt(ops.eigen(count)) / (2 * np.pi)
        shapes = [[ops.nodeEigenvector(n, m + 1, dof) for n, dof in places] for m in range(count)]
        return frequencies, np.array(shapes)

    return solve


@pytest.fixture(scope="session")
def assert_modes():
    def check(ours, theirs, rtol, mac):
        frequencies, a = (np.asarray(part) for part in ours)
        np.testing.assert_allclose(frequencies, theirs[0], rtol=rtol)
        b = theirs[1]
        assert ((a * b).sum(-1) ** 2 / ((a * a).sum(-1) * (b * b).sum(-1))).min() > mac

    return check
