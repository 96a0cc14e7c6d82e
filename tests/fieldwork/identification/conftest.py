import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copula_vae as cv
from copula_vae.physics.observation.mac import mac

EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples/simulate_records.py"))
Site, simulate_record = EXAMPLE["Site"], EXAMPLE["simulate_record"]


@pytest.fixture(scope="session")
def events(reference):
    return cv.Bridge.from_file(reference / "events" / "bridge.yaml")


@pytest.fixture(scope="session")
def exact(reference):
    """OpenSees's frequencies and shapes of a state, by its file and its label."""

    @cache
    def modes(label, file="events/exact_modes.csv"):
        rows = pd.read_csv(reference / file).query("measurement == @label")
        return rows.frequency_hz.to_numpy(), rows.iloc[:, 3:].to_numpy()

    return modes


@pytest.fixture(scope="session")
def record(exact):
    """Simulates five minutes at 100 Hz, of the healthy girder unless other modes are given."""

    def simulate(modes=None, seed=0, **site):
        site = Site(**{"seconds": 300, "rate": 100} | site)
        return simulate_record(*(modes or exact("healthy")), site=site, seed=seed)

    return simulate


@pytest.fixture(scope="session")
def assert_modes(exact):
    """Checks a survey against the truth: within 0.6% and a MAC of 0.99, with just these gaps."""

    def check(found, modes=None, gaps=(), row=0):
        frequencies, shapes = (
            part[: len(found.mode_numbers)] for part in modes or exact("healthy")
        )
        due = ~np.isin(found.mode_numbers, gaps)
        expected = np.where(due, frequencies, np.nan)
        assert found.frequencies[row] == pytest.approx(expected, rel=0.006, nan_ok=True)
        assert mac(found.shapes[row], shapes)[due].min() > 0.99

    return check
