"""A marginal, an objective and a callback of one's own. From the clone:

PYTHONPATH=examples/plugin python -m copula_vae.train --config-dir examples/plugin/conf \
    marginal=logit_normal objective=anchored callbacks=spread hydra.run.dir=runs/plugin
COPULA_VAE_PLUGINS=examples/plugin/my_parts.py copula-vae diagnose runs/plugin/model.pt \
    examples/modes.csv --out runs/plugin/diagnosis
"""

from lightning.pytorch import Callback
from torch.distributions import Normal, SigmoidTransform, TransformedDistribution
from torch.nn.functional import softplus

import copula_vae as cv


class LogitNormal(cv.Marginal):
    """A normal, squeezed into the bounds by a sigmoid."""

    size = 2

    def __init__(self, least_scale=0.01):
        super().__init__()
        self.least_scale = least_scale

    def distribution(self, outputs):
        loc, scale = outputs.unbind(-1)
        normal = Normal(loc, softplus(scale) + self.least_scale, validate_args=False)
        return TransformedDistribution(normal, SigmoidTransform(), validate_args=False)


class Anchored(cv.Objective):
    """The log density of the truth, and the squared distance of a draw from it."""

    def __init__(self, weight=1.0):
        super().__init__()
        self.weight = weight

    def forward(self, encoder, batch):
        q = encoder(batch.observation)
        return {
            "nll": -q.log_prob(batch.z).mean(),
            "distance": self.weight * (q.rsample() - batch.z).square().mean(),
        }


class Spread(Callback):
    """Logs the posterior's mean sd, which then appears in history.csv and in W&B."""

    def on_validation_batch_end(self, trainer, module, outputs, batch, batch_idx):
        draws = module(batch.observation).sample((20,))
        module.log("val/sd", draws.std(0).mean(), batch_size=len(batch.z))
