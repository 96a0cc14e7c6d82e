"""The samplers' tuning values. They set the cost of an answer, and when to give up on one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ImportanceSettings:
    wide_share: float = 0.1  # of the draws are spread wider, so that they cover the target's tails
    wide_scale: float = 1.5  # times the network's own spread
    first_draws_per_ess: float = 1.4  # enough for most cases, with a good network
    min_draws: int = 600  # in a round, since each round has a fixed cost
    max_draws_per_ess: float = 6  # the budget: past it, SMC is cheaper
    max_values_per_ess: float = 120  # a larger one for few unknowns, where a draw is cheap
    max_pareto_k: float = 0.7  # past this, weighted means converge too slowly
    tail_growth: int = 3  # k is noisy in a small sample, so one that fails grows by this factor
    warm_start_ess: float = 30  # a smaller sample is too coarse for chains to start from
    warm_start_draws: int = 3000  # past this, annealing from the prior is cheaper


@dataclass(frozen=True)
class SmcSettings:
    ess_per_particle: float = 4  # the chains' steps supply the rest, with no more annealing
    min_particles: int = 128  # fewer may lose a peak in resampling
    particles_per_unknown: int = 4  # the surrogate's regression needs several for each
    ess_share: float = 0.4  # kept by each rise of the exponent; more would take more stages
    stage_autocorrelation: float = 0.7  # a stage ends once its copies have parted this far,
    stage_moves: int = 4  # or after this many moves, if mixing is slow
    max_annealing_moves: int = 250  # bounds the time spent on data that nothing explains
    min_draws_per_ess: float = 1.5  # fewer never suffice, so the ESS is first estimated here
    max_draws_per_ess: float = 64  # past either of these two, a larger population does better
    max_steps: int = 48
    trial_steps: int = 10  # enough to tell that chains would need over twice `max_steps`
    mirror_every: int = 8  # steps; it costs a solve, and one move balances the two images


@dataclass(frozen=True)
class MoveSettings:
    rejected_weight: float = 0.5  # in the regression: a rejected point shows where it was wrong,
    rejected_decay: float = 0.5  # but matters less with each move, as the particles leave it
    low_acceptance: float = 0.3  # below this the surrogate holds only nearby, so moves shorten
    target_acceptance: float = 0.45  # their length is then steered to this rate
    high_acceptance: float = 0.55  # above this a move can afford another sweep,
    high_autocorrelation: float = 0.7  # and above this it needs one
    max_sweeps: int = 3  # bounds a move's cost beside that of its solve
    # The auxiliary variable's precision, as a multiple of the population's.
    min_precision: float = 0.25  # less would hardly shorten a move, so it is switched off
    max_precision: float = 4096.0  # more would stop the particles
    precision_gain: float = 6.0  # doublings per unit of acceptance missed: a few moves settle it
    single_site_scans: int = 2  # in a sweep, beside one marginal scan, which costs far more
    block_updates_per_unknown: float = 0.3  # in a sweep; they are the dearest updates
    pairs_per_unknown: int = 2  # random blocks, which find explanations that no particle has
    changed_sds: float = 3.0  # from its likeliest component's centre, a value is in another
    min_switch_probability: float = 0.12  # so that an empty component is still proposed


@dataclass(frozen=True)
class RetrySettings:
    budget_factor: float = 6  # on importance sampling's budget, for cases that chains would fail
    few_unknowns: int = 10  # with more, that many draws cost far more than SMC
    rare_share: float = 1 / 8  # if more of a batch fall short, the network is at fault
    # A misfit is the mean χ²'s excess over its expected value, in sd.
    suspect_misfit: float = 2.0  # rare at the true peak, so the peak may be a false one
    hopeless_misfit: float = 20.0  # such peaks explain too little for their weights to matter
    restart_growth: int = 2  # more particles than at first, to find a peak that those missed
    log_evidence_gap: float = 5.0  # a larger one means a different peak, not sampling error
    min_growth: int = 3  # of a population that fell short: less would fail in the same way
    max_growth: int = 32  # these two bound the time and memory of the last attempt
    max_values: int = 200_000  # particles × unknowns


@dataclass(frozen=True)
class Settings:
    importance: ImportanceSettings = ImportanceSettings()
    smc: SmcSettings = SmcSettings()
    moves: MoveSettings = MoveSettings()
    retries: RetrySettings = RetrySettings()
    margin: float = 1.1  # on the draws or steps that seem needed, which saves most further rounds


DEFAULTS = Settings()
