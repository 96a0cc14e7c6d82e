"""A baseline's rows that hold another mode than the rest, as when a twisting one took a number."""

from collections.abc import Sequence

import numpy as np
import torch

from copula_vae.arrays import Array, Indices
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.observation.noise import Observation
from copula_vae.text import listing

# Logarithms of the ratio of two frequencies, with no survey between them. Frost can open the first
# gap too, but leaves the shape alike, and does not open the second.
GAP, WIDE_GAP = 0.1, 0.25
NOISE_GAP = 6.0  # standard deviations, which a noisy mode's gap must be too
ALIKE = 0.95  # MAC
MINORITY = 0.25  # share of the surveys from which a group may be the true mode


def without_other_modes(
    bridge: Bridge, surveys: Observation, labels: Sequence[str], notes: list[str]
) -> Observation:
    """The paired surveys (n, ...) with a gap for each such row, which is named in `notes`."""
    frequencies, shapes = surveys.frequencies.numpy(), surveys.shapes.numpy()
    ratios = np.log(frequencies / bridge.healthy_modes().frequencies.numpy())
    other = np.zeros(ratios.shape, bool)
    for mode, noise in enumerate(surveys.frequency_noise.median(0).values.tolist()):
        groups = _groups(ratios[:, mode], max(GAP, NOISE_GAP * noise))
        if len(groups) < 2:
            continue
        true = _true_group(groups, ratios, mode)
        for rows in groups:
            apart = abs(np.median(ratios[rows, mode]) - np.median(ratios[true, mode]))
            if rows is not true and (apart > WIDE_GAP or _differ(shapes[:, mode], rows, true)):
                other[rows, mode] = True
                notes.append(
                    f"The baseline's mode {mode + 1} is another mode in measurement "
                    f"{listing(labels[row] for row in sorted(rows))}: it is near "
                    f"{np.median(frequencies[rows, mode]):.3g} Hz there, and near "
                    f"{np.median(frequencies[true, mode]):.3g} Hz elsewhere. "
                    "Those rows are left out."
                )
    dropped = torch.from_numpy(other)
    return surveys._replace(
        frequencies=surveys.frequencies.masked_fill(dropped, torch.nan),
        shapes=surveys.shapes.masked_fill(dropped[..., None], torch.nan),
    )


def _groups(values: Array, gap: float) -> list[Indices]:
    """The rows with a value, parted at each gap between the sorted values."""
    rows = np.argsort(values)[: np.isfinite(values).sum()]
    return np.split(rows, np.flatnonzero(np.diff(values[rows]) > gap) + 1)


def _true_group(groups: list[Indices], ratios: Array, mode: int) -> Indices:
    """Of the large groups, the one that misses the model as the other modes do."""
    others = np.delete(ratios, mode, 1)
    usual = np.nanmedian(others) if np.isfinite(others).any() else 0.0
    least = min(MINORITY * sum(map(len, groups)), max(map(len, groups)))
    large = (rows for rows in groups if len(rows) >= least)
    return min(large, key=lambda rows: abs(np.median(ratios[rows, mode]) - usual))


def _differ(shapes: Array, these: Indices, those: Indices) -> bool:
    """Whether two groups' shapes (n, sensors) are less alike than noise makes those of one."""

    def typical_mac(first: Indices, second: Indices) -> float:
        a, b = shapes[first[:20], None], shapes[second[:20]]
        both = np.where(np.isnan(b), np.nan, a)
        telling = (np.isfinite(both).sum(-1) > 1) & (first[:20, None] != second[:20])
        return float(np.median(mac(both, np.nan_to_num(b))[telling])) if telling.any() else 1.0

    return typical_mac(these, those) < ALIKE * typical_mac(those, those)
