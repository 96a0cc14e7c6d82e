"""The LightningModule: an encoder, its objective and their optimiser."""

import math
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from copula_vae.experiment.settings import Settings
from copula_vae.vae.data import Scenarios
from copula_vae.vae.encoder import Encoder

WARM_UP = 0.1  # share of a one-cycle schedule
SOAP_SETTINGS: dict[str, Any] = {
    "betas": (0.95, 0.99),
    "weight_decay": 0.0,
    "precondition_frequency": 20,
}


def one_cycle(step: int, total: int) -> float:
    """The share of the peak learning rate: a linear rise, then half a cosine down to zero."""
    rise = math.ceil(WARM_UP * total)
    if step < rise:
        return (step + 1) / rise
    return (1 + math.cos(math.pi * (step + 1 - rise) / (total + 1 - rise))) / 2


class CopulaVAE(LightningModule):
    """Only the encoder is trained: the objective holds the physics or a frozen surrogate."""

    def __init__(self, encoder: Encoder, objective: nn.Module, settings: Settings) -> None:
        super().__init__()
        self.encoder, self.objective, self.settings = encoder, objective, settings

    def forward(self, batch: Scenarios) -> dict[str, Tensor]:
        return self.objective(self.encoder, batch)

    def training_step(self, batch: Scenarios) -> dict[str, Any]:
        terms = self(batch)
        return {"loss": torch.stack(list(terms.values())).sum(), "terms": terms}

    def penalty(self) -> Tensor:
        """Keras's L2 term, l2 · Σw², over the weights and not the biases."""
        squares = [w.square().sum() for w in self.encoder.parameters() if w.ndim > 1]
        return self.settings["optimizer.l2"] * torch.stack(squares).sum()

    def configure_optimizers(self) -> Any:
        parameters = list(self.encoder.parameters())
        # Adam adds decay · w to the gradient, which is the penalty's gradient at no cost.
        decay = 2 * self.settings["optimizer.l2"]
        groups: list[dict[str, Any]] = [
            {"params": [p for p in parameters if p.ndim > 1], "weight_decay": decay},
            {"params": [p for p in parameters if p.ndim <= 1]},
        ]
        optimizer = self._optimizer(groups)
        if self.settings["optimizer.schedule"] == "constant":
            return optimizer
        total = self.settings.total_steps
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: one_cycle(step, total))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _optimizer(self, groups: list[dict[str, Any]]) -> torch.optim.Optimizer:
        lr = self.settings["optimizer.lr"]
        if self.settings["optimizer.name"] == "adam":
            return torch.optim.Adam(groups, lr=lr, fused=True)
        from pytorch_optimizer import SOAP  # Vyas et al., 2025; slow to import

        return SOAP(groups, lr, **SOAP_SETTINGS)
