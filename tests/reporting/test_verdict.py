import numpy as np
import pytest
import torch

from copula_vae.reporting.page import words
from copula_vae.reporting.page.findings import Level
from copula_vae.reporting.page.timeline import Timeline
from copula_vae.reporting.page.verdict import judge
from copula_vae.unknowns.defaults import PriorSettings

HEALTHY = np.ones(8)
DAMAGED = np.array([1, 1, 0.7, 1, 1, 1, 1, 1])


@pytest.fixture
def verdict(staged):
    return lambda *args, **options: judge(Timeline(staged(*args, **options)))


def healthy_draws(draws=1000):
    return np.random.default_rng(0).normal(1, 0.015, (1, draws, 8))


def test_a_healthy_bridge(verdict):
    result = verdict(HEALTHY)
    assert (result.level, result.headline) == (Level.CLEAR, "No damage found")


def test_damage_is_placed_and_sized(verdict):
    result = verdict(DAMAGED)
    assert result.headline == "Damage is likely in zone 3"
    assert "Zone 3, from 10 to 15 m, has lost about 30%" in result.featured.sentences[0]
    assert result.featured.ranking[0] == 2


def test_a_loss_at_the_prior_s_bound_may_be_worse(verdict):
    assert "may be worse" in verdict(np.r_[0.51, np.ones(7)]).featured.sentences[0]


@pytest.mark.parametrize("status", ["poor_fit", "unreliable"])
@pytest.mark.parametrize("factors", [HEALTHY, DAMAGED])
@pytest.mark.parametrize("n", [1, 4, 30])
def test_untrusted_measurements_neither_reassure_nor_accuse(verdict, status, factors, n):
    result = verdict([factors] * n, status=(status,) * n)
    assert result.level == Level.UNTRUSTED
    assert result.headline.startswith("No conclusion")
    said = " ".join([*result.summary, *result.featured.sentences]).lower()
    assert "zone" not in said
    assert "no damage" not in said


@pytest.mark.parametrize("prior", ["sparse", "uniform"])
@pytest.mark.parametrize("draws", [50, 2000])
def test_a_posterior_that_is_the_prior_cannot_tell(verdict, prior, draws):
    """Under the uniform prior that is a probability of 80%, and still no accusation."""
    samples = PriorSettings(prior).zone.icdf(torch.rand(1, draws, 8)).numpy()
    p = np.full((1, 8), {"sparse": 0.16, "uniform": 0.8}[prior])
    result = verdict(HEALTHY, samples=samples, p_damaged=p, bridge={"prior": {"type": prior}})
    assert result.headline == "These data cannot tell whether the bridge is damaged"


def test_one_unseen_zone_is_no_all_clear(verdict):
    samples = healthy_draws()
    samples[..., 7] = PriorSettings().zone.icdf(torch.rand(1000))
    result = verdict(HEALTHY, samples=samples)
    assert result.headline == "No damage found, but these data cannot tell for zone 8"


@pytest.mark.parametrize(("zones", "named"), [((1, 6), "2 or 7"), ((0, 3, 4), "1, 4 or 5")])
def test_zones_that_share_the_probability(verdict, zones, named):
    samples = healthy_draws()
    for turn, zone in enumerate(zones):
        samples[0, turn :: len(zones), zone] -= 0.3
    result = verdict(HEALTHY, samples=samples)
    assert result.headline == f"Damage is likely in zone {named}"
    assert result.featured.sentences[0].startswith("At least one of")


def test_the_same_marginals_damaged_together_are_only_possible(verdict):
    samples = healthy_draws()
    samples[0, ::2, 1] -= 0.3
    samples[0, ::2, 6] -= 0.3
    assert verdict(HEALTHY, samples=samples).headline == "Damage is possible in zones 2 and 7"


def test_a_loss_just_short_of_the_threshold_is_not_called_unknown(verdict):
    assert verdict(np.r_[0.912, np.ones(7)]).featured.calls[0] == "borderline"


@pytest.mark.parametrize("factors", [[HEALTHY, DAMAGED], [DAMAGED, HEALTHY]])
def test_of_a_handful_the_gravest_leads(verdict, factors):
    assert verdict(factors).headline == "Damage is likely in zone 3 (1 of 2 measurements)"


def test_an_untrusted_repeat_does_not_accuse_and_spoils_the_all_clear(verdict):
    result = verdict([HEALTHY, DAMAGED, HEALTHY], status=("ok", "poor_fit", "ok"))
    assert result.headline == "No damage found (2 of 3 measurements)"
    assert result.level == Level.UNSURE


def test_an_old_measurement_does_not_vouch_for_today(verdict):
    result = verdict([HEALTHY, HEALTHY], hours=[48, 0], status=("poor_fit", "ok"))
    assert result.headline == "No conclusion: the latest measurement cannot be trusted"


def test_a_change_is_dated_by_timestamp_in_any_file_order(verdict):
    days = np.random.default_rng(0).permutation(60)
    result = verdict([DAMAGED if day >= 40 else HEALTHY for day in days], hours=24 * days)
    assert result.headline == "Damage is likely in zone 3"
    assert "zone 3 fell from 100% to 70%, first seen on 10 Feb 2025" in result.summary[0]


def test_a_lone_alarm_in_a_long_record_is_mentioned_but_does_not_lead(verdict):
    result = verdict([HEALTHY] * 30 + [DAMAGED] + [HEALTHY] * 3)
    assert result.headline == "No damage found (7 of the last 8 measurements)"
    assert "1 of the last 8 gave more cause for concern" in result.summary[-1]


def test_a_lasting_loss_above_the_threshold_is_no_all_clear(verdict):
    result = verdict([HEALTHY] * 20 + [np.r_[0.935, np.ones(7)]] * 20, sd=0.005)
    assert result.headline == "A lasting loss of stiffness shows in zone 1"


@pytest.mark.parametrize("step", [1 / 3600, 0.02, 1, 24, 24 * 90])
@pytest.mark.parametrize("most", [3, 7])
def test_time_axes_get_a_few_distinct_labels(staged, step, most):
    ticks = Timeline(staged([HEALTHY] * 40, draws=2, hours=7 + step * np.arange(40))).ticks(most)
    assert 1 <= len({label for _, label in ticks}) == len(ticks) <= most
    assert all(0 <= share <= 1 for share, _ in ticks)


def test_lists_of_zones():
    assert words.zones([6, 0, 1, 2, 3]) == "zones 1 to 4 and 7"
    assert words.zones(range(0, 40, 2)) == "20 zones"
