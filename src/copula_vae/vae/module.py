"""The LightningModule: an encoder, its objective and their optimiser."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from copula_vae.errors import InputError
from copula_vae.formats.model_file import describe_bridge, rebuild_bridge
from copula_vae.model import Model
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.vae.components import describe, rebuild
from copula_vae.vae.copula import rsample_and_log_prob
from copula_vae.vae.data import ScenarioData, Scenarios
from copula_vae.vae.encoder import CopulaEncoder, Encoder, renamed_weights
from copula_vae.vae.metrics import Scores
from copula_vae.vae.objectives import Elbo, Objective
from copula_vae.vae.schedule import OneCycle
from copula_vae.vae.seeds import stream

ADAM = partial(torch.optim.Adam, lr=1e-2, fused=True)
DRAWS = 2000  # for each scenario of a test or a prediction


class CopulaVAE(LightningModule):
    """The paper's VAE, unless it is given other parts.

    It logs `train/loss` and `val/loss` with their terms, and `test/mse` with the other metrics.

    Args:
        bridge: The bridge that is measured.
        encoder: By default, `CopulaEncoder(bridge)`.
        objective: By default, `Elbo()`, which holds the decoder.
        optimizer: Makes one from the parameters, as `partial(torch.optim.AdamW, lr=1e-3)` does.
        scheduler: Makes one from the optimiser, to step with each batch; or None. If it takes
            `total_steps`, that is the Trainer's count.
        l2: Adds l2 · Σw² over the encoder's weights and not its biases, as Keras does.
        seed: Of the draws in validation and testing.
    """

    def __init__(
        self,
        bridge: Bridge,
        encoder: Encoder | None = None,
        objective: Objective | None = None,
        optimizer: Callable[..., torch.optim.Optimizer] = ADAM,
        scheduler: Callable[..., Any] | None = OneCycle,
        l2: float = 1e-5,
        seed: int = 0,
    ) -> None:
        super().__init__()
        # `load_from_checkpoint` passes the descriptions of `on_save_checkpoint`.
        self.bridge = rebuild_bridge(bridge) if isinstance(bridge, dict) else bridge
        self.encoder: Encoder = rebuild(encoder, bridge=self.bridge) or CopulaEncoder(self.bridge)
        self.objective: Objective = rebuild(objective) or Elbo()
        self.optimizer, self.scheduler, self.l2, self.seed = optimizer, scheduler, l2, seed
        describe([self.encoder, self.objective])  # refuses now what could not be saved later
        self.objective.setup(self.encoder)
        self.is_fitted = False  # whether the features and the objective have seen the data
        self._steps: list[dict[str, Tensor]] = []  # their losses, until they are logged
        self._tested: list[Scores] = []

    def forward(self, observation: Observation) -> Any:
        """The posterior q(z | m) of each measurement."""
        return self.encoder(observation)

    def _losses(self, batch: Scenarios) -> tuple[Tensor, dict[str, Tensor]]:
        """The loss, which is the sum of the objective's terms, and the values to log."""
        terms = self.objective(self.encoder, batch) | ({"l2": self._penalty()} if self.l2 else {})
        loss = torch.stack(list(terms.values())).sum()
        shown = {"loss": loss} | (terms if len(terms) > 1 else {})
        return loss, {name: value.detach() for name, value in shown.items()}

    def training_step(self, batch: Scenarios, batch_idx: int = 0) -> Tensor:
        loss, losses = self._losses(batch)
        self._steps.append(losses)
        return loss

    def validation_step(self, batch: Scenarios, batch_idx: int = 0) -> Tensor:
        # Each epoch draws anew, as in the paper: that noise is part of what stops it early.
        with stream(self.seed, "validation draws", self.current_epoch + 1):
            loss, losses = self._losses(batch)
        self._log_losses("val", losses, len(batch.observation.frequencies))
        return loss

    def test_step(self, batch: Scenarios, batch_idx: int = 0) -> None:
        with stream(self.seed, "test draws", batch_idx):
            q = self(batch.observation)
            z, log_q = rsample_and_log_prob(q, (DRAWS,))
        parts = z.transpose(0, 1), log_q.T, batch.z, q.log_prob(batch.z)
        self._tested.append(Scores.of(*(part.cpu().numpy() for part in parts)))

    def on_test_epoch_end(self) -> None:
        scores, self._tested = Scores.concatenate(self._tested), []
        metrics = scores.metrics([unknown.kind for unknown in self.bridge.unknowns])
        self.log_dict({f"test/{name}": value for name, value in metrics.items()}, sync_dist=True)

    def predict_step(self, batch: Scenarios | Observation, batch_idx: int = 0) -> Tensor:
        """Draws (scenarios, draws, unknowns) from the network alone."""
        observation = batch.observation if isinstance(batch, Scenarios) else batch
        return self(observation).rsample((DRAWS,)).transpose(0, 1)

    def setup(self, stage: str) -> None:
        if not self.is_fitted:
            data = self.trainer.datamodule  # type: ignore[attr-defined]
            is_ours = isinstance(data, ScenarioData)
            self.fit_to(data if is_ours else ScenarioData(self.bridge, gaps=self.encoder.gaps))

    def fit_to(self, data: ScenarioData, **features: Any) -> None:
        """Scale the encoder's features to the training scenarios, and train any surrogate."""
        if self.encoder.gaps and not data.gaps:
            raise InputError("This encoder would be trusted on gaps. Give the data gaps=True too.")
        data.setup("fit")
        self.encoder.fit(data.sample, **features)
        self.objective.fit(self.encoder, data)
        self.is_fitted = True

    def on_validation_model_eval(self) -> None:
        self.eval().encoder.start_validating()

    def on_train_batch_end(self, *_: Any) -> None:
        """Log only where an epoch may end, since `self.log` is slow beside so small a step."""
        trainer = self.trainer
        stops = trainer.should_stop or trainer.global_step == trainer.max_steps
        if self._steps and (trainer.is_last_batch or stops or trainer.val_check_interval != 1.0):
            steps, self._steps = self._steps, []
            means = {name: torch.stack([step[name] for step in steps]).mean() for name in steps[0]}
            self._log_losses("train", means, len(steps))

    def _log_losses(self, stage: str, losses: dict[str, Tensor], weight: int) -> None:
        log = partial(self.log, on_step=False, on_epoch=True, sync_dist=True, batch_size=weight)
        for name, value in losses.items():
            log(f"{stage}/{name}", value, prog_bar=name == "loss")

    @property
    def _weights(self) -> list[Tensor]:
        return [each for each in self.encoder.parameters() if each.ndim > 1]

    @torch.no_grad()
    def _penalty(self) -> Tensor:
        return self.l2 * torch.stack(torch._foreach_norm(self._weights)).square().sum()

    @torch.no_grad()
    def configure_gradient_clipping(self, *args: Any, **kwargs: Any) -> None:
        """Clip, and then add the penalty's gradient, so that it suits any optimiser."""
        super().configure_gradient_clipping(*args, **kwargs)
        for weight in self._weights if self.l2 else ():
            if weight.grad is not None:
                weight.grad.add_(weight, alpha=2 * self.l2)

    def configure_optimizers(self) -> Any:
        trained = [each for each in self.parameters() if each.requires_grad]
        weights, biases = [p for p in trained if p.ndim > 1], [p for p in trained if p.ndim <= 1]
        optimizer = rebuild(self.optimizer)([{"params": weights}, {"params": biases}])
        if self.scheduler is None:
            return optimizer
        scheduler = self.make_scheduler(optimizer, self.trainer.estimated_stepping_batches)
        schedule = {"scheduler": scheduler, "interval": "step"}
        if isinstance(scheduler, ReduceLROnPlateau):
            every = self.trainer.check_val_every_n_epoch or 1
            schedule |= {"interval": "epoch", "frequency": every, "monitor": "val/loss"}
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def make_scheduler(self, optimizer: torch.optim.Optimizer, total_steps: float) -> Any:
        make = rebuild(self.scheduler)
        total = inspect.signature(make).parameters.get("total_steps")
        if total and not isinstance(total.default, int):
            return make(optimizer, total_steps=total_steps)
        return make(optimizer)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Store the arguments as builtins, so that opening a checkpoint runs no code."""
        saved = describe({name: getattr(self, name) for name in ("encoder", "objective", "l2")})
        for name in ("optimizer", "scheduler"):
            try:
                saved[name] = describe(getattr(self, name))
            except InputError:  # a function, which only further training will miss
                saved[name] = {"_target_": f"given as {name}="}
        bridge = describe_bridge(self.bridge)
        checkpoint["hyper_parameters"] = saved | {"bridge": bridge, "seed": self.seed}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.is_fitted = True
        if "encoder" not in checkpoint.get("hyper_parameters", {}):  # from release 0.1.0 or before
            checkpoint["state_dict"] = renamed_weights(checkpoint["state_dict"])
            weights = checkpoint["optimizer_states"][0]["param_groups"][0]
            weights["weight_decay"] = 0.0  # Adam applied the penalty then

    def to_model(self) -> Model:
        """A copy of the encoder on the CPU, which can be saved and can diagnose."""
        encoder = copy.deepcopy(self.encoder, {id(self.encoder.bridge): self.encoder.bridge})
        numbers = {k: v for k, v in self.objective.arguments().items() if type(v) in (int, float)}
        name = type(self.objective).__name__.lower()
        return Model(self.bridge, encoder, numbers | {"objective": name})
