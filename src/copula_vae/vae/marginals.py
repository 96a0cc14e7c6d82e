"""Bounded distributions of one unknown, in float64.

A copula meets them through the Gaussian score y = Φ⁻¹(F(z)). Probabilities stay in logs and in
the nearer tail, since Φ rounds to 1 at 8 standard deviations and to 0 at -38.
"""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor
from torch.distributions import Distribution
from torch.special import log_ndtr, ndtr, ndtri

EDGE = 1e-9  # a bound has an infinite score, so it is read this far inside
SURE = 1e-15  # how near to 0 or 1 a probability can be read when it is not in logs
TOLERANCE = 1e-11  # of a quantile
NEWTON_STEPS = 40  # bisection alone would reach the tolerance in as many
TABLE_PASSES = 3  # of interpolation, which cost a fraction of inverting
SECTIONS, PASSES = 16, 10  # on a GPU: 16¹⁰ = 2⁴⁰, the same reach in a quarter of the passes


def log_normal(x: Tensor) -> Tensor:
    """The standard normal log density."""
    return -0.5 * x**2 - 0.5 * math.log(2 * math.pi)


def score_of(log_below: Tensor, log_above: Tensor) -> Tensor:
    """Φ⁻¹(p), from log p and log(1 - p)."""
    lower_half = log_below < log_above
    log_tail = torch.where(lower_half, log_below, log_above)
    with torch.no_grad():
        asymptote = -(-2 * log_tail - (-4 * math.pi * log_tail).log()).sqrt()
        guess = torch.where(log_tail > -700, ndtri(log_tail.exp()), asymptote)
        reached = log_ndtr(guess)
    # One Newton step polishes the asymptote, and carries the gradient.
    x = guess + (log_tail - reached) * (reached - log_normal(guess)).exp()
    return torch.where(lower_half, x, -x)


def _log_minus(large: Tensor, small: Tensor) -> Tensor:
    return large + (-(small - large).expm1()).clamp(min=1e-300).log()


