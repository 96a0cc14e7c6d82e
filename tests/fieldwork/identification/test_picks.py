"""Seeing the modes, and correcting them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copula_vae as cv
from copula_vae.cli import main

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(scope="module")
def nights(events, record, exact, tmp_path_factory):
    """Records with a twin of mode 2, 12% below it. The second is colder; the third lacks mode 2."""
    folder, (frequencies, shapes) = tmp_path_factory.mktemp("nights"), exact("healthy")
    both = np.r_[frequencies, 0.88 * frequencies[1]], np.vstack([shapes, shapes[1]])
    cases = both, (1.03 * both[0], both[1]), [np.delete(part, 1, 0) for part in both]
    channels = [sensor.label for sensor in events.sensors]
    for k, modes in enumerate(cases):
        np.savez(folder / f"{k}.npz", data=record(modes, k), channels=channels, rate=100)
    return [folder / f"{k}.npz" for k in range(3)]


@pytest.fixture
def picked(nights, events, tmp_path):
    def identify(lines, night=0, bridge=events):
        (tmp_path / "picks.csv").write_text(lines)
        options = {"picks": tmp_path / "picks.csv", "cache": nights[0].parent / ".cache"}
        return cv.identify(nights[night], bridge, **options)

    return identify


def test_one_line_from_the_page_holds_on_later_nights(nights, reference, exact, tmp_path):
    def night(k, *more):
        words = "identify", reference / "events" / "bridge.yaml", nights[k], *more
        assert main([*map(str, words), f"--out={tmp_path}"]) == 0
        table = pd.read_csv(tmp_path / "modes.csv").query(f"measurement == {k} and mode == 2")
        return table.frequency_hz.item()

    second = exact("healthy")[0][1]
    assert night(0) == pytest.approx(second, rel=0.006)
    page = (tmp_path / "identify.html").read_text("utf-8")
    assert "most like mode 2, but that number went to the one at" in page
    line = re.search("To make it mode 2: <code>(.*?)</code>", page)[1]
    (tmp_path / "picks.csv").write_text(f"frequency_hz,mode\n{line}\n")
    assert night(0, "--picks", tmp_path / "picks.csv") == pytest.approx(0.88 * second, rel=0.006)
    assert night(1) == pytest.approx(1.03 * 0.88 * second, rel=0.006)
    (tmp_path / "picks.csv").unlink()
    assert night(1) == pytest.approx(1.03 * second, rel=0.006)


@pytest.mark.parametrize("line", ["{second:.2f},2", "{twin:.2f},none"])
def test_the_twin_never_stands_in_for_a_mode_that_is_absent(picked, exact, line, assert_modes):
    second = exact("healthy")[0][1]
    assert np.isfinite(picked("frequency_hz,mode\n", night=2).frequencies).all()
    lines = "frequency_hz,mode\n" + line.format(second=second, twin=0.88 * second)
    assert_modes(picked(lines))
    found = picked(lines, night=2)
    assert_modes(found, gaps=[2])
    assert ("no mode is within 8%" in found.messages[0]) == line.endswith(",2")
    assert any("The picks" in reason for reason in found.surveys[0].left_out.values())


def test_picks_as_a_german_spreadsheet_saves_them(picked, exact):
    first, second = exact("healthy")[0][:2]
    lines = f"Frequency_Hz;Mode\n{first:.3f};2\n{second:.3f};1\n{0.88 * second:.3f};None\n"
    found = picked(lines.replace(".", ","))
    assert found.frequencies[0, :2] == pytest.approx([second, first], rel=0.006)


def test_with_no_bridge_the_others_are_numbered_around_the_picks(picked, exact):
    true = exact("healthy")[0]
    found = picked(f"frequency_hz,mode\n{0.88 * true[1]},none\n{true[2]},1\n", bridge=None)
    assert found.frequencies[0, :4] == pytest.approx(true[[2, 0, 1, 3]], rel=0.006)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("frequency,number\n4,1", "needs the columns frequency_hz and mode"),
        ("frequency_hz,mode\n4,5", "row 2: '5' is no mode. Write 1 to 4"),
        ("frequency_hz,mode\n4,1\n7,", "row 3: '' is no mode"),
        ("frequency_hz,mode\nfour,1", "row 2: 'four' under frequency_hz"),
        ("frequency_hz,mode\n4,1\n4,none", "given twice"),
    ],
)
def test_bad_picks_are_refused(picked, lines, cause):
    with pytest.raises(cv.InputError, match=cause):
        picked(lines)


@pytest.fixture(scope="module")
def deck_pages(record, tmp_path_factory):
    folder, deck = tmp_path_factory.mktemp("deck"), cv.Bridge.from_file(EXAMPLES / "deck.yaml")
    samples = record([part.numpy() for part in deck.healthy_modes()], seconds=200)
    columns = dict(zip((sensor.label for sensor in deck.sensors), samples.T, strict=True))
    rows = (f"{sensor.label},{sensor.x},{sensor.y}" for sensor in deck.sensors)
    (folder / "positions.csv").write_text("\n".join(["sensor,x,y", *rows]))
    cases = {"bridge": {"bridge": deck}, "positions": {"positions": folder / "positions.csv"}}
    for name, options in cases.items():
        cv.write_identification(cv.identify(columns, rate=100, **options), folder / name)
    return {name: (folder / name / "identify.html").as_uri() for name in cases}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "width"), [("bridge", 1280), ("bridge", 360), ("positions", 360)])
def test_a_mode_plays_and_pauses_and_a_twist_tilts(browser, deck_pages, name, width):
    page, heard = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: heard.append(request.url))
    page.on("console", lambda message: heard.append(message.text))
    page.goto(deck_pages[name])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    bending, twisting = (page.locator(".mode").nth(k) for k in (0, 1))
    section = 'path[stroke-width="3"]'
    heights = [
        m.locator(section).first.evaluate("p => p.getBBox().height") for m in (bending, twisting)
    ]
    assert heights[0] < 4 < 30 < heights[1]

    def later_top():
        page.wait_for_timeout(150)
        return bending.locator(section).last.evaluate("p => p.getBBox().y")

    still = later_top()
    assert later_top() == still
    bending.get_by_role("button", name="Play").click()
    assert len({later_top() for _ in range(3)}) > 1
    bending.get_by_role("button", name="Pause").click()
    assert later_top() == later_top() != still
    assert heard == [deck_pages[name]]


@pytest.mark.slow
def test_the_page_is_readable_with_scripts_off(browser, deck_pages):
    page = browser.new_page(java_script_enabled=False)
    page.goto(deck_pages["bridge"])
    assert page.locator("button:visible").count() == 0
    captions = page.locator(".mode .cards figcaption").all_inner_texts()
    assert captions[:4] == ["Measured", "Model", "Measured: twisting", "Model: twisting"]
