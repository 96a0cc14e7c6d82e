"""Reduced solves against SciPy's shift-invert `eigsh` and OpenSees, on one thread."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from harness import Setup, best_times, table, timed
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits

from copula_vae import Bridge
from copula_vae.physics.solvers.pencil import Pencil
from copula_vae.physics.structures.system import System

ROOT = Path(__file__).parents[1]
DECK = ROOT / "tests/reference/deck/bridge.yaml"
FOOTBRIDGE = ROOT.parent / "shared/data/footbridge/bridge.yaml"
BATCH, TRAINING_BATCH, CHECKED = 2048, 512, 200
DAMAGED, LOWEST = 0.25, 0.3  # each zone's chance, and the least factor that it then has

# Takes the zones' factors, and builds the model. What it returns gives the frequencies, in Hz.
Peer = Callable[[np.ndarray], Callable[[], np.ndarray]]


def run(setup: Setup) -> Iterator[str]:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    threadpool_limits(1)
    bridges = {"deck": Bridge.from_file(DECK)}
    if FOOTBRIDGE.exists():
        bridges["footbridge"] = Bridge.from_file(FOOTBRIDGE)
    else:
        yield "The footbridge is left out: it needs ../shared/data/footbridge."
    speed, costs = [], []
    for name, bridge in bridges.items():
        reduction, building = timed(lambda bridge=bridge: bridge.reduction)
        chance, depth = torch.rand(2, setup.size(BATCH, 16), bridge.n_zones, dtype=torch.float64)
        z = torch.where(chance < DAMAGED, LOWEST + (1 - LOWEST) * depth, 1)
        peers = {"eigsh": partial(shift_invert, bridge, Pencil(zones_alone(bridge)))}
        if name == "deck" and find_spec("openseespy"):
            peers["OpenSees"] = partial(opensees_deck, bridge)
        speed += [(name, key, *race(bridge, peer, z, setup)) for key, peer in peers.items()]
        size = reduction.dofs, reduction.system.size
        costs.append((name, *size, building, *own_times(bridge, setup)))
    header = "theirs (µs)", "ours (µs)", "times faster", "largest frequency difference"
    yield table(("bridge", "peer", *header), speed)
    header = "forward (µs)", "on eigh", "forward and backward (µs)", "on eigh"
    yield table(("bridge", "dofs", "vectors", "building (s)", *header), costs)
    yield from (f"The {name}: {bridge.solver_note}" for name, bridge in bridges.items())


def race(bridge: Bridge, peer: Peer, z: torch.Tensor, setup: Setup) -> tuple[object, ...]:
    """The peer is timed on its eigen-solve alone, and ours on the whole of `bridge.modes`."""
    rows = z[: setup.size(CHECKED, 2)].numpy()
    frequencies, seconds = zip(*(timed(peer(row)) for row in rows), strict=True)
    difference = abs(bridge.modes(z).frequencies[: len(rows)].numpy() / frequencies - 1).max()
    theirs = float(np.median(seconds))
    ours = best_times([partial(bridge.modes, z)], setup.size(2, 0))[0] / len(z)
    return theirs * 1e6, ours * 1e6, theirs / ours, f"{difference:.0e}"


def own_times(bridge: Bridge, setup: Setup) -> list[float]:
    """Microseconds a solve, on draws of all the unknowns from their prior."""
    states = bridge.joint_prior.sample(setup.size(TRAINING_BATCH, 8))

    def both_passes(solver: str) -> None:
        frequencies, shapes = bridge.modes_at(states.clone().requires_grad_(), solver)
        (frequencies.sum() + shapes.sum()).backward()

    passes = partial(bridge.modes_at, states), both_passes
    works = [partial(work, solver) for work in passes for solver in ("auto", "eigh")]
    return [seconds / len(states) * 1e6 for seconds in best_times(works, 0)]


def zones_alone(bridge: Bridge) -> System:
    return bridge.system.varying([zone.name for zone in bridge.zones], np.ones(bridge.n_zones))


def shift_invert(bridge: Bridge, pencil: Pencil, z: np.ndarray) -> Callable[[], np.ndarray]:
    stiffness, mass = pencil.stiffness(z), pencil.mass(z)
    return lambda: hertz(eigsh(stiffness, bridge.n_modes, mass, sigma=0)[0])


def opensees_deck(bridge: Bridge, z: np.ndarray) -> Callable[[], np.ndarray]:
    """The reference deck as a grillage on our mesh, with OpenSees's default eigen-solver."""
    import openseespy.opensees as ops

    deck = bridge.structure
    x, section = deck.nodes(bridge.n_modes), deck.sections[0]
    tags = np.arange(len(deck.girders) * len(x)).reshape(-1, len(x)).tolist()
    middles, widths = (x[:-1] + x[1:]) / 2, np.convolve(np.diff(x), [0.5, 0.5])
    zone = deck.zone_at(middles)
    ops.wipe()
    ops.model("basic", "-ndm", 3, "-ndf", 6)
    ops.geomTransf("Linear", 1, 0.0, 0.0, 1.0)

    def member(ends: tuple[int, int], bending: float, torsion: float) -> None:
        properties = 1.0, section.E, float(section.at(0).G), torsion, bending, 1.0
        ops.element("elasticBeamColumn", len(ops.getEleTags()), *ends, *properties, 1)

    for y, line, factors in zip(deck.girders, tags, z.reshape(len(tags), -1), strict=True):
        for at, tag in zip(x.tolist(), line, strict=True):
            ops.node(tag, at, float(y), 0.0)
            ops.fix(tag, 1, 1, int(tag in (line[0], line[-1])), 0, 0, 1)
        for tag, width in zip(line, widths.tolist(), strict=True):
            ops.mass(tag, 0.0, 0.0, section.density * section.A * width, 0.0, 0.0, 0.0)
        for ends, factor in zip(pairwise(line), factors[zone].tolist(), strict=True):
            member(ends, factor * section.I, section.J)
    for left, right in pairwise(tags):
        for *ends, width in zip(left, right, widths.tolist(), strict=True):
            member(ends, deck.slab.I * width, deck.slab.J * width)
    return lambda: hertz(ops.eigen(bridge.n_modes))


def hertz(eigenvalues: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sort(eigenvalues)) / (2 * np.pi)
