"""The Lightning classes under a plain Trainer, with parts of a researcher's own."""

import csv
import gc
import sys
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import CSVLogger
from scipy import stats
from torch import distributions, nn

import copula_vae as cv

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
BRIDGE = cv.paper_beam(n_elements=2, n_modes=2)


class Kumaraswamy(cv.Marginal):
    def __init__(self, least=1.0):
        super().__init__()
        self.least = least

    def distribution(self, outputs):
        return distributions.Kumaraswamy(*(self.least + outputs.exp()).unbind(-1))


class Clayton(cv.Copula):
    def start(self, n_unknowns):
        return torch.ones(1)

    def distribution(self, outputs, n_unknowns):
        return ClaytonDistribution(1 + outputs.exp(), n_unknowns)


class ClaytonDistribution(distributions.Distribution):
    def __init__(self, theta, n):
        self.theta, self.n = theta, n
        super().__init__(theta.shape[:-1], (n,), validate_args=False)

    def rsample(self, sample_shape=()):
        frailty = distributions.Gamma(1 / self.theta, 1.0).rsample(sample_shape)
        waits = -torch.rand(self._extended_shape(sample_shape), dtype=torch.float64).log()
        return (1 + waits / frailty) ** (-1 / self.theta)

    def log_prob(self, u):
        each = (1 + torch.arange(self.n) * self.theta).log() - (1 + self.theta) * u.log()
        total = (u**-self.theta).sum(-1) - self.n + 1
        return each.sum(-1) - (self.n + 1 / self.theta[..., 0]) * total.log()


class Tanh(cv.Trunk):
    def build(self, bridge, inputs):
        return nn.Sequential(nn.Linear(inputs, self.hidden[0]), nn.Dropout(0.1), nn.Tanh())


class Energy(cv.Objective):
    def __init__(self, power):
        super().__init__()
        self.power = power

    def forward(self, encoder, batch):
        first, second = encoder(batch.observation).rsample((2,))
        near, apart = ((first - z).norm(dim=-1).pow(self.power).mean() for z in (batch.z, second))
        return {"near": near, "apart": -apart / 2}


class Betas(cv.Encoder):
    """A whole posterior, which has no distribution function."""

    def __init__(self, bridge):
        super().__init__(bridge, cv.SmoothMLP([8]))
        self.add_head(torch.zeros(2 * self.n_unknowns))

    def distribution(self, outputs, hidden):
        unit = distributions.Beta(*(1 + outputs.exp()).chunk(2, -1))
        stretch = distributions.AffineTransform(self.lower, self.upper - self.lower)
        return distributions.Independent(distributions.TransformedDistribution(unit, stretch), 1)


def small(**parts):
    return cv.CopulaEncoder(BRIDGE, **{"trunk": cv.SmoothMLP([8])} | parts)


OWN = {
    "marginal": lambda: {"encoder": small(marginal=Kumaraswamy(least=1.5))},
    "copula": lambda: {"encoder": small(copula=Clayton())},
    "trunk": lambda: {"encoder": small(trunk=Tanh([8]))},
    "objective": lambda: {"encoder": small(), "objective": Energy(1.5)},
    "posterior": lambda: {"encoder": Betas(BRIDGE)},
    "decoder": lambda: {"objective": cv.Elbo(decoder=cv.SurrogateDecoder([8], steps=5))},
}


@pytest.fixture
def data():
    return cv.ScenarioData(BRIDGE, train=200, validation=50, test=20, batch_size=50)


@pytest.fixture
def trainer(tmp_path):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}
    return partial(Trainer, default_root_dir=tmp_path, logger=False, max_steps=8, **quiet)


def test_every_stage_runs_under_a_plain_trainer(trainer, data, tmp_path):
    module, logger = cv.CopulaVAE(BRIDGE), CSVLogger(tmp_path)
    plain = trainer(max_steps=42, logger=logger, callbacks=[EarlyStopping("val/loss", patience=99)])
    (before,) = plain.validate(module, data, verbose=False)
    plain.fit(module, data)
    assert plain.global_step == 42
    assert plain.optimizers[0].param_groups[0]["lr"] == pytest.approx(0, abs=1e-9)
    assert plain.validate(module, data, verbose=False)[0]["val/loss"] < before["val/loss"]
    (scores,), (draws,) = plain.test(module, data, verbose=False), plain.predict(module, data)
    mse = (draws.mean(1) - data.test.z).square().mean().item()
    assert scores["test/mse"] == pytest.approx(mse, rel=0.05)
    with (tmp_path / "lightning_logs/version_0/metrics.csv").open() as file:
        assert {"train/loss", "val/mac", "test/mace"} <= set(next(csv.reader(file)))


def test_plain_loaders_and_any_optimiser_serve_too(trainer, data):
    plateau = partial(torch.optim.lr_scheduler.ReduceLROnPlateau, threshold=10, patience=0)
    sgd = partial(torch.optim.SGD, lr=1e-3)
    module = cv.CopulaVAE(BRIDGE, small(), optimizer=sgd, scheduler=plateau)
    (plain := trainer()).fit(module, data.train_dataloader(), data.val_dataloader())
    assert module.encoder.features.log_frequency_sd.max() < 1
    again = cv.CopulaVAE.load_from_checkpoint(plain.checkpoint_callback.best_model_path)
    optimizer = again.optimizer
    assert (optimizer["_target_"], optimizer["lr"]) == ("torch.optim.sgd.SGD", 1e-3)
    assert plain.optimizers[0].param_groups[0]["lr"] < 1e-3


