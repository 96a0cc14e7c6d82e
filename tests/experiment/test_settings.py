import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from copula_vae.errors import InputError
from copula_vae.experiment import job, launch
from copula_vae.experiment.groups import CONF
from copula_vae.experiment.keys import RULES
from copula_vae.experiment.settings import compose

ROOT = Path(__file__).parents[2]


@pytest.fixture
def command(monkeypatch, tmp_path):
    """Run the Hydra program in this process, and list the jobs that it would train."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.delenv("RUNS", raising=False)
    jobs = []
    monkeypatch.setattr(job, "run_job", lambda *args, **kwargs: jobs.append((*args, kwargs)))
    monkeypatch.setattr(launch, "read_metrics", lambda _: {"mse": 0.0})

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["train", *arguments])
        assert launch.main() == 0
        return jobs

    return run


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gamma=0", "gamma=0 cannot be used. Give a number above 0"),
        ("gamma=nan", "gamma=nan cannot"),
        ("gamma=0.3,-1 -m", "gamma=-1 cannot"),
        ("gamma=0.3,0.4", "add -m"),
        ("gama=0.3", "Did you mean gamma?"),
        ("gama=0.3,0.4 -m", "Did you mean gamma?"),
        ("+gama=0.3", "Did you mean gamma?"),
        ("max_steps=5", "Did you mean trainer.max_steps?"),
        ("+trainer.precison=16", "Did you mean trainer.precision?"),
        ("+trainer.precision=32,17 -m", "trainer cannot be built"),
        ("trainer.precision=32", "write +trainer.precision"),
        ("trainer.strategy=ddp_spawn", "Use strategy ddp"),
        ("+optimizer.wieght_decay=0.1", "wieght_decay"),
        ("optimizer._target_=torch.optim.Adam,torch.optim.Adan -m", "torch.optim.Adan"),
        ("optimizer.name=sope", "Use adam or soap"),
        ("optimizer.name=adam optimizer=soap", "optimizer.name=adam would be ignored"),
        ("marginal._target_=torch.nn.Linear", "no subclass of copula_vae.Marginal"),
        ("marginal._target_=absent.Marginal", "PYTHONPATH"),
        ("posterior=gaussian_mixture copula=student_t", "'copula'"),
        ("+callbacks.lr.target=x", "names no class"),
        ("optimized_metric=rmse", "a key of metrics.json"),
        ("optimized_metric=mse_ratio evaluation.refine=false", "needs evaluation.refine"),
        ("gamma=interval(0.1,0.5) -m", "hydra/sweeper=optuna"),
        ("~seed", "seed has no value"),
        ("seed=1.5", "a whole number"),
        ("noise.shape=-0.1", "noise.shape=-0.1 cannot"),
        ("noise.frequency=2.5", "0.025 for 2.5%"),
        ("n_elements=5,2 -m", "more than the 4 that a mesh of 2 elements has"),
        ("objective=elbow", "Use calibrated or elbo"),
        ("posterior=gauss", "Use copula or copula_mixture or flow"),
        ("objective=elbo,calibrated gamma=0.3 -m", "gamma=0.3 would be ignored"),
        ("trainer.max_steps=null", "never end"),
        ("trainer.max_epochs=1000", "Add trainer.max_steps=null"),
        ("figures.scenarios=[1000]", "from 0 to 999"),
        ("bridge_file=absent.yaml", "absent.yaml"),
        ("trainer.devices=3", "shared equally"),
        ("trainer.devices=2 seed=0,1 -m", "without -m"),
        ("hydra/launcher=slurm hydra.launcher.tasks_per_node=2 -m", "one process"),
        ("seed=0,1 hydra.sweep.subdir=same -m", "share this folder"),
        ("hydra/launcher=slurm", "would be ignored. Add -m"),
        ("hydra.run.dir=a seed=0,1 -m", "hydra.sweep.dir"),
        ("gamma", "Write KEY=VALUE"),
    ],
)
def test_bad_settings_get_one_message_before_any_work(command, capsys, tmp_path, line, message):
    with pytest.raises(SystemExit) as stop:
        command(*line.split())
    assert stop.value.code == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "line",
    [
        "objective=calibrated mac_weight=10",
        "objective=calibrated decoder=physics",
        "experiment=field samples=1",
        "surrogate.steps=6000",
        "early_stopping.start_epoch=0",
        "figures.enabled=false figures.scenarios=[0]",
        "figures.scenarios=[] figures.reference_points=4096",
        "wandb.mode=disabled wandb.project=copula-vae",
        "wandb.mode=disabled wandb.tags=[]",
    ],
)
def test_an_ignored_key_is_refused_even_at_its_default(line):
    with pytest.raises(InputError, match=re.escape(f"{line.split()[-1]} would be ignored")):
        compose(line.split())


@pytest.mark.parametrize("key", ["n_elements=5", "noise.shape=0.05", "prior=uniform"])
def test_a_bridge_file_replaces_the_beam_keys(reference, key):
    with pytest.raises(InputError, match="the bridge file sets it"):
        compose([key], reference / "two_span.yaml")


def test_the_recorded_config_holds_only_what_decides_the_result(reference):
    config = compose(["experiment=field"], reference / "two_span.yaml").config
    assert not {"gamma", "decoder", "n_elements", "prior", "wandb.mode"} & config.keys()
    assert config["objective"] == "calibrated"
    assert config["posterior"] == "mixture"
    assert config["data.gaps"]


def test_a_large_bridge_stores_a_gigabyte_of_scenarios_unless_asked(reference, tmp_path):
    description = yaml.safe_load((reference / "two_span.yaml").read_text())
    description |= {"modes": 20, "sensors": [0.05 + 0.2 * i for i in range(199)]}
    path = tmp_path / "bridge.yaml"
    path.write_text(yaml.safe_dump(description))
    assert compose(["experiment=field"], path)["data.train"] == 2**30 // (4 * 20 * 200)
    assert compose(["experiment=field", "data.train=200000"], path)["data.train"] == 200_000
    assert compose(["experiment=field"], reference / "two_span.yaml")["data.train"] == 200_000


def test_the_paper_experiment_is_the_published_table():
    settings = compose(["experiment=paper"])
    published = {
        "trainer.max_steps": None,
        "trainer.max_epochs": 50_000,
        "data.train": 7000,
        "optimizer.lr": 1e-5,
        "optimizer.schedule": "constant",
        "optimizer.l2": 1e-5,
        "data.batch_size": 1024,
        "encoder.hidden": [128, 128, 128],
        "early_stopping.start_epoch": 10_000,
        "early_stopping.patience": 1000,
        "trainer.gradient_clip_val": None,
        "gamma": 0.3,
        "mac_weight": 10,
        "samples": 1,
    }
    assert published.items() <= settings.config.items()


def test_the_paper_experiment_can_run_without_early_stopping():
    assert (
        "early_stopping.start_epoch"
        not in compose(["experiment=paper", "early_stopping.patience=null"]).config
    )


def test_slurm_is_refused_where_there_is_none(command, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SystemExit, match="2"):
        command("hydra/launcher=slurm", "-m")
    assert "login node" in capsys.readouterr().err


def test_a_sweep_names_and_groups_its_jobs(command):
    jobs = command("n_elements=5,10", "-m", "noise.shape=0.02,0.05", "hydra.sweep.dir=runs/a")
    assert [(s.bridge.n_zones, s.bridge.noise.shape[0]) for s, _, _ in jobs] == [
        (5, 0.02),
        (5, 0.05),
        (10, 0.02),
        (10, 0.05),
    ]
    assert jobs[2][2]["name"] == "n_elements=10 noise.shape=0.02"
    assert {options["group"] for _, _, options in jobs} == {"runs/a"}


def test_paths_may_hold_spaces_commas_and_accents(command, reference, tmp_path):
    path = shutil.copy(reference / "two_span.yaml", tmp_path / "Pont d'été, nord.yaml")
    ((settings, folder, _),) = command(f"bridge_file={path}", "hydra.run.dir=essai (été), 1")
    assert settings["bridge_file"] == str(path)
    assert folder == tmp_path / "essai (été), 1"


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("gamma", 12),
        ("surrogate", 6),
        ("ten_elements", 6),
        ("noise", 12),
        ("independent", 6),
        ("posteriors", 28),
        ("scaling", 20),
        ("paper", 1),
    ],
)
@pytest.mark.slow
def test_each_experiment_has_distinct_jobs_in_stable_folders(monkeypatch, command, name, count):
    # Stop at the end of the checks, which compose every job.
    jobs, check = [], launch._check_sweep

    def check_only(sweep):
        check(sweep)
        raise SystemExit(0)

    monkeypatch.setattr(launch, "_check_sweep", check_only)
    monkeypatch.setattr(launch.RunFolder, "check", lambda folder: jobs.append(folder))
    with pytest.raises(SystemExit, match="0"):
        command("--config-dir", str(ROOT / "experiments"), "--config-name", name)
    assert len({str(folder.config) for folder in jobs}) == count
    assert {folder.path.parent for folder in jobs} == {Path("runs", name)}
    assert all("=" in folder.path.name for folder in jobs)


def test_the_manual_names_every_key_and_config_file():
    pages = "training.md", "cluster.md", "extending.md", "figures.md", "wandb.md"
    manual = "".join((ROOT / "docs" / page).read_text() for page in pages)
    assert [key for key in RULES if f"`{key}`" not in manual] == []
    choices = [f"{p.parent.relative_to(CONF)}={p.stem}" for p in CONF.glob("*/**/*.yaml")]
    listed = ("posterior=", "decoder=")  # by their values alone, in a row of their own
    choices = [f"`{c.partition('=')[2]}`" if c.startswith(listed) else c for c in choices]
    assert [choice for choice in choices if choice not in manual] == []
