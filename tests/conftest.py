import importlib
import os
import shutil
from functools import cache
from pathlib import Path

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")
# W&B's survey of the machine would ask a cloud's metadata address.
os.environ.update({f"WANDB_X_DISABLE_{part}": "true" for part in ("STATS", "META", "MACHINE_INFO")})
os.environ["COPULA_VAE_CACHE"] = "off"  # never the user's own
os.environ.pop("COPULA_VAE_NOTIFY", None)  # or a test's damaged bridge would alarm someone
os.environ.setdefault("OMP_NUM_THREADS", "1")  # one core for each pytest worker

import numpy as np
import pytest
import torch

import copula_vae as cv
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam
from copula_vae.vae.encoder import named_encoder


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    """Turns the cache on, in an empty folder."""
    monkeypatch.setenv("COPULA_VAE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


class Needs:
    """Skips a test for want of a system package, and names Debian's. CI fails it instead."""

    def program(self, *names, install):
        """The path of the first of these programs that is on PATH."""
        found = next(filter(None, map(shutil.which, names)), None)
        return found or self._lacks(f"{names[0]} is not on PATH", install)

    def module(self, name, install):
        """A Python module that loads system libraries."""
        try:
            return importlib.import_module(name)
        except (ImportError, OSError, RuntimeError):  # OpenSeesPy raises the last
            self._lacks(f"{name} cannot load its system libraries", install)

    def _lacks(self, cause, install):
        stop = pytest.fail if os.environ.get("REQUIRE_SYSTEM_PACKAGES") else pytest.skip
        stop(f"{cause}: apt-get install {install}")


@pytest.fixture(scope="session")
def needs():
    """As in `needs.program("pdftotext", install="poppler-utils")`."""
    return Needs()


@pytest.fixture(scope="module")
def browser(needs):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = needs.program("chromium", "chromium-browser", install="chromium")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium)
        yield launched
        launched.close()


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def measured_data():
    """The folder of measured data, which are kept beside the checkout and never in it."""
    shared = Path(__file__).parents[2] / "shared"
    if not shared.is_dir():
        pytest.skip("needs the measured data in ../shared/data")
    if not (shared / "data").is_dir():
        pytest.fail("../shared exists, but the measured data are missing from ../shared/data")
    return shared / "data"


@pytest.fixture(scope="session")
def untrained():
    """Builds a model whose network knows nothing, so that refinement does all the work."""
    return lambda bridge: cv.Model(bridge, named_encoder(bridge), {"objective": "calibrated"})


@pytest.fixture(scope="session")
def trained():
    """Builds a briefly trained model of the paper's beam."""

    @cache
    @torch.random.fork_rng()  # or a test's draws would depend on whether it ran first
    def train(n_elements, sensors):
        torch.manual_seed(0)
        bridge = paper_beam(n_elements, sensors=sensors)
        encoder = named_encoder(bridge, style="smooth")
        z = encoder.prior.sample(40_000)
        observation = NoiseModel(bridge).observe(bridge.modes(z))
        encoder.features.fit(observation)
        optimizer = torch.optim.Adam(encoder.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, total_steps=600)
        for rows in torch.randint(len(z), (600, 256)):
            optimizer.zero_grad()
            (-encoder(observation.select(rows)).log_prob(z[rows]).mean()).backward()
            torch.nn.utils.clip_grad_norm_(encoder.parameters(), 5)
            optimizer.step()
            schedule.step()
        return cv.Model(bridge, encoder, {"objective": "calibrated"})

    return train


@pytest.fixture(scope="session")
def measured():
    """Builds `Measurements` from arrays as they are, with none of a reader's checks."""

    def build(frequencies, shapes, temperatures=np.nan, numbers=None):
        n, slots = frequencies.shape
        return cv.Measurements(
            tuple(map(str, range(n))),
            numbers or tuple(range(1, slots + 1)),
            np.asarray(frequencies).copy(),
            np.asarray(shapes).copy(),
            np.zeros(n) + temperatures,
            np.full(n, "NaT", "datetime64[s]"),
        )

    return build


@pytest.fixture(scope="session")
def survey():
    """Simulates noisy frequencies and shapes of factors z (n, zones), or of whole states."""

    def simulate(bridge, z):
        z = torch.as_tensor(z, dtype=torch.float64)
        modes = bridge.modes(z) if z.shape[-1] == bridge.n_zones else bridge.modes_at(z)
        return [part.numpy() for part in NoiseModel(bridge).observe(modes)[:2]]

    return simulate


@pytest.fixture(scope="session")
def girder():
    """Builds a simply supported girder, with any keys changed."""
    keys = {
        "length": 24,
        "section": {"E": 35e9, "I": 0.6, "A": 3.2, "density": 2500},
        "supports": [{"x": 0, "type": "pinned"}, {"x": 24, "type": "pinned"}],
        "zones": 6,
        "sensors": [3, 6, 9, 12, 15, 18, 21],
        "modes": 4,
        "noise": {"frequency": 0.005, "shape": 0.02},
    }
    return lambda **changes: cv.Bridge.from_dict(keys | changes)


@pytest.fixture(scope="session")
def beam():
    """Builds a 10 m simply supported steel beam, with any keys of its bridge file replaced."""

    def build(**keys):
        return cv.Bridge.from_dict(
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


@pytest.fixture(scope="session")
def equal_spans(girder):
    """Builds a viaduct of two equal simple spans, with any keys changed."""
    keys = {
        "length": 48,
        "supports": [{"x": x, "type": "pinned"} for x in (0, 24, 48)],
        "joints": [24],
        "sensors": [6, 12, 18, 30, 36, 42],
        "noise": {"frequency": 0.003, "shape": 0.01},
    }
    return lambda **changes: girder(**keys | changes)
