"""Importance sampling's tuning values. They set its cost, and when it leaves a case to SMC."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ImportanceSettings:
    wide_share: float = 0.1  # of the draws are spread wider, so that they cover the target's tails
    first_draws_per_ess: float = 1.4  # enough for most cases, with a good network
    min_draws: int = 600  # in a round, since each round has a fixed cost
    max_draws_per_ess: float = 6  # the budget: past it, SMC is cheaper
    max_values_per_ess: float = 120  # a larger one for few unknowns, where a draw is cheap
    max_pareto_k: float = 0.7  # past this, weighted means converge too slowly
    tail_growth: int = 3  # k is noisy in a small sample, so one that fails grows by this factor
    warm_start_ess: float = 30  # a smaller sample is too coarse for chains to start from
    warm_start_draws: int = 3000  # past this, annealing from the prior is cheaper


@dataclass(frozen=True)
class Settings:
    importance: ImportanceSettings = ImportanceSettings()
    margin: float = 1.1  # on the draws that seem needed, which saves most further rounds


DEFAULTS = Settings()
