from pathlib import Path

import numpy as np
import pytest

from copula_vae import Bridge, InputError, read_measurements

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="session")
def make_bridge():
    """A simply supported girder with modes near 4.4, 17.7 and 39.7 Hz, changed as asked."""

    def make(**changes):
        return Bridge.from_dict(
            {
                "length": 24,
                "section": {"E": 35e9, "I": 0.6, "A": 3.2, "density": 2500},
                "rotary_inertia": False,
                "supports": [{"x": 0, "type": "pinned"}, {"x": 24, "type": "pinned"}],
                "zones": 4,
                "sensors": [4.5, {"name": "A2", "x": 12}, 18],
                "modes": 2,
                "noise": {"frequency": 0.005, "shape": 0.02},
                **changes,
            }
        )

    return make


@pytest.fixture(scope="session")
def bridge(make_bridge):
    return make_bridge()


@pytest.fixture
def read(tmp_path, bridge):
    """Save text or bytes, and read them as measurements."""

    def read(content, name="modes.csv", bridge=bridge, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_measurements(path, bridge, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which content is refused."""

    def refusal(content, name="modes.csv", **options):
        with pytest.raises(InputError) as caught:
            read(content, name, **options)
        assert name in str(caught.value)
        return str(caught.value)

    return refusal


@pytest.fixture(scope="session")
def two_span():
    return Bridge.from_file(EXAMPLES / "two_span.yaml")


@pytest.fixture(scope="session")
def today():
    """The example survey's frequencies (4,), shapes (4, 10) and sensor positions (10,)."""
    path = EXAMPLES / "two_span_today.csv"
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(2, 13))
    headings = path.read_text().splitlines()[0].split(",")[3:]
    return values[:, 0], values[:, 1:], np.array([float(heading[2:]) for heading in headings])
