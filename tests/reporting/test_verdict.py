import numpy as np
import pytest
import torch

from copula_vae.alerts.assessment import words
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.assessment.level import Level
from copula_vae.alerts.assessment.verdict import judge
from copula_vae.inference.diagnosis.model_error import without_baseline
from copula_vae.physics.unknowns.defaults import PriorSettings
from copula_vae.reporting.page.history_charts import History

HEALTHY = np.ones(8)
DAMAGED = np.array([1, 1, 0.7, 1, 1, 1, 1, 1])


@pytest.fixture
def verdict(staged):
    return lambda *args, **options: judge(staged(*args, **options))


def healthy_draws(draws=1000):
    return np.random.default_rng(0).normal(1, 0.015, (1, draws, 8))


def test_a_healthy_bridge(verdict):
    result = verdict(HEALTHY)
    assert (result.level, result.headline) == (Level.CLEAR, "No damage found")


def test_damage_is_placed_and_sized(verdict):
    result = verdict(DAMAGED)
    assert result.headline == "Damage is likely in zone 3"
    assert "Zone 3, from 10 to 15 m, has lost about 30%" in result.featured.sentences[0]
    assert result.featured.calls.ranking[0] == 2


def test_a_loss_at_the_prior_s_bound_may_be_worse(verdict):
    assert "may be worse" in verdict(np.r_[0.11, np.ones(7)]).featured.sentences[0]


@pytest.mark.parametrize("status", ["poor_fit", "unreliable"])
@pytest.mark.parametrize("factors", [HEALTHY, DAMAGED])
@pytest.mark.parametrize("n", [1, 4, 30])
def test_untrusted_measurements_neither_reassure_nor_accuse(verdict, status, factors, n):
    result = verdict([factors] * n, status=(status,) * n, p_changed=np.full(n, 0.5))
    assert result.level == Level.UNTRUSTED
    assert result.headline.startswith("No conclusion")
    said = " ".join([*result.summary, *result.featured.sentences]).lower()
    assert "zone" not in said or "a place to start looking, and not a finding" in said
    assert "likely" not in said
    assert "no damage" not in said


@pytest.mark.parametrize("prior", ["sparse", "uniform"])
@pytest.mark.parametrize("draws", [50, 2000])
def test_a_posterior_that_is_the_prior_cannot_tell(verdict, prior, draws):
    """Under the uniform prior that is a probability of 80%, and still no accusation."""
    samples = PriorSettings(prior, 0.5, 0.2).zone.icdf(torch.rand(1, draws, 8)).numpy()
    p = np.full((1, 8), {"sparse": 0.16, "uniform": 0.8}[prior])
    keys = {"type": prior, "lower": 0.5} | ({"p_damaged": 0.2} if prior == "sparse" else {})
    result = verdict(HEALTHY, samples=samples, p_damaged=p, bridge={"prior": keys})
    assert result.headline == "These data cannot tell whether the bridge is damaged"


def test_one_unseen_zone_is_no_all_clear(verdict):
    samples = healthy_draws()
    samples[..., 7] = PriorSettings(lower=0.1, p_damaged=0.062).zone.icdf(torch.rand(1000))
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
    assert verdict(np.r_[0.912, np.ones(7)]).featured.calls.each[0] == "borderline"


@pytest.mark.parametrize("factors", [[HEALTHY, DAMAGED], [DAMAGED, HEALTHY]])
def test_of_a_handful_the_gravest_leads(verdict, factors):
    assert verdict(factors).headline == "Damage is likely in zone 3 (1 of 2 measurements)"


def test_an_untrusted_repeat_does_not_accuse_and_spoils_the_all_clear(verdict):
    result = verdict(
        [HEALTHY, DAMAGED, HEALTHY], status=("ok", "poor_fit", "ok"), has_baseline=False
    )
    assert result.headline == "No damage found (2 of 3 measurements)"
    assert result.level == Level.UNSURE


def test_an_old_measurement_does_not_vouch_for_today(verdict):
    result = verdict([HEALTHY, HEALTHY], hours=[48, 0], status=("poor_fit", "ok"))
    assert result.headline == "No conclusion: the latest measurement cannot be trusted"