def test_making_the_data_leaves_the_weights_to_the_users_seed(data):
    torch.manual_seed(1)
    data.setup("fit")
    drawn = torch.rand(3)
    torch.manual_seed(1)
    assert torch.equal(torch.rand(3), drawn)


@pytest.mark.parametrize("part", OWN)
def test_a_part_of_ones_own_survives_saving_and_loading(part, trainer, data, tmp_path):
    module = cv.CopulaVAE(BRIDGE, **OWN[part]())
    (plain := trainer()).fit(module, data)
    again = cv.CopulaVAE.load_from_checkpoint(plain.checkpoint_callback.best_model_path)
    losses = [trainer().validate(each, data, verbose=False) for each in (module, again)]
    assert losses[0] == losses[1]
    again.to_model().save(tmp_path / "model.pt")
    z, observation, _ = data.validation
    with torch.no_grad():
        ours, theirs = module.eval()(observation), cv.load(tmp_path).encoder(observation)
        assert torch.equal(theirs.log_prob(z), ours.log_prob(z))
        draws = [(torch.manual_seed(0), q.rsample((20,)))[1] for q in (ours, theirs)]
    assert torch.equal(*draws)


@pytest.mark.parametrize("part", ["marginal", "copula", "posterior"])
def test_a_diagnosis_draws_from_ones_own_posterior_and_refines_it(part, data):
    module = cv.CopulaVAE(BRIDGE, **OWN[part]())
    module.fit_to(data)
    model, observation = module.to_model(), data.validation.observation.select([0])
    measured = cv.from_arrays(observation.frequencies, observation.shapes, BRIDGE)
    alone = model.diagnose(measured, refine=False).samples[0]
    own = model.encoder(observation).sample((4000,))[:, 0].numpy()
    assert stats.ks_2samp(alone[:, 0], own[:, 0]).pvalue > 1e-3
    assert np.corrcoef(alone.T)[0, 1] == pytest.approx(np.corrcoef(own.T)[0, 1], abs=0.08)
    lowest = [(each < np.quantile(each, 0.05, axis=0)).all(1).mean() for each in (alone, own)]
    assert lowest[0] == pytest.approx(lowest[1], abs=0.008)
    refined, exact = model.diagnose(measured), cv.diagnose(BRIDGE, measured)
    assert refined.mean == pytest.approx(exact.mean, abs=0.2 * exact.sd.max())


def test_a_model_opens_only_with_its_class_as_it_was(tmp_path, monkeypatch):
    source = """import pathlib, torch, copula_vae as cv
pathlib.Path(__file__).with_name("imported").touch()
class Secret(cv.Marginal):
    def distribution(self, outputs):
        return torch.distributions.Kumaraswamy(*(LEAST + outputs.exp()).unbind(-1))
"""
    (tmp_path / "secret.py").write_text(f"{source}LEAST = 1")
    monkeypatch.syspath_prepend(tmp_path)
    cv.CopulaVAE(BRIDGE, small(marginal=Kumaraswamy())).to_model().save(tmp_path / "model.pt")
    content = torch.load(tmp_path / "model.pt")
    for target in ("os.system", "torch.nn.Linear", "secret.Secret"):
        content["classes"]["marginal"] = {"_target_": target}
        torch.save(content, tmp_path / "model.pt")
        with pytest.raises(cv.InputError, match=f"needs the class {target}.*COPULA_VAE_PLUGINS"):
            cv.load(tmp_path)
    assert not (tmp_path / "imported").exists()

    monkeypatch.setenv("COPULA_VAE_PLUGINS", str(tmp_path / "secret.py"))
    assert type(cv.load(tmp_path).encoder.marginal).__name__ == "Secret"
    sys.modules["secret"].LEAST = 3
    with pytest.raises(cv.InputError, match="another density"):
        cv.load(tmp_path)
    del sys.modules["secret"]
    gc.collect()


def test_a_part_that_is_patched_in_is_saved_as_it_is(tmp_path):
    module = cv.CopulaVAE(BRIDGE)
    module.encoder.marginal = Kumaraswamy(2.0)
    module.to_model().save(tmp_path / "model.pt")
    assert cv.load(tmp_path).encoder.marginal.least == 2


def test_what_would_go_wrong_later_is_refused_at_once(trainer, data):
    with pytest.raises(cv.InputError, match="function cannot be saved"):
        cv.CopulaVAE(BRIDGE, small(marginal=Kumaraswamy(lambda: 1)))
    with pytest.raises(cv.InputError, match="gaps=True"):
        trainer().fit(cv.CopulaVAE(BRIDGE, small(gaps=True)), data)
    with pytest.raises(cv.InputError, match="needs an end"):
        trainer(max_steps=-1, max_epochs=-1).fit(cv.CopulaVAE(BRIDGE), data)