class Bounded(ABC):
    """A batch of distributions on [lower, upper]. Every method acts on each entry alone."""

    lower: Tensor  # both broadcast to `shape`
    upper: Tensor
    shape: torch.Size

    @abstractmethod
    def log_prob(self, z: Tensor) -> Tensor:
        """The log density, for z within the bounds."""

    @abstractmethod
    def log_tails(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """log F(z) and log(1 - F(z))."""

    def to_score(self, z: Tensor) -> Tensor:
        return score_of(*self.log_tails(z.clamp(self.lower + EDGE, self.upper - EDGE)))

    def tabulate(self, scores: Tensor) -> Tensor:
        """An increasing table close to `from_score`: (knots,) -> (*shape, knots)."""
        shares = torch.linspace(0, 1, len(scores), device=scores.device).to(scores)
        z = self.lower[..., None].lerp(self.upper[..., None], shares).expand(*self.shape, -1)
        for _ in range(TABLE_PASSES):
            z = self._interpolated(z, scores)
        return z

    def _interpolated(self, z: Tensor, scores: Tensor) -> Tensor:
        """The table, from the scores of increasing values z (*shape, count)."""
        y = self.to_score(z.movedim(-1, 0)).movedim(0, -1).cummax(-1).values.contiguous()
        wanted = scores.expand(*self.shape, -1).contiguous()
        right = torch.searchsorted(y, wanted).clamp(1, y.shape[-1] - 1)
        y0, y1, z0, z1 = (v.gather(-1, i) for v in (y, z) for i in (right - 1, right))
        return z0.lerp(z1, ((wanted - y0) / (y1 - y0).clamp(min=1e-12)).clamp(0, 1))

    def from_score(self, y: Tensor) -> Tensor:
        """F⁻¹(Φ(y)), differentiable in y and in the parameters."""
        with torch.no_grad():
            z, slope = (self._newton if y.is_cpu else self._multisection)(y)
        # The implicit function theorem gives the gradient, and leaves the value as it is.
        miss = self.to_score(z) - y
        return z - (miss - miss.detach()) / slope.clamp(min=1e-6)

    def _bracket(self, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values below and above each quantile, and a first guess."""
        shape = torch.broadcast_shapes(y.shape, self.shape)
        low, high = self.lower.expand(shape), self.upper.expand(shape)
        return low, high, (low + high) / 2

    def _newton(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """z and dy/dz there, by Newton's method inside a shrinking bracket."""
        low, high, z = self._bracket(y)
        last_step = high - low
        for _ in range(NEWTON_STEPS):
            score = self.to_score(z)
            miss, slope = score - y, self._slope(z, score)
            low, high = torch.where(miss < 0, z, low), torch.where(miss < 0, high, z)
            newton = z - miss / slope
            done = ((newton - z).abs() < TOLERANCE) | (high - low < TOLERANCE)
            if done.all():
                break
            useful = (newton > low) & (newton < high) & ((newton - z).abs() < 0.7 * last_step)
            step = torch.where(done, 0.0, torch.where(useful, newton, (low + high) / 2) - z)
            z, last_step = z + step, step.abs()
        return z, slope

    def _multisection(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """The same, by bisection at many points at once.

        A GPU pays for each operation and hardly for its size, and asking it whether Newton's
        method is done would stall its queue.
        """
        low, high, _ = self._bracket(y)
        cuts = torch.arange(1, SECTIONS, device=y.device).reshape(-1, *[1] * low.dim())
        width = high - low
        for _ in range(PASSES):
            width = width / SECTIONS
            low = low + width * (self.to_score(low + width * cuts) < y).sum(0)
        z = low + width / 2
        return z, self._slope(z, self.to_score(z))

    def _slope(self, z: Tensor, score: Tensor) -> Tensor:
        return (self.log_prob(z) - log_normal(score)).exp()


class TruncatedNormal(Bounded):
    """N(loc, scale²) cut to [lower, upper]. `loc` may lie outside."""

    def __init__(
        self, loc: Tensor, scale: Tensor, lower: Tensor | float, upper: Tensor | float
    ) -> None:
        self.loc, self.scale = torch.broadcast_tensors(loc.double(), scale.double())
        lower, upper = (torch.as_tensor(end, dtype=torch.float64) for end in (lower, upper))
        self.lower, self.upper, self.shape = lower, upper, self.loc.shape
        a, b = (lower - self.loc) / self.scale, (upper - self.loc) / self.scale
        self.log_cut_below, self.log_cut_above = log_ndtr(a), log_ndtr(-b)
        mirror = a + b > 0
        self.log_mass = _log_minus(
            log_ndtr(torch.where(mirror, -a, b)),
            torch.where(mirror, self.log_cut_above, self.log_cut_below),
        )

    def log_prob(self, z: Tensor) -> Tensor:
        return log_normal((z - self.loc) / self.scale) - self.scale.log() - self.log_mass

    def log_tails(self, z: Tensor) -> tuple[Tensor, Tensor]:
        t = (z - self.loc) / self.scale
        left = t < 0
        cut = torch.where(left, self.log_cut_below, self.log_cut_above)
        outer = _log_minus(log_ndtr(torch.where(left, t, -t)), cut) - self.log_mass
        inner = _log_minus(torch.zeros_like(outer), outer)
        return torch.where(left, outer, inner), torch.where(left, inner, outer)

    def from_score(self, y: Tensor) -> Tensor:
        t = score_of(
            torch.logaddexp(self.log_cut_below, log_ndtr(y) + self.log_mass),
            torch.logaddexp(self.log_cut_above, log_ndtr(-y) + self.log_mass),
        )
        return (self.loc + self.scale * t).clamp(self.lower, self.upper)

    def tabulate(self, scores: Tensor) -> Tensor:
        return self.from_score(scores.reshape(-1, *[1] * len(self.shape))).movedim(0, -1)

    def select(self, index: Tensor) -> "TruncatedNormal":
        """These entries of the last axis, along which the bounds do not vary."""
        loc, scale = self.loc.gather(-1, index), self.scale.gather(-1, index)
        return TruncatedNormal(loc, scale, self.lower, self.upper)


class Rescaled(Bounded):
    """Any batch of PyTorch distributions on [0, 1], stretched to [lower, upper]."""

    def __init__(self, unit: Distribution, lower: Tensor, upper: Tensor) -> None:
        self.unit, self.lower, self.upper, self.shape = unit, lower, upper, unit.batch_shape

    def log_prob(self, z: Tensor) -> Tensor:
        return self.unit.log_prob(self._share(z)) - (self.upper - self.lower).log()

    def log_tails(self, z: Tensor) -> tuple[Tensor, Tensor]:
        below = self.unit.cdf(self._share(z)).clamp(SURE, 1 - SURE)
        return below.log(), (-below).log1p()

    def from_score(self, y: Tensor) -> Tensor:
        try:
            share = self.unit.icdf(ndtr(y).clamp(SURE, 1 - SURE))
        except NotImplementedError:
            return super().from_score(y)
        return self.lower.lerp(self.upper, share.double().clamp(0, 1))

    def _share(self, z: Tensor) -> Tensor:
        return ((z - self.lower) / (self.upper - self.lower)).clamp(EDGE, 1 - EDGE)


class Mixture(Bounded):
    """A weighted sum of truncated normals, which lie along the last axis of `components`.

    The components of one entry share their bounds.
    """

    def __init__(self, logits: Tensor, components: TruncatedNormal) -> None:
        self.log_weights, self.components = logits.double().log_softmax(-1), components
        ends = components.lower, components.upper
        self.lower, self.upper = (end[..., 0] if end.dim() else end for end in ends)
        self.shape = components.shape[:-1]

    def _mix(self, logs: Tensor) -> Tensor:
        return (self.log_weights + logs).logsumexp(-1)

    def log_prob(self, z: Tensor) -> Tensor:
        return self._mix(self.components.log_prob(z[..., None]))

    def log_tails(self, z: Tensor) -> tuple[Tensor, Tensor]:
        below, above = self.components.log_tails(z[..., None])
        return self._mix(below), self._mix(above)

    def _bracket(self, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        quantiles = self.components.from_score(y[..., None])  # the mixture's lies among them
        return *quantiles.aminmax(dim=-1), (quantiles * self.log_weights.exp()).sum(-1)

    def tabulate(self, scores: Tensor) -> Tensor:
        # Scoring each component's own quantiles takes one pass, where inverting takes a dozen.
        z = self.components.tabulate(scores[::6]).flatten(-2).sort().values
        return self._interpolated(z, scores)
