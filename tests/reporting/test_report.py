import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.inference.diagnosis.as_built import Difference
from copula_vae.reporting.palette import severity

SCRIPT = "<script>document.title='ran'</script>"
IMAGE = '"><img src=missing.png onerror="document.title=1">'
LABELS = (SCRIPT, "=SUM(A1)", IMAGE, "Überführung_{{7*7}}_" + "x" * 120)
HEALTHY = np.ones(8)
DAMAGED = np.array([1, 1, 0.7, 1, 1, 1, 1, 1])
VARIED = {
    "name": SCRIPT,
    "supports": [{"x": 0, "type": "fixed"}, {"x": 40, "type": "spring", "vertical": 8e8}],
    "masses": [{"x": 9, "kg": 1500}],
    "sensors": [4, 12, 27, {"x": 40, "type": "rotation"}],
}


def monitored(staged, n, zones, **options):
    factors = np.ones((n, zones))
    factors[3 * n // 4 :, 2] = 0.75
    name = options["bridge"].zones[2].name if "bridge" in options else "zone 3"
    status = tuple("poor_fit" if i % 50 == 7 else "ok" for i in range(n))
    options |= {"steps": [(3 * n // 4, name, 0.75)], "temperatures": np.arange(n) % 20.0}
    return staged(factors, draws=8, status=status, messages=(SCRIPT,) * n, **options)


@pytest.fixture(scope="module")
def pages(staged, structures, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    one = staged(DAMAGED)
    gaps = np.where(np.arange(8) == 1, np.nan, one.measured_shapes)
    gaps[:, 0] = np.nan
    cases = {
        "one": one,
        "untrusted": staged(DAMAGED, status=("poor_fit",), messages=("Check sensor x=7.",)),
        "gaps": replace(
            one,
            measured_shapes=gaps,
            measured_frequencies=np.full((1, 4), np.nan),
            method=("network",),
            ess=np.array([np.nan]),
        ),
        "causes": staged(
            DAMAGED,
            others={"support 1": 0.4, "bearing 1": 0.6, "support 3": 0.5, "modulus": 0.9},
            as_built=(
                Difference(one.changes.unknowns[4], 0.25, 0.02, is_clear=True),
                Difference(one.bridge.unknowns[1], 0.93, 0.02, is_clear=True),
                Difference(one.bridge.unknowns[4], 1.01, 0.02, is_clear=False),
            ),
        ),
        "heavier": staged(HEALTHY, others={"weight": 1.05}),
        "healthy": staged(HEALTHY, has_baseline=False, bridge={"changes": []}),
        "one zone": staged([0.7]),
        "handful": staged(
            [HEALTHY, HEALTHY, DAMAGED, DAMAGED],
            bridge=VARIED,
            labels=LABELS,
            messages=LABELS,
            notes=LABELS,
            rejected=dict(zip(LABELS, LABELS, strict=True)),
            settings=dict(zip(LABELS, LABELS, strict=True)),
        ),
        "untimed": monitored(staged, 12, 8, labels=LABELS * 3),
        "none trusted": staged([HEALTHY] * 9, status=("unreliable",) * 9, hours=np.zeros(9)),
        "year": monitored(staged, 10_000, 50, hours=np.arange(10_000)),
    }
    for name, bridge in structures.items():
        factors = np.where(np.arange(bridge.n_zones) == 1, 0.6, 1)
        cases[name] = staged(factors, bridge=bridge, others={"modulus": 0.9})
        cases[f"{name} record"] = monitored(staged, 40, bridge.n_zones, bridge=bridge)
    for name, diagnosis in cases.items():
        cv.write_report(diagnosis, folder / f"{name}.html")
    owner = {"asset_number": "B-1042", "urgency": {"damage": "by Friday"}}
    signing = {"comment": f"{SCRIPT} " + "A crack was seen. " * 50, "author": "Ng", "checker": "Oz"}
    cv.write_report(staged(DAMAGED, bridge=owner), folder / "signed.html", **signing)
    return {name: folder / f"{name}.html" for name in (*cases, "signed")}


@pytest.fixture(scope="module")
def page(browser):
    return browser.new_page()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 660, 320])
def test_every_page_fits_and_asks_for_nothing(page, pages, width):
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.set_viewport_size({"width": width, "height": 800})
    for name, path in pages.items():
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        assert page.locator("#bridge svg:visible").count() == 1, name
        assert page.locator("script, img, iframe, a, [src]").count() == 0, name
        assert "guides an inspection and does not replace one" in page.inner_text("#verdict")
    assert requests == [path.as_uri() for path in pages.values()]
    assert complaints == []  # a malformed path, or a blocked request, would be here


@pytest.mark.slow
def test_users_text_stays_text(page, pages):
    page.goto(pages["handful"].as_uri())
    assert page.locator("#measurements .label").all_inner_texts() == list(LABELS)
    assert page.locator("#rejected .label").all_inner_texts() == list(LABELS)
    assert page.locator("#notes li").all_inner_texts() == list(LABELS)
    assert page.title() == f"{SCRIPT}: stiffness report"


@pytest.mark.slow
def test_the_page_names_the_zone_and_the_date(page, pages):
    page.goto(pages["one"].as_uri())
    first = " ".join(page.locator("#ranking tbody tr").first.inner_text().split())
    assert first.startswith("Zone 3 10–15 m Damage likely >99% 70%")
    page.goto(pages["year"].as_uri())
    cells = page.locator("#changes tbody td").all_inner_texts()
    assert [" ".join(cell.split()) for cell in cells] == [
        "“survey 7501” (9 Nov 2025, 12:00)",
        "The frequency of mode 1 fell by 2.5%",
        "Zone 3 1.6–2.4 m 99% Fell by about 25% (plausibly 23% to 27%)",
    ]
    assert "a sudden loss of about 4% in zone 1" in page.inner_text("#reach")


@pytest.mark.slow
def test_only_what_may_have_changed_is_listed(page, pages):
    page.goto(pages["handful"].as_uri())
    assert page.locator("#checks #notes").count() == 1
    page.goto(pages["one"].as_uri())
    assert page.locator("#ranking tbody tr").count() == 1
    page.goto(pages["causes"].as_uri())
    places = page.locator("#inspect td:first-child").all_inner_texts()
    assert {place[3:] for place in places} == {
        "Zone 3, 10–15 m",
        "Support 1, at 0 m",
        "Bearing 1, at 0 m",
        "Support 3, at 40 m",
    }
    assert "Modulus: about 10% softer" in page.inner_text("#also")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["signed", "causes", "wide", "truss", "year", "untrusted"])
def test_the_first_page_prints_on_one_sheet(page, pages, name, needs, tmp_path):
    needs.program("pdftotext", install="poppler-utils")
    page.goto(pages[name].as_uri())
    page.pdf(path=tmp_path / "report.pdf", format="A4", page_ranges="1-2")
    text = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True)
    first, second = (" ".join(sheet.split()) for sheet in text.split("\f")[:2])
    due = ["Asset number", page.inner_text("#verdict h2"), "Inspect first", "Author", "Checker"]
    if name == "signed":
        due += ["B-1042", "Inspect: by Friday", "A: Zone 3", "Look for cracks", SCRIPT, "Ng", "Oz"]
    assert [part for part in due if part not in first] == []
    assert second.startswith("The findings in full")


def test_no_page_shows_a_missing_number(pages):
    for name, path in pages.items():
        text = path.read_text(encoding="utf-8")
        assert not {"nan", "inf", "None", "NaT"} & set(re.findall(r"[A-Za-z]+(?! was)\b", text)), (
            name
        )


def test_an_untrusted_measurement_shows_its_cause_and_no_estimate(pages):
    text = pages["untrusted"].read_text(encoding="utf-8")
    assert "Check sensor x=7." in text
    assert f'fill="{severity(1)}"' in pages["one"].read_text(encoding="utf-8")
    for estimate in (f'fill="{severity(1)}"', 'id="ranking"', 'id="joint"', 'id="profile"'):
        assert estimate not in text


@pytest.mark.parametrize("name", ["healthy", "heavier", "untrusted", "none trusted"])
def test_a_page_says_that_damage_is_likely_only_if_it_is(pages, name):
    assert not re.search("damage (is )?likely", pages[name].read_text("utf-8"), re.IGNORECASE)


def test_causes_are_marked_on_the_drawing(pages):
    text = pages["causes"].read_text(encoding="utf-8")
    marks = set(re.findall(r'class="mid strong">([^<]*)<', text))
    assert {"Support 1 soft", "Bearing 1 seized", "Whole bridge 10% softer"} <= marks


def test_only_clear_differences_from_the_file_are_told(pages):
    section = pages["causes"].read_text(encoding="utf-8").split('id="built"')[1].split("</ul>")[0]
    assert re.findall("<li>(.*)</li>", section) == [
        "Bearing 2, at 18 m, resists turning: 25% ± 2% of the way from free to clamped.",
        "Zone 2, from 5 to 10 m, is 7% ± 2% softer than in the file.",
    ]


def test_a_users_own_unknown_is_shown_in_its_own_units(staged, structures, tmp_path):
    prior = cv.SparsePrior(cv.UniformPrior(0, 5), cv.UniformPrior(0, 500), 0.1)
    ice = cv.Unknown("ice", "ice", prior, ("mass",), unchanged=(0, 20))
    bridge = replace(structures["named"], unknowns=(*structures["named"].unknowns[:6], ice))
    kilograms = np.where(np.arange(30) < 15, 1, 300)[:, None]
    diagnosis = staged(np.ones((30, 6)), bridge=bridge, others={"ice": kilograms}, steps=[])
    cv.write_report(diagnosis, tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "The bridge has changed, in “ice”" in text
    assert "“ice” is now about 300" in text
    assert "30000%" not in text


def test_a_year_of_fifty_zones_stays_small(pages):
    assert pages["year"].stat().st_size < 500_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "headline"),
    [
        ({"changes": [], "model_error": False}, "Damage is likely in zone 1 or 4"),
        ({}, "cannot tell"),  # the drawings' error could give these frequencies: no all-clear
    ],
)
def test_a_real_loss_from_frequencies_alone(staged, tmp_path, keys, headline):
    span = {"supports": [{"x": x, "type": "pinned"} for x in (0, 40)], "zones": 4}
    noise = {"noise": {"frequency": 0.003, "shape": 0.02}}
    bridge = staged(np.ones(4), bridge=span | noise | keys).bridge
    frequencies = bridge.modes([0.7, 1, 1, 1]).frequencies.numpy()
    cv.write_report(cv.diagnose(bridge, cv.from_arrays(frequencies, None, bridge)), tmp_path / "r")
    assert headline in re.findall("<h2>(.*)</h2>", (tmp_path / "r").read_text("utf-8"))[0]


@pytest.mark.slow
def test_the_report_loads_no_plotting_library():
    code = "import sys, copula_vae.reporting.report; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "seaborn"} & set(loaded)
