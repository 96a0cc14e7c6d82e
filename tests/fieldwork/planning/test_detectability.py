import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import copula_vae as cv
from copula_vae.cli import main
from copula_vae.fieldwork.planning.detectability.limits import rows_of
from copula_vae.fieldwork.planning.response import neighbourhood

BASIC = {"zones": 4, "changes": "none"}


def rivals(bridge, found):
    names = [unknown.name for unknown in bridge.unknowns]
    return {
        name: [names[j] for j in js] for name, js in zip(names, found.mistaken_for, strict=True)
    }


@pytest.mark.parametrize("surveys", [1, 4])
def test_one_zone_and_frequencies_alone_have_a_closed_form(girder, surveys):
    # Each log frequency moves by ½ log z, so four of them measure log z with this sd.
    noise = {"frequency": 0.03, "shape": 0.02}
    bridge = girder(zones=1, sensors=[], changes="none", noise=noise, model_error=False)
    measured = 0.03 * (1 + 1 / surveys) ** 0.5
    z = np.linspace(0.1, 1.1, 4001)
    prior = 0.9 * norm.pdf(z, 1, 0.02) + 0.1 * (z <= 1) / 0.9

    def p_damaged_one_time_in_ten(loss):
        seen = np.log(1 - loss) + norm.ppf(0.9) * measured
        return np.average(z < 0.9, weights=prior * norm.pdf(seen, np.log(z), measured))

    expected = brentq(lambda loss: p_damaged_one_time_in_ten(loss) - 0.5, 0.05, 0.5)
    found = cv.detectability(bridge, baseline_surveys=surveys)
    assert found.smallest == pytest.approx([expected], rel=0.04)


def test_diagnose_finds_and_places_the_stated_loss(girder, survey):
    bridge, repeats = girder(**BASIC, model_error=False), 25
    losses = cv.detectability(bridge, baseline_surveys=0).smallest

    def rate(share):
        z = np.tile(1 - share * np.diag(losses), (repeats, 1))
        found = cv.diagnose(bridge, cv.from_arrays(*survey(bridge, z), bridge), ess=50)
        return ((found.p_damaged > 0.5) == (z < 1)).all(1).mean()

    assert 0.81 <= rate(1.0) <= 0.98  # 3 sd of 100 surveys
    assert rate(0.8) < 0.75


def test_the_threshold_and_the_baseline_move_the_figures(girder):
    bridge = girder(**BASIC)
    usual = cv.detectability(bridge).smallest
    assert (usual > 0.1).all()
    assert cv.detectability(bridge, baseline_surveys=20).smallest.mean() < 0.97 * usual.mean()
    assert (cv.detectability(bridge, baseline_surveys=0).smallest > usual).all()
    assert (cv.detectability(bridge, threshold=0.6).smallest > 0.4).all()


def test_frequencies_alone_mistake_a_zone_for_its_mirror_image(girder):
    bridge = girder(**BASIC, sensors=[])
    found = cv.detectability(bridge)
    assert np.isnan(found.smallest).all()
    assert found.largest == pytest.approx(0.9)
    assert [js[0] for js in found.mistaken_for] == [3, 2, 1, 0]


def test_causes_that_look_alike_are_named(girder):
    bridge = girder(zones=3)
    found = cv.detectability(bridge)
    assert rivals(bridge, found)["modulus"] == ["weight"]
    assert rivals(bridge, found)["weight"] == ["modulus"]
    supports = found.smallest[[unknown.kind == "support" for unknown in bridge.unknowns]]
    assert supports[0] == pytest.approx(supports[1], rel=0.05)
    assert found.false_alarms < 0.01


def test_a_load_is_in_tonnes_and_grows_with_the_bridges_weight(girder):
    def loads(share):
        section = {"E": 35e9, "I": 0.6 * share, "A": 3.2 * share, "density": 2500}
        bridge = girder(zones=2, section=section, changes=["local_weight"])
        return cv.detectability(bridge).smallest[2:]

    heavy = loads(1)
    assert 1 < np.nanmin(heavy) < 0.5 * 24 * 3.2 * 2.5
    assert loads(1e-3) == pytest.approx(heavy / 1e3, rel=0.02, nan_ok=True)


def test_loads_and_sensors_share_a_row_and_what_cannot_change_has_none(reference):
    bridge = cv.Bridge.from_file(reference / "deck" / "bridge.yaml")
    sizes = np.full(len(bridge.unknowns), 0.1231)
    loads = [j for j, unknown in enumerate(bridge.unknowns) if unknown.name.startswith("weight at")]
    sizes[loads] = np.nan, 41.01, *[3.0] * (len(loads) - 2)
    rows = {row.name: row for row in rows_of(bridge, sizes)}
    assert rows[bridge.zones[0].name].size == "12.4%"
    assert len(rows["a sensor's gain"].members) == len(bridge.sensors)
    assert "to 41.1 t; none at 1 of" in rows["weight in one place"].size
    assert not [name for name in rows if "twist" in name or name.startswith("weight at")]


def test_a_mode_is_followed_through_a_crossing(girder):
    # A clamped pier parts the spans. The shorter one's mode is the second, until it is weakened.
    ends = [{"x": x, "type": "fixed" if x == 11 else "pinned"} for x in (0, 11, 24)]
    bridge = girder(supports=ends, zones=[0, 11, 24], modes=2, changes="none", sensors=[5, 18])
    near = neighbourhood(bridge, np.array([[0.36, 1.0]]))
    assert near.frequency_changes[0, :2] == pytest.approx([0, np.log(0.6)], abs=1e-6)
    assert abs(near.shape_changes[0, :2]).max() < 1e-6 * abs(near.shapes).max()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--threshold=90", "give 0.9"),
        ("--baseline-surveys=-1", "0 for none"),
        ("--out=a.doc", "png"),
    ],
)
def test_bad_flags_are_refused(reference, capsys, flags, words):
    assert main(["check", str(reference / "two_span.yaml"), flags]) == 2
    assert words in capsys.readouterr().err


def test_check_states_its_terms_and_warns_of_false_alarms(reference, tmp_path, capsys):
    file = tmp_path / "b.yaml"
    file.write_text(
        (reference / "two_span.yaml").read_text() + "changes: [support]\nprior: uniform"
    )
    flags = ["--threshold=0.95", "--baseline-surveys=3", f"--out={tmp_path}"]
    assert main(["check", str(file), *flags]) == 0
    out = capsys.readouterr().out
    assert "with 3 baseline surveys and a threshold of 0.95" in out
    assert "support 2" in out
    assert "uniform prior expects damage" in out
