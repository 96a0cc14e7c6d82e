"""Eigen-solves against batched `torch.linalg.eigh`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from harness import Setup, best_times, table
from torch import Tensor

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.physics.solvers.decoder import Decoder

BATCH = 16_384  # as in simulation
TRAINING_BATCH = 512
EIGH_ENTRIES = 2**23  # eigh's time per matrix is level long before its batch is this large


def bridges() -> dict[str, Bridge]:
    ten = paper_beam(10, sensors="vertical")
    fine = ten.to_dict() | {"elements": 80}
    spans = {
        "supports": [{"x": x, "type": "pinned"} for x in range(0, 11, 2)],
        "modes": 10,
        "noise": {"frequency": 0.025, "shape": 0.05},
        "sensors": [x - 0.4 for x in range(1, 10)],
    }
    return {
        "5 elements": paper_beam(5),
        "10 elements": ten,
        "80 elements, 10 zones": Bridge.from_dict(fine),
        "the same on 5 spans, 10 modes": Bridge.from_dict(fine | spans),
    }


def run(setup: Setup) -> Iterator[str]:
    torch.manual_seed(0)
    counts, patience = sorted({1, setup.threads}), setup.size(12, 0)
    speed, rest = [], []
    for name, bridge in bridges().items():
        z = bridge.joint_prior.sample(setup.size(BATCH, 32))
        decoder, reference, matrices = bridge.decoder(), bridge.decoder("eigh"), prebuilt(bridge, z)
        solves = partial(torch.linalg.eigh, matrices), partial(decoder, z)
        works = [partial(on_threads, threads, solve) for threads in counts for solve in solves]
        each = np.reshape(best_times(works, patience), (-1, 2)) / (len(matrices), len(z)) * 1e6
        for threads, (theirs, ours) in zip(counts, each, strict=True):
            speed.append((name, threads, theirs, ours, theirs / ours, each[0, 1] / ours))

        z = z[:TRAINING_BATCH]
        theirs, both = best_times([partial(both_passes, d, z) for d in (reference, decoder)], 0)
        errors = (f"{error:.0e}" for error in largest_errors(decoder, reference, z))
        rest.append((name, theirs / len(z) * 1e6, both / len(z) * 1e6, theirs / both, *errors))

    times = "eigh (µs)", "ours (µs)", "times faster"
    yield table(("forward solve", "threads", *times, "gain from threads"), speed)
    yield table(("forward and backward", *times, "frequency error", "shape error"), rest)


def on_threads(threads: int, work: Callable[[], object]) -> None:
    torch.set_num_threads(threads)
    work()


def prebuilt(bridge: Bridge, z: Tensor) -> Tensor:
    """C⁻¹K(z)C⁻ᵀ with M = CCᵀ, for the first scenarios: all that `eigh` needs."""
    system = bridge.decoder().solver.task.system
    free, terms = np.ix_(system.free, system.free), system.stiffness
    parts = [terms.select(terms.part == k).dense(system.size)[free] for k in range(bridge.n_zones)]
    inverse = np.linalg.inv(np.linalg.cholesky(system.mass.dense(system.size)[free]))
    parts = inverse @ np.array(parts) @ inverse.T
    return torch.tensordot(z[: EIGH_ENTRIES // parts[0].size], torch.from_numpy(parts), 1)


def both_passes(decoder: Decoder, z: Tensor) -> None:
    frequencies, shapes = decoder(z.clone().requires_grad_())
    (frequencies.sum() + shapes.sum()).backward()


def largest_errors(decoder: Decoder, reference: Decoder, z: Tensor) -> tuple[float, float]:
    """As shares of the frequency, and of the shape's peak."""
    ours, exact = decoder(z), reference(z)
    shape = (ours.shapes - exact.shapes).abs().amax(-1) / exact.shapes.abs().amax(-1)
    return float((ours.frequencies / exact.frequencies - 1).abs().max()), float(shape.max())
