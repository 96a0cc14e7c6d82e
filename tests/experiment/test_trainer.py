import os
import signal
import threading
from types import SimpleNamespace

import pytest
import torch
from lightning.pytorch import Callback

from copula_vae.errors import InputError, TrainingError
from copula_vae.experiment.callbacks import AtomicCheckpointIO, DelayedEarlyStopping
from copula_vae.experiment.evaluation.test_set import evaluate
from copula_vae.experiment.settings import compose
from copula_vae.experiment.stopping import Interrupted, StopSignals
from copula_vae.experiment.trainer import Training, train_model
from copula_vae.vae.schedule import one_cycle

SET_UPS = [
    *(
        f"objective={objective} posterior={posterior}"
        for objective in ("elbo", "calibrated")
        for posterior in ("copula", "independent", "mixture", "flow")
    ),
    *(
        f"objective={objective} posterior={posterior}"
        for objective in ("elbo", "calibrated")
        for posterior in ("kumaraswamy", "student_t", "gaussian_mixture")
    ),
    "prior=sparse data.gaps=true samples=3 solver=eigh",
    "objective=calibrated prior=sparse data.gaps=true",
    "decoder=surrogate surrogate.steps=20",
]


class SignalAt(Callback):
    def __init__(self, step, number=signal.SIGTERM):
        self.step, self.number = step, number

    def on_train_batch_end(self, trainer, *_):
        if trainer.global_step == self.step:
            signal.raise_signal(self.number)


def weights(model):
    return torch.cat([parameter.flatten() for parameter in model.encoder.parameters()])


@pytest.mark.parametrize("set_up", SET_UPS)
def test_every_set_up_learns(tiny, set_up):
    training = Training(compose(tiny("trainer.max_steps=14", *set_up.split())))
    training.run()
    rows = training.history.rows
    assert [row["step"] for row in rows] == [4, 8, 12, 14]
    assert rows[-1]["val/loss"] < rows[0]["val/loss"]


# The meta device has no gradient of a gamma draw. The pretend device runs that set-up.
@pytest.mark.parametrize(
    "set_up", [s for s in SET_UPS if s != "objective=elbo posterior=student_t"]
)
def test_a_step_stays_on_its_device_and_reads_nothing_back(tiny, set_up):
    """A meta tensor has no values to read, and refuses to mix with a CPU tensor."""
    training = Training(compose(tiny(*set_up.split())))
    meta = torch.device("meta")
    training.data.to(meta)
    module = training.module.to(meta)
    terms = module.objective(module.encoder, training.data.batch(torch.arange(50, device=meta)))
    sum(terms.values()).backward()
    assert all(parameter.grad.is_meta for parameter in module.encoder.parameters())


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("set_up", SET_UPS)
def test_cuda_trains_and_returns_a_cpu_model(tiny, set_up):
    training = Training(compose(tiny("trainer.accelerator=auto", *set_up.split())))
    model = training.run()
    assert training.data.z.is_cuda
    assert weights(model).device.type == "cpu"
    assert training.history.rows[-1]["val/loss"] < training.history.rows[0]["val/loss"]


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "mse"), [("elbo", 0.005), ("calibrated", 0.002)])
def test_a_short_schedule_is_far_better_than_the_constant_guess(objective, mse):
    short = ["trainer.max_steps=300", "data.batch_size=128", "data.train=7000"]
    training = Training(compose([f"objective={objective}", "data.validation=300", *short]))
    model, cases = training.run(), training.data.validation
    metrics = evaluate(model, cases.observation, cases.z, refine=False).metrics
    assert metrics["mse"] < mse  # the constant guess has 1/48
    assert 0.9 < metrics["coverage95"] < 0.99


def test_the_seed_alone_decides_the_model(tiny):
    first, again, other = (train_model(compose(tiny(f"seed={seed}"))) for seed in (0, 0, 1))
    assert torch.equal(weights(first), weights(again))
    assert not torch.equal(weights(first), weights(other))


def test_gamma_and_the_mac_weight_scale_their_terms(tiny):
    def terms(*changes):
        training = Training(compose(tiny(*changes)))
        return training.module.objective(training.module.encoder, training.data.validation)

    base, scaled = terms(), terms("gamma=0.6", "mac_weight=30")
    ratios = {name: (scaled[name] / base[name]).item() for name in base}
    assert ratios == pytest.approx({"frequency": 1, "mac": 3, "density": 4})


def test_a_step_descends_the_keras_penalty_with_any_optimiser(tiny):
    sgd = "optimizer._target_=torch.optim.SGD", "scheduler=constant", "trainer.max_steps=1"
    free, penalised = (Training(compose(tiny(*sgd, f"optimizer.l2={l2}"))) for l2 in (0, 0.1))
    start = [each.detach().clone() for each in free.module.encoder.parameters()]
    ends = (training.run().encoder.parameters() for training in (free, penalised))
    for first, without, held in zip(start, *ends, strict=True):
        gradient = 2 * 0.1 * first * (first.ndim > 1)
        torch.testing.assert_close(held, without - 0.01 * gradient)
    squares = sum(each.square().sum().item() for each in start if each.ndim > 1)
    assert penalised.history.rows[0]["train/l2"] == pytest.approx(0.1 * squares)


