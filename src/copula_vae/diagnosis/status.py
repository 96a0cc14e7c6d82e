"""Whether one measurement's answer can be trusted, and what the user should know of it."""

import numpy as np

from copula_vae.arrays import Mask
from copula_vae.bridge import Bridge
from copula_vae.diagnosis.fit_check import explain_misfit
from copula_vae.diagnosis.inference import Posterior
from copula_vae.diagnosis.result import Status
from copula_vae.text import listing
from copula_vae.unknowns.kinds import LOWEST

# Draws that are worth fewer than this, weighted by the physics, say nothing. An untrained
# network's are worth one or two.
LEAST_ESS = 10


def judge(bridge: Bridge, posterior: Posterior, ess: int | None) -> tuple[Status, str]:
    """`ess` is what was asked for, or None for the network alone."""
    draws, check = posterior.exact, posterior.check
    if ess is None and not draws.reliable:
        return Status.UNRELIABLE, (
            "This network was not trained for such a measurement: one with gaps, or with no "
            "baseline. Leave refinement on."
        )
    if ess is None and draws.ess < LEAST_ESS:
        return Status.UNRELIABLE, (
            f"The physics does not bear out the network's answer: its {len(draws.z):,} draws are "
            f"worth {draws.ess:.0f}. Leave refinement on, or train for longer."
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
