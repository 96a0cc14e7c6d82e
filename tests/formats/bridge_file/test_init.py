import re
from pathlib import Path

import pytest

from copula_vae import Bridge
from copula_vae.cli import main
from copula_vae.commands.flags.init import KINDS


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_template_passes_check(kind, tmp_path, capsys):
    path = tmp_path / "bridge.yaml"
    assert main(["init", str(path), "--kind", kind]) == 0
    form = {"slab": "deck", "deck": "deck", "matrices": "matrices"}.get(kind, "beam")
    assert type(Bridge.from_file(path).structure).__name__.lower() == form
    assert main(["check", str(path), "--out", str(tmp_path)]) == 0
    assert "Warning" not in capsys.readouterr().out


def test_the_decks_commented_alternatives_are_valid(tmp_path):
    path = tmp_path / "bridge.yaml"
    main(["init", str(path), "--kind", "deck"])
    text = path.read_text().replace("  - {x: 21, type: pinned}\n", "")
    text = re.sub(r"(?m)^# (?=masses:|changes:)", "", text)
    path.write_text(re.sub(r"(?m)^#(?= +(- |\w+:( |$)))", " ", text))
    deck = Bridge.from_file(path).structure
    assert (deck.edges, len(deck.cross_beams), len(deck.masses)) == ((-1.2, 6.8), 1, 2)
    assert (deck.sections[0].shear_area, deck.supports[1].type) == (0.3, "spring")


def test_the_manuals_deck_is_valid(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "bridge-file.md").read_text(encoding="utf-8")
    (example,) = (b for b in re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL) if "deck:" in b)
    (tmp_path / "deck.yaml").write_text(example)
    assert Bridge.from_file(tmp_path / "deck.yaml").zones[1].name == "girder 1, middle third"