def test_a_change_is_dated_by_timestamp_in_any_file_order(verdict):
    days = np.random.default_rng(0).permutation(60)
    steps = [(days.tolist().index(40), "zone 3", 0.7)]
    factors = [DAMAGED if day >= 40 else HEALTHY for day in days]
    result = verdict(factors, hours=24 * days, steps=steps)
    assert result.headline == "Damage is likely in zone 3"
    assert result.summary[0] == (
        "On 10 Feb 2025, the frequency of mode 1 fell by 3.0%. The measurements together show that "
        "the stiffness of zone 3 fell by about 30% (plausibly 28% to 32%)."
    )


def test_a_lone_alarm_in_a_long_record_is_mentioned_but_does_not_lead(verdict):
    result = verdict([HEALTHY] * 30 + [DAMAGED] + [HEALTHY] * 3)
    assert result.headline == "No damage found (7 of the last 8 measurements)"
    assert "1 of the last 8 gave more cause for concern" in result.summary[-1]


def test_a_lasting_loss_above_the_threshold_is_no_all_clear(verdict):
    factors = [HEALTHY] * 20 + [np.r_[0.935, np.ones(7)]] * 20
    result = verdict(factors, sd=0.005, hours=24 * np.arange(40), steps=[(20, "zone 1", 0.935)])
    assert result.headline == "A lasting loss of stiffness shows in zone 1, since 21 Jan 2025"
    assert result.has_changed


def test_a_lasting_change_that_nothing_explains_leads(verdict):
    result = verdict([HEALTHY] * 40, steps=[(20, None, 0.8)])
    assert result.level == Level.UNEXPLAINED
    assert result.headline.startswith("The bridge has changed since measurement “survey 21”")


@pytest.mark.parametrize(("count", "grave", "alerts"), [(1, [], 0), (1, [30], 1), (5, [], 1)])
def test_in_a_series_a_mild_change_needs_a_run(verdict, count, grave, alerts):
    assert verdict([HEALTHY] * 30 + [DAMAGED] * count, steps=[], grave=grave).has_changed == alerts


@pytest.mark.parametrize("step", [1 / 3600, 0.02, 1, 24, 24 * 90])
@pytest.mark.parametrize("most", [3, 7])
def test_time_axes_get_a_few_distinct_labels(staged, step, most):
    hours = 7 + step * np.arange(40)
    axis = History(Causes(staged([HEALTHY] * 40, draws=2, hours=hours)))
    ticks = axis.ticks(most)
    assert 1 <= len({label for _, label in ticks}) == len(ticks) <= most
    assert all(axis.ends[0] <= time <= axis.ends[1] for time, _ in ticks)


def alternately(*values, draws=400):
    return np.resize(values, draws)


@pytest.mark.parametrize(
    ("others", "level", "headline"),
    [
        ({"support 2": 0.5}, "LIKELY", "Scour or a failed bearing is likely in support 2, at 18 m"),
        ({"bearing 1": 0.6}, "LIKELY", "Bearing 1, at 0 m, has probably seized"),
        ({"modulus": 0.95}, "CHANGED", "The whole bridge is about 5% softer than it was"),
        ({"modulus": 1.06}, "CHANGED", "The whole bridge is about 6% stiffer than it was"),
        ({"weight of span 2": 1.2}, "CHANGED", "Span 2 is about 20% heavier than it was"),
        (
            {"modulus": alternately(0.95, 1), "weight": alternately(1, 1.05)},
            "CHANGED",
            "The whole bridge has changed: it is softer or heavier",
        ),
        (
            {"modulus": alternately(0.95, 1, 1, 1), "weight": alternately(1, 1.05, 1, 1)},
            "POSSIBLE",
            "A change is possible in the modulus and the weight",
        ),
    ],
)
def test_a_change_beside_the_zones_is_named_and_is_no_all_clear(verdict, others, level, headline):
    result = verdict(HEALTHY, others=others)
    assert (result.level.name, result.headline) == (level, headline)
    assert result.has_changed == (level != "POSSIBLE")


def test_a_heavy_loss_is_sized_in_the_headline_with_any_scour(verdict):
    result = verdict(np.r_[0.3, np.ones(7)], others={"support 1": 0.5})
    assert result.headline == (
        "Damage is likely in zone 1, and severe: about 70% of the stiffness is lost. "
        "Scour or a failed bearing is likely in support 1, at 0 m"
    )


