"""A mixture of copulas that commit 799d078 saved, with no Laplace approximation."""

from pathlib import Path

import pytest
import torch

import copula_vae as cv
from copula_vae.observation.noise import Observation

FROZEN = Path(__file__).parent / "format_3"


def test_it_gives_the_densities_that_it_gave_also_when_saved_again(tmp_path):
    stored = torch.load(FROZEN / "answers.pt", weights_only=True)
    cv.load(FROZEN / "mixture.pt").save(tmp_path / "again.pt")
    for file in (FROZEN / "mixture.pt", tmp_path / "again.pt"):
        q = cv.load(file).encoder(Observation(*stored["observation"]))
        assert q.log_prob(stored["z"]).tolist() == pytest.approx(stored["log_prob"], abs=1e-3)
