"""The simply supported steel beam of Fernandez-Navamuel et al., with one element per zone."""

from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge

LENGTH = 10.0  # m


def paper_beam(
    n_elements: int = 5,
    n_modes: int = 5,
    sensors: str = "nodal",
    frequency_noise: float = 0.025,
    shape_noise: float = 0.05,
    prior: str = "uniform",
    prior_lower: float = 0.5,
) -> Bridge:
    """The paper's beam.

    Args:
        n_elements: Elements, each of which is one zone.
        n_modes: Modes that are measured.
        sensors: `vertical` reads displacement at inner nodes; `nodal` adds rotation at every node.
        frequency_noise: The sd, as a share of the frequency.
        shape_noise: The sd, as a share of the largest reading.
        prior: `uniform` or `sparse`.
        prior_lower: The least factor of a zone.
    """
    if sensors not in ("nodal", "vertical"):
        raise InputError(f"sensors={sensors} is not a layout. Use nodal or vertical.")
    nodes = [LENGTH * i / n_elements for i in range(n_elements + 1)]
    rotations = [{"x": x, "type": "rotation"} for x in nodes] if sensors == "nodal" else []
    return Bridge.from_dict(
        {
            "name": "The paper's beam",
            "length": LENGTH,
            "section": {"E": 210e9, "I": 8.33e-6, "A": 0.005, "density": 7850},
            "supports": [{"x": 0, "type": "pinned"}, {"x": LENGTH, "type": "pinned"}],
            "zones": n_elements,
            "elements": n_elements,
            "sensors": [*nodes[1:-1], *rotations],
            "modes": n_modes,
            "noise": {"frequency": frequency_noise, "shape": shape_noise},
            "prior": {"type": prior, "lower": prior_lower},
        },
        version=1,  # zones alone, and no floor on the noise
    )