@pytest.mark.parametrize(
    ("other", "value", "headline"),
    [
        ("support 2", 0.6, "Damage is likely at 18 m, in zone 4 or support 2"),
        ("weight of span 1", 1.1, "The bridge has changed, in zone 4 or the weight of span 1"),
    ],
)
def test_a_zone_shares_the_probability_with_what_looks_like_it(verdict, other, value, headline):
    samples = healthy_draws(400)
    samples[0, ::2, 3] -= 0.3
    assert (
        verdict(HEALTHY, samples=samples, others={other: alternately(1, value)}).headline
        == headline
    )


def test_a_change_that_could_be_anywhere_is_still_a_change(verdict):
    samples = healthy_draws()
    for zone in range(8):
        samples[0, zone::8, zone] -= 0.3
    result = verdict(HEALTHY, samples=samples)
    assert result.headline == "The bridge has changed, but these data cannot tell where"
    assert result.has_changed


@pytest.mark.parametrize("status", ["poor_fit", "unreliable"])
@pytest.mark.parametrize("before", [0, 3, 30])
def test_a_clear_difference_from_the_baseline_alarms_whatever_the_status(verdict, status, before):
    result = verdict(
        [HEALTHY] * (before + 1),
        status=("ok",) * before + (status,),
        p_changed=np.r_[np.zeros(before), 0.999],
    )
    assert (result.level, result.has_changed) == (Level.UNEXPLAINED, True)
    assert result.headline.startswith("The bridge has changed")


@pytest.mark.parametrize(
    ("fits", "is_misfit"),
    [([0.005], False), ([1e-9], True), ([0.005] * 3, True), ([1e-9, 0.4], False)],
)
def test_with_no_baseline_a_misfit_alarms_only_beyond_chance(verdict, fits, is_misfit):
    fits = np.r_[np.full(20, 0.4), fits]
    status = tuple(np.where(fits < 0.01, "poor_fit", "ok"))
    result = verdict([HEALTHY] * len(fits), status=status, fit_p_value=fits, has_baseline=False)
    assert result.is_misfit == is_misfit
    assert "baseline" not in result.headline


def test_the_alarm_follows_the_bridge_as_it_is_now(verdict):
    record = [HEALTHY] * 20 + [DAMAGED] * 20 + [HEALTHY] * 20  # and then repaired
    steps = [(20, "zone 3", 0.7), (40, "zone 3", 1 / 0.7)]
    so_far = ((20, 0), (21, 0), (40, 1), (60, 2))
    verdicts = [verdict(record[:n], steps=steps[:k], grave=range(20, 40)) for n, k in so_far]
    assert [each.has_changed for each in verdicts] == [False, True, True, False]
    assert "now back where it began" in verdicts[-1].summary[0]


def test_with_no_baseline_a_support_far_from_its_file_is_not_cleared(staged):
    spring = {"x": 18, "type": "spring", "vertical": 2e9}
    supports = [{"x": 0, "type": "pinned"}, spring, {"x": 40, "type": "pinned"}]
    bridge = without_baseline(staged(HEALTHY, bridge={"supports": supports}).bridge)
    result = judge(staged(HEALTHY, bridge=bridge, others={"support 2": 0.55}, has_baseline=False))
    assert result.headline == "Damage is possible in support 2"
    assert "Support 2, at 18 m, is 45% ± 1% softer than in the file" in result.featured.sentences[0]
    assert not any("Nothing points" in sentence for sentence in result.featured.sentences)


@pytest.mark.parametrize(
    ("name", "zones", "named"),
    [
        ("deck", [1], "girder 1, middle third"),
        ("deck", [1, 4], "girder 1, middle third, and girder 2, middle third"),
        ("wide", range(20, 30), "10 zones"),
        ("truss", [2], "“panel 3”"),
    ],
)
def test_zones_go_by_their_names(verdict, structures, name, zones, named):
    factors = np.ones(structures[name].n_zones)
    factors[list(zones)] = 0.6
    assert verdict(factors, bridge=structures[name]).headline == f"Damage is likely in {named}"


def test_lists_of_zones():
    assert words.zones([6, 0, 1, 2, 3]) == "zones 1 to 4 and 7"
    assert words.zones(range(0, 40, 2)) == "20 zones"
