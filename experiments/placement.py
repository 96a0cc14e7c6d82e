"""`check` and `place` against real diagnoses of simulated surveys: `make placement`."""

from argparse import ArgumentParser
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import torch
from scipy.stats import qmc

import copula_vae as cv
from copula_vae.fieldwork.planning.placement.candidates import all_over
from copula_vae.fieldwork.planning.placement.criterion import Criterion
from copula_vae.fieldwork.planning.placement.plan import equipped
from copula_vae.fieldwork.planning.response import expected
from copula_vae.inference.diagnosis.model_error import MODEL_ERROR
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.unknowns.unknown import PLACES

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
NOISE = {"frequency": 0.005, "shape": 0.02}
ESS_FOR_MEANS, ESS_FOR_CALLS = 50, 200  # a call near a probability of 0.5 needs more draws


def plain_beam() -> cv.Bridge:
    keys = {
        "length": 24,
        "section": {"E": 35e9, "I": 0.6, "A": 3.2, "density": 2500},
        "supports": [{"x": x, "type": "pinned"} for x in (0, 24)],
        "zones": 6,
    }
    return cv.Bridge.from_dict(keys | {"sensors": [4, 8, 12, 16, 20], "modes": 3, "noise": NOISE})


def two_spans() -> cv.Bridge:
    keys = cv.Bridge.from_file(REFERENCE / "events" / "bridge.yaml").to_dict()
    return cv.Bridge.from_dict(keys | {"sensors": [5, 10, 15, 26, 32, 38]})


