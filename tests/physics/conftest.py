import pytest

from copula_vae.physics.bridge import Bridge


@pytest.fixture(scope="session")
def beam():
    """Builds a 10 m simply supported steel beam, with any keys of its bridge file replaced."""

    def build(**keys):
        return Bridge.from_dict(
            {
                "length": 10,
                "section": {"E": 210e9, "I": 8.33e-6, "A": 0.005, "density": 7850},
                "supports": [{"x": 0, "type": "pinned"}, {"x": 10, "type": "pinned"}],
                "zones": 5,
                "sensors": [0.7, 1.9, 3.1, 4.3, 5.6, 6.9, 8.2, 9.4],
                "modes": 4,
                "noise": {"frequency": 0.01, "shape": 0.03},
            }
            | keys
        )

    return build
