"""A normalising flow inside the copula's bounds."""

import torch
from torch import Tensor, nn
from torch.distributions import Transform
from zuko.flows import MAF
from zuko.transforms import ComposedTransform, MonotonicRQSTransform

from copula_vae.vae.copula import GaussianCopula
from copula_vae.vae.marginals import Bounded

CONTEXT = 64
BINS = 6


class FlowPosterior(GaussianCopula):
    """The copula, with its normal noise first bent by conditional splines.

    The copula keeps draws inside the bounds and takes up scale and correlation, which leaves
    the splines only what is not Gaussian in the scores.
    """

    def __init__(self, marginals: Bounded, root: Tensor, splines: ComposedTransform) -> None:
        super().__init__(marginals, root)
        self.splines = splines

    def _colour(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        bent, bending = self.splines.inv.call_and_ladj(noise.float())
        y, log_det = super()._colour(bent.double())
        return y, log_det + bending

    def _whiten(self, y: Tensor) -> tuple[Tensor, Tensor]:
        bent, log_det = super()._whiten(y)
        noise, bending = self.splines.call_and_ladj(bent.float())
        return noise.double(), log_det + bending


class _Spline(MonotonicRQSTransform):
    @property
    def inv(self) -> Transform:
        # A cached inverse points back here. That cycle would hold every draw's knots, gigabytes
        # over a test set, until the garbage collector next ran.
        inverse: Transform = super().inv
        self._inv = None
        return inverse


class Splines(nn.Module):
    """Conditions zuko's splines on hidden values (..., width). They start as the identity."""

    def __init__(self, width: int, n_unknowns: int) -> None:
        super().__init__()
        self.context = nn.Linear(width, CONTEXT)
        # Two passes, rather than one for each unknown, keep sampling quick.
        self.flow = MAF(
            n_unknowns,
            CONTEXT,
            univariate=_Spline,
            shapes=[(BINS,), (BINS,), (BINS - 1,)],  # widths, heights and slopes
            transforms=2,
            passes=2,
            hidden_features=(96, 96),
            activation=nn.SiLU,
        )
        with torch.no_grad():
            for transform in self.flow.transform.transforms:
                for parameter in transform.hyper[-1].parameters():
                    parameter.zero_()

    def forward(self, marginals: Bounded, root: Tensor, hidden: Tensor) -> FlowPosterior:
        return FlowPosterior(marginals, root, self.flow.transform(self.context(hidden)))
