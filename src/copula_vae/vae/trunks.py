"""The encoder's hidden layers."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.vae.components import Component


class Trunk(Component):
    """Builds the layers between a measurement's features and a posterior's parameters."""

    style = "own"
    sigmoid_heads = False  # whether a sigmoid keeps each normal's location within the bounds

    def __init__(self, hidden: Sequence[int] = (128, 128, 128)) -> None:
        super().__init__()
        self.hidden = tuple(hidden)

    def build(self, bridge: Bridge, inputs: int) -> nn.Module:
        """Any module from features (..., inputs) to hidden values (..., width)."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `build`.")

    def fit(self, layers: nn.Module, bridge: Bridge, features: nn.Module) -> None:
        """Set up the `layers` that `build` gave, once the `features` have their scale."""

    def head(self, width: int, start: Tensor, each: int = 0) -> nn.Module:
        """The last layer, (..., width) -> (..., outputs), with the arguments of `add_head`."""
        layer = nn.Linear(width, len(start), dtype=torch.float32)
        layer.bias.data.copy_(start)
        return layer


class PaperMLP(Trunk):
    """The paper's: ReLU, He-uniform weights and sigmoid heads."""

    style, sigmoid_heads = "paper", True

    def build(self, bridge: Bridge, inputs: int) -> nn.Module:
        layers: list[nn.Module] = []
        for sizes in pairwise([inputs, *self.hidden]):
            layer = nn.Linear(*sizes, dtype=torch.float32)
            nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
            nn.init.zeros_(layer.bias)
            layers += [layer, nn.ReLU()]
        return nn.Sequential(*layers)


class SmoothMLP(Trunk):
    """SiLU layers. A location may leave the bounds, as a density that piles up at one needs."""

    style = "smooth"

    def build(self, bridge: Bridge, inputs: int) -> nn.Module:
        return dense_layers([inputs, *self.hidden], nn.SiLU)


class GatedMLP(Trunk):
    """A layer to the first `hidden` width, then a gated residual block for each (Shazeer, 2020)."""

    style = "gated"

    def build(self, bridge: Bridge, inputs: int) -> nn.Module:
        blocks = (GatedBlock(self.hidden[0], inner) for inner in self.hidden)
        return nn.Sequential(nn.Linear(inputs, self.hidden[0]), *blocks)


class GatedBlock(nn.Module):
    """(..., width) -> the same. Its products let one cause's size scale another's evidence."""

    def __init__(self, width: int, inner: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.up, self.down = nn.Linear(width, 2 * inner), nn.Linear(inner, width)

    def forward(self, hidden: Tensor) -> Tensor:
        gates, values = self.up(self.norm(hidden)).chunk(2, -1)
        return hidden + self.down(nn.functional.silu(gates) * values)


def dense_layers(widths: Sequence[int], activation: type[nn.Module]) -> nn.Sequential:
    layers: list[nn.Module] = []
    for sizes in pairwise(widths):
        layers += [nn.Linear(*sizes, dtype=torch.float32), activation()]
    return nn.Sequential(*layers)
