"""The one place where pictures ask which kind of structure they have."""

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.deck import Deck
from copula_vae.physics.structures.matrices import Matrices
from copula_vae.reporting.views.elevation import Elevation
from copula_vae.reporting.views.frame import Frame
from copula_vae.reporting.views.plan import Plan
from copula_vae.reporting.views.view import View


def view_of(bridge: Bridge) -> View:
    structure = bridge.structure
    if bridge.zones != structure.zones:  # a user's own zones have no place on its drawing
        return View(bridge)
    match structure:
        case Deck():
            return Plan(bridge, structure)
        case Beam():
            return Elevation(bridge, structure)
        case Matrices(points=points) if points is not None and (points != points[0]).any():
            return Frame(bridge, structure, points)
        case _:
            return View(bridge)