@pytest.mark.parametrize("total", [1, 2, 10, 50, 2000])
def test_one_cycle_peaks_once_and_wastes_no_step(total):
    rates = [one_cycle(step, total) for step in range(total)]
    peak = rates.index(1)
    assert rates[: peak + 1] == sorted(rates[: peak + 1])
    assert rates[peak:] == sorted(rates[peak:], reverse=True)
    assert min(rates) > 0
    assert rates[-1] < 0.01 or total < 50


@pytest.mark.parametrize("objective", ["elbo", "calibrated"])
def test_a_non_finite_loss_stops_training_and_is_not_saved(tiny, tmp_path, objective):
    overrides = tiny(f"objective={objective}", "optimizer.lr=1e30", "checkpoint_seconds=0")
    with pytest.raises(TrainingError, match="no longer finite at step 4"):
        Training(compose(overrides), tmp_path / "checkpoints").run()
    assert not list(tmp_path.rglob("*.ckpt"))


def test_early_stopping_waits_for_its_start_and_then_its_patience():
    history, trainer = SimpleNamespace(rows=[]), SimpleNamespace(should_stop=False)
    stopping = DelayedEarlyStopping(history, start_epoch=5, patience=3)
    for epoch, loss in enumerate([0, 1, 2, 3, 9, 8, 8.5, 7, 7, 7.5, 8], start=1):
        assert not trainer.should_stop
        history.rows.append({"epoch": epoch, "val/loss": loss})
        stopping.on_train_epoch_end(trainer, None)
    assert trainer.should_stop


EARLY = "early_stopping.patience=2 optimizer.schedule=constant optimizer.lr=0.3"


@pytest.mark.parametrize(
    "set_up",
    [
        "trainer.max_steps=18 trainer.check_val_every_n_epoch=2",
        "trainer.max_steps=18 experiment=field",
        "trainer.max_steps=18 decoder=surrogate surrogate.steps=20",
        "trainer.max_steps=26 experiment=as_built",  # SOAP renews its basis at step 20
        f"trainer.max_steps=400 {EARLY}",
        "trainer.max_steps=400 optimizer.lr=0.3 scheduler=constant +callbacks.stop.patience=1 "
        "+callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping "
        "+callbacks.stop.monitor=val/loss",
    ],
)
def test_a_run_that_is_stopped_after_every_epoch_ends_the_same(tiny, tmp_path, set_up):
    settings = compose(tiny(*set_up.split()))
    straight = Training(settings)
    expected = straight.run()
    steps = straight.history.rows[-1]["step"]
    assert steps < 400
    for step in range(1, steps + 1, 4):
        with pytest.raises(Interrupted, match="143"), StopSignals() as signals:
            Training(settings, tmp_path / "checkpoints").run([SignalAt(step)], signals)
    resumed = Training(settings, tmp_path / "checkpoints")
    assert torch.equal(weights(resumed.run()), weights(expected))
    assert resumed.history.rows == straight.history.rows


@pytest.mark.parametrize("order", ["USR2", "TERM USR2", "USR2 TERM"])
def test_the_launcher_requeues_only_after_the_checkpoint(tiny, tmp_path, order):
    senders = [SignalAt(2, signal.Signals[f"SIG{name}"]) for name in order.split()]
    last, saved = tmp_path / "checkpoints" / "last.ckpt", []
    before = signal.signal(signal.SIGUSR2, lambda *_: saved.append(last.exists()))
    try:
        with pytest.raises(Interrupted), StopSignals() as signals:
            Training(compose(tiny()), last.parent).run(senders, signals)
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert saved == [True]


def test_a_requeue_signal_that_trails_sigterm_is_waited_for():
    requeued, late = [], threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGUSR2))
    before = signal.signal(signal.SIGUSR2, lambda *_: requeued.append(True))
    try:
        late.start()
        with pytest.raises(Interrupted, match="143"), StopSignals():
            signal.raise_signal(signal.SIGTERM)
        assert requeued
    finally:
        late.join()
        signal.signal(signal.SIGUSR2, before)


def test_a_failed_save_keeps_the_older_checkpoint(tmp_path):
    path = tmp_path / "last.ckpt"
    AtomicCheckpointIO().save_checkpoint({"step": 1}, path)
    with pytest.raises(TypeError):
        AtomicCheckpointIO().save_checkpoint({"step": (n for n in [2])}, path)
    assert torch.load(path, weights_only=True) == {"step": 1}
    assert list(tmp_path.iterdir()) == [path]


def test_a_damaged_checkpoint_names_its_remedy(tiny, tmp_path):
    (tmp_path / "last.ckpt").write_bytes(b"half a file")
    with pytest.raises(InputError, match="Delete it"):
        Training(compose(tiny()), tmp_path).run()
