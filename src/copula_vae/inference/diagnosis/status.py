"""Whether one measurement's answer can be trusted, and what the user should know of it."""

import numpy as np

from copula_vae.arrays import Mask
from copula_vae.inference.diagnosis.fit_check import explain_misfit
from copula_vae.inference.diagnosis.inference import Inference, Posterior
from copula_vae.inference.diagnosis.pooling import FALSE_ALARMS
from copula_vae.inference.diagnosis.result import Status
from copula_vae.inference.diagnosis.screening import MOST_MISWIRINGS
from copula_vae.inference.diagnosis.summary import Summary
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.kinds import LOWEST
from copula_vae.text import listing

LEAST_ESS = 10  # a smaller sample says nothing; an untrained network's has a size of one or two


def judge(
    inference: Inference, row: int, posterior: Posterior, ess: int | None, summary: Summary
) -> tuple[Status, str, float]:
    """One measurement's status and its reason, and `p_changed` as far as the draws bear it out."""
    prepared, p_changed = inference.prepared, summary.p_any[row]
    status, message = status_of(prepared.bridge, posterior, ess)
    # Enough dead sensors would explain any shapes at all.
    faulty, sensors = summary.faulty_sensors(row), len(prepared.bridge.sensors)
    if status == Status.OK and faulty > max(MOST_MISWIRINGS, sensors / 2):
        status = Status.UNRELIABLE
        message = (
            f"Only faults in {faulty} of the {sensors} sensors would explain these shapes. Check "
            "the order of the cables and of the file's columns."
        )
    if status != Status.OK and prepared.baseline:
        is_sampled = posterior.is_widened or posterior.exact.ess >= LEAST_ESS
        p_changed = max(p_changed * is_sampled, inference.p_differs(row))
    if prepared.is_mixed:  # whichever of them is healthy, the others are not
        return Status.UNRELIABLE, message, max(p_changed, 1 - FALSE_ALARMS)
    return status, message, p_changed


def status_of(bridge: Bridge, posterior: Posterior, ess: int | None) -> tuple[Status, str]:
    """`ess` is what was asked for, or None for the network alone."""
    draws, check = posterior.exact, posterior.check
    if ess is None and not draws.reliable:
        return Status.UNRELIABLE, (
            "This network was not trained for such a measurement: one with gaps, or with no "
            "baseline. Leave refinement on."
        )
    if ess is None and draws.ess < LEAST_ESS:
        return Status.UNRELIABLE, (
            f"The physics does not bear out the network's answer: its {len(draws.z):,} draws have "
            f"an effective size of {draws.ess:.0f}. Leave refinement on, or train for longer."
        )
    if ess is None and draws.misses_peak:
        return Status.UNRELIABLE, (
            "The physics favours another explanation than the network's, so this measurement is "
            "unlike its training. Leave refinement on."
        )
    if posterior.fits_poorly:
        widened = (
            " The answer has been widened, by taking the noise as up to "
            f"{max(check.excess_noise):.1f} times that stated."
        )
        return Status.POOR_FIT, explain_misfit(bridge, check) + widened * posterior.is_widened
    if not draws.reliable:
        return Status.UNRELIABLE, (
            f"Sampling reached an effective size of {draws.ess:.0f}, short of {ess}, so the "
            "answer may be off. Try fewer zones, or a lower --ess."
        )
    return Status.OK, ""


def bound_warning(bridge: Bridge, at_bound: Mask) -> str:
    """For the unknowns (unknowns,) that are pressed against a bound of their priors."""
    if not at_bound.any():
        return ""
    names = listing(bridge.unknowns[i].name for i in np.flatnonzero(at_bound))
    can_lower = bool(at_bound[: bridge.n_zones].any()) and bridge.prior.lower > LOWEST
    remedy = " Lower `prior: lower` in the bridge file." * can_lower
    return f"The answer for {names} is at the prior's bound, so the truth may be worse.{remedy}"
