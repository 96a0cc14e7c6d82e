"""An MLP of residual blocks with gated linear units (Shazeer, 2020)."""

from torch import Tensor, nn


class GatedBlock(nn.Module):
    """(..., width) -> the same. Its products let one cause's size scale another's evidence."""

    def __init__(self, width: int, inner: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.up, self.down = nn.Linear(width, 2 * inner), nn.Linear(inner, width)

    def forward(self, hidden: Tensor) -> Tensor:
        gates, values = self.up(self.norm(hidden)).chunk(2, -1)
        return hidden + self.down(nn.functional.silu(gates) * values)


def gated_mlp(inputs: int, hidden: tuple[int, ...]) -> nn.Sequential:
    """One linear layer to the first of the `hidden` widths, and then a block for each of them."""
    blocks = (GatedBlock(hidden[0], inner) for inner in hidden)
    return nn.Sequential(nn.Linear(inputs, hidden[0]), *blocks)
