"""The posterior q(z | m): bounded marginals, joined by the Gaussian copula or by any other."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import ClassVar

import torch
from torch import Tensor
from torch.distributions import Distribution, constraints
from torch.special import ndtr, ndtri

from copula_vae.vae.marginals import SURE, Bounded, log_normal

# The table of `fast_transport` has knots at scores -6, -6 + 1/16, ..., 6.
TABLE_REACH, TABLE_DENSITY = 6, 16

solve_lower = partial(torch.linalg.solve_triangular, upper=False)


class GaussianCopula(Distribution):
    """q(z) = N(y; 0, LLᵀ) ∏ qₑ(zₑ) / φ(yₑ), with scores yₑ = Φ⁻¹(Fₑ(zₑ)), in float64.

    `marginals` has shape (..., unknowns), and `root` is L, (..., unknowns, unknowns).

    >>> from copula_vae.vae.marginals import TruncatedNormal
    >>> marginals = TruncatedNormal(torch.tensor([0.7, 0.9]), torch.tensor(0.1), 0.5, 1.0)
    >>> q = GaussianCopula(marginals, correlation_root(torch.tensor([-1.0]), 2))
    >>> q.log_prob(q.rsample((3,))).shape
    torch.Size([3])
    """

    has_rsample = True
    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {}

    def __init__(self, marginals: Bounded, root: Tensor) -> None:
        self.marginals, self.root = marginals, root.double()
        super().__init__(marginals.shape[:-1], marginals.shape[-1:], validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        bounds = constraints.interval(self.marginals.lower, self.marginals.upper)
        return constraints.independent(bounds, 1)

    def log_prob(self, value: Tensor) -> Tensor:
        z = value.double().clamp(self.marginals.lower, self.marginals.upper)
        log_q = self._log_prob(z, self.marginals.to_score(z))
        return log_q.masked_fill(~self.support.check(value), -torch.inf)

    def log_prob_in_stages(self, z: Tensor) -> Tensor:
        """`log_prob` within the bounds, with no gradient from the copula to the marginals.

        These are inference functions for margins (Joe and Xu, 1996). A joint fit would narrow the
        marginals wherever the dependence is not Gaussian.
        """
        with torch.no_grad():
            y = self.marginals.to_score(z)
        return self._log_prob(z, y)

    def _log_prob(self, z: Tensor, y: Tensor) -> Tensor:
        noise, log_det = self._whiten(y)
        return (log_normal(noise) - self._log_slope(y, z)).sum(-1) + log_det

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.marginals.from_score(self._colour(self.noise(sample_shape))[0])

    def rsample_and_log_prob(self, sample_shape: Sequence[int] = ()) -> tuple[Tensor, Tensor]:
        """Draws and their density. It reuses the scores, which z near a bound cannot give back."""
        noise = self.noise(sample_shape)
        z, log_det = self.transport(noise)
        return z, log_normal(noise).sum(-1) - log_det

    def transport(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Map normal noise (draws, ..., unknowns) to z. Returns z and log |dz/dnoise|."""
        y, log_det = self._colour(noise)
        z = self.marginals.from_score(y)
        return z, log_det + self._log_slope(y, z).sum(-1)

    def noise(self, sample_shape: Sequence[int]) -> Tensor:
        """Standard normal draws, (*sample_shape, ..., unknowns)."""
        return torch.randn((*sample_shape, *self.marginals.shape), device=self.root.device).double()

    @torch.no_grad()
    def fast_transport(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """As `transport`, through tabulated marginals.

        The map is within a few thousandths of a standard deviation of that one, and the Jacobian
        is its own, so importance weights stay exact.
        """
        y, log_det = self._colour(noise)
        start, rise, log_slope = self._table
        place = (y + TABLE_REACH).mul_(TABLE_DENSITY)
        inside = place.nan_to_num().clamp_(0, len(start) - 1e-9)
        cell = inside.long()
        z = start.gather(0, cell).addcmul_(rise.gather(0, cell), inside.frac())
        log_slopes = log_slope.gather(0, cell).masked_fill_(inside != place, -torch.inf)
        return z, log_det + log_slopes.sum(-1)

    @cached_property
    def _table(self) -> tuple[Tensor, Tensor, Tensor]:
        """Each cell's first z, its rise and its log slope, all (cells, ..., unknowns)."""
        cells = 2 * TABLE_REACH * TABLE_DENSITY
        scores = torch.linspace(-TABLE_REACH, TABLE_REACH, cells + 1).to(self.root)
        knots = self.marginals.tabulate(scores).movedim(-1, 0).contiguous()
        knots[0], knots[-1] = self.marginals.lower, self.marginals.upper
        rise = knots.diff(dim=0).clamp(min=0)
        return knots[:-1], rise, (rise * TABLE_DENSITY).log()

    def _log_slope(self, y: Tensor, z: Tensor) -> Tensor:
        """log dz/dy"""
        return log_normal(y) - self.marginals.log_prob(z)

    def _colour(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Correlated scores y = L noise, and the log determinant of that map."""
        return by_columns(torch.matmul, self.root, noise), self._log_det_root()

    def _whiten(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """The inverse of `_colour`."""
        return by_columns(solve_lower, self.root, y), -self._log_det_root()

    def _log_det_root(self) -> Tensor:
        return self.root.diagonal(dim1=-2, dim2=-1).log().sum(-1)


class Joined(Distribution):
    """q(z) = c(u) ∏ qₑ(zₑ), with uₑ = Fₑ(zₑ), for any `copula` c on the unit cube."""

    has_rsample = True

    def __init__(self, marginals: Bounded, copula: Distribution) -> None:
        self.marginals, self.copula = marginals, copula
        super().__init__(marginals.shape[:-1], marginals.shape[-1:], validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        z = value.double().clamp(self.marginals.lower, self.marginals.upper)
        u = ndtr(self.marginals.to_score(z)).clamp(SURE, 1 - SURE)
        log_q = self.copula.log_prob(u) + self.marginals.log_prob(z).sum(-1)
        return log_q.masked_fill((z != value).any(-1) & value.isfinite().all(-1), -torch.inf)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self._quantiles(self.copula.rsample(torch.Size(sample_shape)))

    def rsample_and_log_prob(self, sample_shape: Sequence[int] = ()) -> tuple[Tensor, Tensor]:
        u, log_c = rsample_and_log_prob(self.copula, sample_shape)
        z = self._quantiles(u)
        return z, log_c + self.marginals.log_prob(z).sum(-1)

    def _quantiles(self, u: Tensor) -> Tensor:
        return self.marginals.from_score(ndtri(u.double().clamp(SURE, 1 - SURE)))


def correlation_root(entries: Tensor, n: int) -> Tensor:
    """The Cholesky factor (..., n, n) of a correlation matrix, from n(n-1)/2 free numbers.

    They go under a unit diagonal, and each row is scaled to unit length.
    """
    rows, columns = torch.tril_indices(n, n, -1, device=entries.device)
    identity = torch.eye(n, dtype=torch.float64, device=entries.device).flatten()
    flat = identity.expand(*entries.shape[:-1], -1)
    root = flat.index_copy(-1, rows * n + columns, entries.double()).unflatten(-1, (n, n))
    return root * root.square().sum(-1, keepdim=True).rsqrt()


def by_columns(operation: Callable[[Tensor, Tensor], Tensor], root: Tensor, x: Tensor) -> Tensor:
    """Apply `root` (..., n, n) to draws x (draws, ..., n). Broadcasting would copy it for each."""
    shape = root.shape[:-1]
    if x.shape[-len(shape) :] != shape:
        return operation(root, x[..., None])[..., 0]
    columns = x.reshape(-1, *shape).movedim(0, -1)
    return operation(root, columns).movedim(-1, 0).reshape(x.shape).contiguous()


def rsample_and_log_prob(q: Distribution, sample_shape: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Draws and their log density, in one pass if the distribution has a method of this name."""
    if hasattr(q, "rsample_and_log_prob") and not _overrides(q, "rsample_and_log_prob"):
        return q.rsample_and_log_prob(sample_shape)
    z = q.rsample(torch.Size(sample_shape))
    return z, q.log_prob(z)


def has_fast_transport(q: object) -> bool:
    return isinstance(q, GaussianCopula) and not _overrides(q, "fast_transport")


def _overrides(q: object, short_cut: str) -> bool:
    """Whether a subclass has its own draws or density, which an inherited short cut would miss."""
    owner = next(cls for cls in type(q).__mro__ if short_cut in vars(cls))
    return any(getattr(type(q), m) is not getattr(owner, m) for m in ("rsample", "log_prob"))
