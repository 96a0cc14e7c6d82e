"""`check` and `place` against real diagnoses of simulated surveys.

python experiments/placement.py promises [STRUCTURE ...]   # does `check` hold?
python experiments/placement.py layouts [STRUCTURE ...]    # is the chosen layout better?
python experiments/placement.py exhaustive                 # does the search find the best?
"""

import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import torch

import copula_vae as cv
from copula_vae.diagnosis.model_error import GAIN_SD
from copula_vae.observation.noise import NoiseModel
from copula_vae.survey.detectability.limits import PLACES, detectability

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
ESS = 100


def surveys(bridge, states, gains=1.0):
    frequencies, shapes = NoiseModel(bridge).observe(bridge.modes_at(states))[:2]
    return cv.from_arrays(frequencies.numpy(), (gains * shapes).numpy(), bridge)


def built_otherwise(bridge, states):
    """The same changes on a bridge that differs from its file, as far as the priors expect."""
    columns = [
        unknown.effect.after(unknown.as_built.icdf(torch.rand(())), column)
        for unknown, column in zip(bridge.unknowns, states.T, strict=True)
    ]
    return torch.stack(columns, 1)


def found_and_placed(bridge, baseline_surveys, as_drawn, repeats):
    """For each repeat and each zone and support: whether it was found, and placed as well."""
    sizes = detectability(bridge, baseline_surveys=baseline_surveys).smallest
    places = [j for j, unknown in enumerate(bridge.unknowns) if unknown.kind in PLACES]
    tried = [j for j in places if np.isfinite(sizes[j])]
    changes = bridge.unchanged_state.repeat(baseline_surveys + len(tried), 1)
    changes[baseline_surveys + np.arange(len(tried)), tried] -= torch.from_numpy(sizes[tried])
    found, alone = [], []
    for seed in range(repeats):
        states = changes if as_drawn else built_otherwise(bridge, changes)
        gains = 1.0 if as_drawn else 1 + GAIN_SD * torch.randn(len(bridge.sensors))
        baseline = surveys(bridge, states[:baseline_surveys], gains) if baseline_surveys else None
        later = surveys(bridge, states[baseline_surveys:], gains)
        result = cv.diagnose(bridge, later, baseline=baseline, ess=ESS, seed=seed)
        called = np.hstack([result.p_damaged, result.changes.p_changed]) > 0.5
        found.append(called[np.arange(len(tried)), tried])
        alone.append(called[:, places].sum(1) == 1)
    return sizes[tried], np.array(found), np.array(found) & np.array(alone)