def truss(panels: int = 6) -> cv.Bridge:
    """A plane Warren truss with panels of 5 m, as matrices. Each panel is a zone."""
    nodes = np.array([(2.5 * i, 4.0 * (i % 2)) for i in range(2 * panels + 1)])
    zones = np.zeros((panels, nodes.size, nodes.size))
    for a, b in ((a, a + step) for step in (1, 2) for a in range(len(nodes) - step)):
        along = nodes[b] - nodes[a]
        stretch = np.zeros(nodes.shape)
        stretch[[a, b]] = -along, along
        zones[a // 2] += 2e9 / np.linalg.norm(along) ** 3 * np.outer(stretch, stretch)
    masses = np.repeat(np.where(nodes[:, 1] > 0, 1500.0, 9000.0), 2)
    matrices = {
        "stiffness": zones.sum(0),
        "mass": np.diag(masses),
        "zones": list(zones),
        "held": [1, 2, nodes.size],
        "directions": [1, 3] * len(nodes),
    }
    lower_chord = [4 * node + 2 for node in range(1, panels)]  # vertical
    return cv.Bridge.from_dict(
        {"matrices": matrices, "sensors": lower_chord, "modes": 4, "noise": NOISE}
    )


# Each has evenly spaced sensors of its own.
BRIDGES = {
    "beam": plain_beam,
    "two-span": two_spans,
    "truss": truss,
    "deck": lambda: cv.Bridge.from_file(REFERENCE / "deck" / "bridge.yaml"),
}


def surveys(bridge: cv.Bridge, states: torch.Tensor, errors=(1.0, 1.0)) -> cv.Measurements:
    """`errors` are factors on the frequencies and on the readings."""
    frequencies, shapes = NoiseModel(bridge).observe(bridge.modes_at(states))[:2]
    return cv.from_arrays((errors[0] * frequencies).numpy(), (errors[1] * shapes).numpy(), bridge)


def built_otherwise(bridge: cv.Bridge, states: torch.Tensor) -> torch.Tensor:
    """The same changes, on one bridge that differs from its file as the priors expect."""
    states = states.clone()
    for j, unknown in enumerate(bridge.unknowns):
        if unknown.as_built:
            built = unknown.as_built.icdf(torch.rand(()))
            states[..., j] = unknown.effect.after(built, states[..., j])
    return states


def drawing_errors(bridge: cv.Bridge) -> tuple[torch.Tensor, torch.Tensor]:
    """One bridge's errors in each frequency, by shear and in each sensor's gain, as factors."""
    model = bridge.healthy_modes().frequencies
    shear = MODEL_ERROR.shear * torch.randn(()).abs() * model / model[-1]
    own = MODEL_ERROR.frequency * torch.randn(len(model))
    return 1 + own - shear, 1 + MODEL_ERROR.gain * torch.randn(len(bridge.sensors))


def promises(bridge: cv.Bridge, n_baseline: int, count: int) -> str:
    """How often the losses that `check` states are found and placed, each on a new bridge."""
    sizes = cv.detectability(bridge, baseline_surveys=n_baseline).smallest
    places = [j for j, unknown in enumerate(bridge.unknowns) if unknown.kind in PLACES]
    tried = np.array([j for j in places if np.isfinite(sizes[j])])
    changes = bridge.unchanged_state.repeat(n_baseline + len(tried), 1)
    changes[n_baseline + np.arange(len(tried)), tried] -= torch.from_numpy(sizes[tried])
    right = []
    for seed in range(-(-count // len(tried))):
        states = built_otherwise(bridge, changes)
        errors = drawing_errors(bridge)
        baseline = surveys(bridge, states[:n_baseline], errors) if n_baseline else None
        later = surveys(bridge, states[n_baseline:], errors)
        found = cv.diagnose(bridge, later, baseline=baseline, ess=ESS_FOR_CALLS, seed=seed)
        called = np.hstack([found.p_damaged, found.changes.p_changed])[:, places] > 0.5
        right.append((called == (tried[:, None] == places)).all(1))
    right, is_zone = np.array(right), tried < bridge.n_zones
    zones, supports = (f"{r.sum()} of {r.size}" for r in (right[:, is_zone], right[:, ~is_zone]))
    stated = f"{sizes[tried].min():.0%} to {sizes[tried].max():.0%}"
    return f"{n_baseline} | {stated} | {zones} | {supports} | {right.mean():.0%}"


def effective_independence(bridge: cv.Bridge, places: list[cv.Sensor], count: int) -> list[int]:
    """Kammer's method: drop, in turn, the place that adds least to the shapes' independence."""
    shapes = replace(bridge, sensors=tuple(places)).healthy_modes().shapes.numpy().T
    left = list(range(len(places)))
    while len(left) > count:
        del left[(np.linalg.qr(shapes[left]).Q ** 2).sum(1).argmin()]
    return left


def posterior_error(bridge: cv.Bridge, sensors, states: torch.Tensor) -> tuple[float, float]:
    """The zones' root-mean-square error, and the same from the posterior's own variance.

    The two have one expectation, as `states` are from the prior, and the second varies less. One
    baseline survey's noise is added to each survey, so that no layout has a lucky baseline.
    """
    torch.manual_seed(0)
    bridge = equipped(bridge, tuple(sensors))
    # Every layout gets the same bridges, and sensors that read true.
    states = torch.cat(
        [states, bridge.unchanged_state[states.shape[1] :].expand(len(states), -1)], 1
    )
    exact = cv.from_arrays(*(part.numpy() for part in bridge.healthy_modes()), bridge)
    found = cv.diagnose(
        bridge, surveys(expected(bridge, 1).bridge, states), baseline=exact, ess=ESS_FOR_MEANS
    )
    misses = found.mean - states[:, : bridge.n_zones].numpy()
    return float((misses**2).mean() ** 0.5), float((found.sd**2).mean() ** 0.5)


def layouts(bridge: cv.Bridge, n_states: int, n_random: int) -> str:
    places, count, rng = all_over(bridge), len(bridge.sensors), np.random.default_rng(0)
    uniform = qmc.LatinHypercube(len(bridge.unknowns), seed=0).random(n_states)
    on_structure = [bool(unknown.parts) for unknown in bridge.unknowns]
    states = bridge.joint_prior.icdf(torch.from_numpy(uniform))[:, on_structure]
    picks = [effective_independence(bridge, places, count)]
    picks += [rng.permutation(len(places))[:count] for _ in range(n_random)]
    tried = [cv.place(bridge, count).bridge.sensors, bridge.sensors]
    tried += [[places[i] for i in pick] for pick in picks]
    errors = 100 * np.array([posterior_error(bridge, sensors, states) for sensors in tried])
    shown = *errors[:3], np.median(errors[3:], 0)
    cells = " | ".join(f"{error:.2f} ({spread:.2f})" for error, spread in shown)
    return f"{count} | {cells} | {'{} ({})'.format(*(errors[3:] > errors[0]).sum(0))} of {n_random}"


def exhaustive(bridge: cv.Bridge, count: int = 4, n_places: int = 24) -> str:
    """The search against every layout on a coarse grid, by the expected error."""
    places = all_over(bridge)
    places = [places[i] for i in np.unique(np.linspace(0, len(places) - 1, n_places).astype(int))]
    every = np.array(list(combinations(range(len(places)), count)))
    best = Criterion(bridge, places, 1).squared_errors(every).min() ** 0.5
    ours = cv.place(bridge, count, among=places).errors[count]
    return f"{len(every):,} | {abs(ours / best - 1):.2%}"


HEADERS = {
    "promises": "Baseline surveys | Stated losses | Zones | Supports | Found and placed",
    "layouts": "Sensors | `place` | Even | Effective independence | Median random | Random beaten",
    "exhaustive": "Layouts of 4 sensors | `place` is worse than the best by",
}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=HEADERS, default=HEADERS)
    parser.add_argument("--bridges", nargs="+", choices=BRIDGES, default=BRIDGES)
    parser.add_argument("--baselines", nargs="+", type=int, default=[1, 0])
    parser.add_argument("--surveys", type=int, default=200, help="for each figure")
    parser.add_argument("--random", type=int, default=20, help="layouts")
    options = parser.parse_args()
    rows = {
        "promises": lambda b: (promises(b, n, options.surveys) for n in options.baselines),
        "layouts": lambda b: [layouts(b, options.surveys, options.random)],
        "exhaustive": lambda b: [exhaustive(b)],
    }
    for table in options.tables:
        print(f"\n| Bridge | {HEADERS[table]} |\n{'| --- ' * (HEADERS[table].count('|') + 2)}|")
        for name in options.bridges:
            torch.manual_seed(0)
            for row in rows[table](BRIDGES[name]()):
                print(f"| {name} | {row} |", flush=True)


if __name__ == "__main__":
    main()
