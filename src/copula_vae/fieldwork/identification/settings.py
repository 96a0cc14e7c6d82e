"""The thresholds of each step of identification. They were chosen on simulated records."""

from typing import NamedTuple


class Cleaning(NamedTuple):
    window_seconds: float = 1.0  # for a channel's level and spread: shorter than a lorry's passage
    least_window: int = 64  # samples, so that the quartiles are steady
    stuck_share: float = 0.25  # of a window: a value repeated for this long is a dropout
    coarse: float = 0.3  # share of repeated samples from which a converter is merely coarse
    spike: float = 7.0  # local standard deviations, which Gaussian motion never reaches


class Tones(NamedTuple):
    neighbours: int = 12  # lines on each side, over which a mode's peak is about level
    suspect: float = 10.0  # times the neighbours' power, from which a sinusoid is fitted
    certain: float = 30.0  # the same after the fit, which noise's exponential tail does not reach
    most_suspects: int = 24  # bounds the time that a record full of harmonics takes
    same: float = 0.005  # share of the frequency by which a tone may differ between stretches
    fewest_harmonics: int = 3  # two tones may be an octave apart by chance


class Screening(NamedTuple):
    dead: float = 0.1  # share of the best channel's samples, under which nothing is left to use
    most_missing: float = 0.05  # share of the record; a shape's reading shrinks by as much
    most_at_limits: float = 0.002  # share of the samples, beyond which the peaks are clipped
    few: int = 20  # samples at the limits, which a coarse converter gives by chance
    noisier: float = 4.0  # times the median channel's noise, in amplitude: beyond a gain's error
    mostly_noise: float = 0.3  # share of a channel's power, so that a mere unit is not noise
    coherent: float = 0.6  # the median channel's best coherence, from which a bridge is moving
    incoherent: float = 0.1  # beyond chance, under which a channel is not moving with it
    smoothing: int = 5  # lines that a coherence is taken over: about a mode's width
    together: float = 0.3  # coherence beyond chance, from which two loggers ran at the same time
    fewest_to_compare: int = 3  # of two channels that disagree, either may be the bad one


class Clustering(NamedTuple):
    # Either of these puts two poles at a distance of 1. They are the customary stability limits.
    frequency_apart: float = 0.015
    mac_apart: float = 0.1
    stable: float = 0.5  # distance from one order to the next
    cluster: float = 1.0  # mean distance within a cluster
    same: float = 2.0  # distance from its medoid, wider since replicates scatter more
    damping_share: float = 0.3  # by which a stable pole's damping may change, as it is noisy
    damping_margin: float = 0.002  # and beyond that, for a tone's, which is about zero
    least_orders: int = 4  # a noise pole seldom lasts for as many


class Picking(NamedTuple):
    least_prominence: float = 1.35  # a margin over the highest peak that noise gives
    least_collinearity: float = 0.25  # low, since close modes have complex shapes
    least_replicated: float = 0.8  # share of the replicates that must find a pole again
    least_frequency_sd: float = 1.5e-4  # share: the filters' bias, which replicates all have
    largest_frequency_sd: float = 0.015  # share: beyond it, a pole leaves its own cluster
    least_damping: float = 0.001  # less than any bridge's, and so a tone's
    light_damping: float = 0.003  # less is a tone's too, unless it is certain
    certain: float = 2.0  # standard deviations of the damping
    beyond_doubt: float = 3.0  # and beside a harmonic, whose wandering looks like damping
    sideband: float = 0.02  # share of a harmonic's frequency that its wandering may reach
    duplicate: float = 0.8  # share of a shape that its neighbours explain, if it is one of them


class Phases(NamedTuple):
    coherent: float = 0.5  # coherence under which a line's phase is mostly noise
    by_chance: float = 0.01  # of the lines, that noise alone may make look coherent
    least_weight: float = 1.5  # that of six wholly coherent lines; chance gives under 0.5
    # A fit is the weighted mean of cos 2θ, where θ is the phase that is left at a line.
    in_phase: float = 0.85  # sound channels fit as well even under a single point load
    quadrature: float = 0.7  # the negative fit from which a channel is 90° out
    least_fit: float = 0.8  # that a lag must reach,
    least_gain: float = 0.1  # and gain over none: as much as shrinks a reading by 3%
    alike: float = 0.03  # one mode alone fits lags half a period apart about this equally
    adrift: float = 0.25  # fit under which the phases are about random
    longest: float = 2.0  # s: a longer lag spoils the coherence
    longest_corrected: float = 0.06  # s: a longer one splits the poles


class Twisting(NamedTuple):
    above_model: float = 1.25  # times the model's frequency: more than drawings usually miss by
    above_others: float = 1.12  # times the other modes' ratio, as damage only lowers a mode
    twin_frequency: float = 0.15  # share within which either of two modes could take a number
    twin_mac: float = 0.9


class Tracking(NamedTuple):
    # Either of these alone parts two picks. The first allows for a change of the weather.
    frequency_apart: float = 0.04
    mac_apart: float = 0.65
    memory: int = 20  # latest picks whose median a track is followed by, through the seasons
    least_found: float = 0.5  # share of the set-ups that must show a mode, as some sit on nodes
    least_tracked: float = 0.25  # and of the surveys, when no model numbers the modes
    clear_of_node: float = 4.0  # sds: a reference that moves less cannot scale its set-up
    partial: float = 0.8  # share of all the channels, from which a record is a survey by itself


CLEANING, TONES, SCREENING = Cleaning(), Tones(), Screening()
CLUSTERING, PICKING, TRACKING = Clustering(), Picking(), Tracking()
PHASES, TWISTING = Phases(), Twisting()
