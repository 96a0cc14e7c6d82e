"""The networks that turn a measurement into a posterior."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.observation.tracking import tracked
from copula_vae.vae import families, trunks
from copula_vae.vae.components import Component
from copula_vae.vae.copula_mixture import CopulaMixture, MixtureHead, Targets, targets_of
from copula_vae.vae.features import Features, modal_values
from copula_vae.vae.matched_filter import FilterOutput, MatchedFilter

NAMED_PAIRS = {
    "copula": (families.NormalMarginal, families.NormalCopula),
    "independent": (families.NormalMarginal, families.IndependentCopula),
    "mixture": (families.NormalMixtureMarginal, families.NormalCopula),
    "flow": (families.NormalMarginal, families.FlowCopula),
}


class EncoderSettings(NamedTuple):
    """What a report says of an encoder, and what model files of formats 1 to 3 hold."""

    posterior: str
    hidden: tuple[int, ...]
    style: str
    gaps: bool
    model_error: bool


class Encoder(Component):
    """`Observation` (...) -> a distribution over states, with batch shape (...).

    A subclass calls `add_head`, and writes `distribution`.

    Args:
        bridge: The bridge that is measured. The network sees its modes as a diagnosis tracks them.
        trunk: The hidden layers. By default, the paper's.
        gaps: Whether it is trained on measurements with missing values.
        model_error: Whether it is trained with the model's error in the noise, and given it.
    """

    family = ""  # the posterior's name in a report; by default, that of the class

    def __init__(
        self,
        bridge: Bridge,
        trunk: trunks.Trunk | None = None,
        gaps: bool = False,
        model_error: bool = False,
    ) -> None:
        super().__init__()
        bridge = tracked(bridge)
        self.bridge, self.prior, self.n_unknowns = bridge, bridge.joint_prior, len(bridge.unknowns)
        self.design, self.gaps, self.model_error = trunk or trunks.PaperMLP(), gaps, model_error
        self.lower = nn.Buffer(self.prior.lower, persistent=False)  # (unknowns,)
        self.upper = nn.Buffer(self.prior.upper, persistent=False)
        self.features = self.make_features()
        self.trunk = self.design.build(bridge, self.features.size)
        with torch.no_grad():
            self.width = self.trunk.eval()(torch.zeros(2, self.features.size).float()).shape[-1]
        self.train()

    def forward(self, observation: Observation) -> Any:
        hidden = self.trunk(self.features(observation).to(next(self.head.parameters()).dtype))
        return self.distribution(self.head(hidden).double(), hidden)

    def distribution(self, outputs: Tensor, hidden: Tensor) -> Distribution:
        """q, within the bounds and with `rsample` and `log_prob`, from outputs in float64."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `distribution`.")

    @property
    def settings(self) -> EncoderSettings:
        family, hidden = self.family or type(self).__name__, getattr(self.design, "hidden", ())
        return EncoderSettings(family, hidden, self.design.style, self.gaps, self.model_error)

    def make_features(self) -> Any:
        """A module from an `Observation` to (..., its `size`), which `fit` scales to a sample."""
        return Features(self.bridge, self.gaps)

    def add_head(self, start: Tensor, each: int = 0) -> None:
        """Add the last layer, whose outputs begin near `start` (outputs,).

        They start with `each` outputs for every unknown in turn, and end with the joint ones.
        """
        self.head = self.design.head(self.width, start, each)

    def fit(self, sample: Observation, **options: Any) -> None:
        """Scale the features to a `sample` of the training measurements."""
        self.features.fit(sample, **options)
        self.design.fit(self.trunk, self.bridge, self.features)

    def start_validating(self) -> None:
        self.eval()


class CopulaEncoder(Encoder):
    """The paper's encoder: a `marginal` for each unknown, joined by a `copula`.

    By default they are the paper's too. The other arguments are those of `Encoder`.
    """

    def __init__(
        self,
        bridge: Bridge,
        trunk: trunks.Trunk | None = None,
        marginal: families.Marginal | None = None,
        copula: families.Copula | None = None,
        **options: Any,
    ) -> None:
        super().__init__(bridge, trunk, **options)
        marginal, copula = marginal or families.NormalMarginal(), copula or families.NormalCopula()
        each = torch.cat([marginal.start(unknown.prior) for unknown in bridge.unknowns])
        joint = copula.start(self.n_unknowns)
        self.splits = [len(each), len(joint)]
        self.add_head(torch.cat([each, joint]), marginal.size)
        self.marginal, self.copula = copy.deepcopy((marginal, copula))  # they may serve others too
        self.marginal.sigmoid_heads = self.design.sigmoid_heads
        self.copula.setup(self.n_unknowns, self.width)

    @property
    def family(self) -> str:  # type: ignore[override]
        pair = type(self.marginal), type(self.copula)
        names = (name for name, known in NAMED_PAIRS.items() if known == pair)
        return next(names, " with ".join(cls.__name__ for cls in pair))

    def distribution(self, outputs: Tensor, hidden: Tensor) -> Distribution:
        each, joint = outputs.split(self.splits, dim=-1)
        marginals = self.marginal(each.unflatten(-1, (self.n_unknowns, -1)), self.lower, self.upper)
        return self.copula(marginals, joint, hidden)


class MixtureEncoder(Encoder):
    """Gives a mixture of copulas, from a matched filter's features.

    In training each change has `odds` times the prior's. The last mode may blend with `spares`
    modes above it.
    """

    family = "copula_mixture"

    def __init__(
        self, bridge: Bridge, odds: Sequence[float] = (), spares: int = 0, **options: Any
    ) -> None:
        self.spares = spares
        super().__init__(bridge, **options)
        self.mixture = MixtureHead(self.prior, modal_values(bridge), self.width, odds)

    def make_features(self) -> MatchedFilter:
        return MatchedFilter(self.bridge, self.spares)

    def forward(self, observation: Observation | FilterOutput) -> CopulaMixture:
        """The features have no weights, so they may be computed ahead and passed instead."""
        inputs = (
            observation if isinstance(observation, FilterOutput) else self.features(observation)
        )
        return self.mixture(self.trunk(inputs.features), inputs.matched, self.features.laplace)

    def prepare(self, z: Tensor, observation: Observation) -> tuple[FilterOutput, Targets]:
        """Precompute the features and the targets of a training step on the true states `z`."""
        inputs = self.features(observation)
        return inputs, targets_of(z, self.mixture.scores, inputs.matched, self.features.laplace)

    def start_validating(self) -> None:
        """The validation scenarios have the raised odds of training."""
        self.eval().mixture.train()


def named_encoder(
    bridge: Bridge,
    posterior: str = "copula",
    hidden: Sequence[int] = (128, 128, 128),
    style: str = "paper",
    odds: Sequence[float] = (),
    spares: int = 0,
    **options: Any,
) -> Encoder:
    """By the names that model files of formats 1 to 3 hold."""
    styles = {cls.style: cls for cls in (trunks.PaperMLP, trunks.SmoothMLP, trunks.GatedMLP)}
    trunk = styles[style](hidden)
    if posterior == MixtureEncoder.family:
        return MixtureEncoder(bridge, odds, spares, trunk=trunk, **options)
    marginal, copula = NAMED_PAIRS[posterior]
    return CopulaEncoder(bridge, trunk, marginal(), copula(), **options)


def renamed_weights(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    """Those of a file of release 0.1.0 or before, where a flow's splines were the encoder's."""
    return {name.replace("splines.", "copula.splines.", 1): each for name, each in weights.items()}
