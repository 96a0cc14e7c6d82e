"""What every format shares: its limits, and the form of what it gives."""

from collections.abc import Callable, Sequence
from typing import Any

from copula_vae.errors import InputError

MAX_DOFS = 250_000
MAX_ENTRIES = 100_000_000  # stored in one matrix, so a dense one has up to 10,000 dofs

Loaders = dict[str, Callable[[], Any]]  # each one's loader, which gives an array or a sparse one


def refuse_size(shape: Sequence[int], entries: int) -> None:
    if len(shape) == 2 and min(shape) > MAX_DOFS:
        raise InputError(
            f"{min(shape):,} dofs are more than the limit of {MAX_DOFS:,}. "
            "Use a coarser mesh, or condense the model."
        )
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{entries:,} stored entries are more than the limit of {MAX_ENTRIES:,}. "
            "Save it as a sparse matrix, or use a coarser mesh."
        )


def checked(matrix: Any) -> Any:
    """Raises if a sparse matrix's indices are out of range, as compiled code trusts them."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def mirrored(matrix: Any) -> Any:
    """A sparse symmetric matrix, from either triangle or from both."""
    transposed = matrix.T.tocsr()
    return matrix + (transposed - transposed * (matrix != 0))
