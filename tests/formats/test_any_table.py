"""One survey, written in random combinations of layout, delimiter, language, units and extras."""

import csv
import io
import random

import numpy as np
import openpyxl

from copula_vae import InputError, read_measurements

# Mode, frequency, period, damping, position, reading, phase, and the model's frequency.
LANGUAGES = [
    ("mode", "frequency_hz", "period", "damping", "x", "phi", "phase", "f_model"),
    (
        "Mode No.",
        "Natural frequency",
        "Period",
        "Damping ratio",
        "Position",
        "Value",
        "Phase",
        "FE",
    ),
    ("Eigenform", "Frequenz", "Periode", "Dämpfung", "Ort", "Ordinate", "Winkel", "Modell"),
    ("Modo", "Frecuencia", "Periodo", "Amortiguamiento", "Abscisa", "Valor", "Fase", "Modelo"),
    ("Форма", "Частота", "Период", "Затухание", "Точка", "Ордината", "Фаза", "Расчёт"),
    ("Kip", "Sıklık", "Süre", "Sönüm", "Konum", "Değer", "Açı", "Hesap"),
    ("次数", "固有振動数", "周期", "減衰比", "位置", "振幅", "位相", "解析値"),
]
UNITS = {
    "Hz": lambda f: f,
    "rad/s": lambda f: 2 * np.pi * f,
    "s": lambda f: 1 / f,
    "rad²/s²": lambda f: (2 * np.pi * f) ** 2,
}
LAYOUTS = ("rows", "columns", "values", "pairs", "two blocks", "two files", "wide", "no shapes")
DAMPING = [1.21, 1.08, 0.94, 1.37]


def mode_columns(rng, words, frequencies):
    """The columns that have a value for each mode, as (heading, values)."""
    mode, frequency, period, damping, *_, model = words
    unit = rng.choice(["Hz", "Hz", *UNITS])
    name = period if unit == "s" else frequency
    if name == "frequency_hz":
        heading = {"Hz": name, "rad/s": "omega"}.get(unit, "eigenvalue")
    else:
        form = rng.choice(["{} ({})", "{} [{}]", *(["{}"] * (unit in ("Hz", "s")))])
        heading = form.format(name, unit)
    extras = [
        (damping + rng.choice(["", " (%)"]), DAMPING),
        ("MPC", [0.99, 0.97, 0.98, 0.91]),
        ("Operator", ["AB"] * 4),
        (f"{period} (s)", 1 / frequencies) if unit != "s" else ("Quality", [3, 2, 3, 1]),
        *[(f"{model} (Hz)", frequencies * [1.07, 1.06, 1.08, 1.07])] * (rng.random() < 0.4),
    ]
    columns = [(heading, UNITS[unit](frequencies)), *rng.sample(extras, rng.randint(0, 3))]
    rng.shuffle(columns)
    return [(mode, [1, 2, 3, 4])] * (rng.random() < 0.8) + columns


def as_rows(columns):
    return [
        [heading for heading, _ in columns],
        *map(list, zip(*(v for _, v in columns), strict=True)),
    ]


def tables(rng, layout, survey):
    """Lists of rows: one table, or two."""
    frequencies, shapes, x = survey
    words = rng.choice(LANGUAGES)
    per_mode = mode_columns(rng, words, frequencies)
    sensors = [(f"x={at:g}", shapes[:, s]) for s, at in enumerate(x)]
    if layout == "columns":
        body = [
            [heading, *values]
            for heading, values in per_mode
            if heading not in (words[0], "Operator")
        ]
        body += [[at, *shapes[:, s]] for s, at in enumerate(x)]
        return [[[words[4], *(f"{words[0].split()[0]} {m}" for m in (1, 2, 3, 4))], *body]]
    if layout == "values":
        repeated = [(heading, np.repeat(values, len(x)).tolist()) for heading, values in per_mode]
        return [as_rows([*repeated, (words[4], np.tile(x, 4)), (words[5], shapes.ravel())])]
    if layout == "pairs":
        half_turn = rng.choice([180, np.pi])
        halves = [((h, abs(v)), (words[6], half_turn * (v < 0))) for h, v in sensors]
        return [as_rows([*per_mode, *(half for pair in halves for half in pair)])]
    if layout in ("two blocks", "two files"):
        return [as_rows(per_mode), as_rows([(words[0], [1, 2, 3, 4]), *sensors])]
    if layout == "wide":
        name = rng.choice([words[0].split()[0], words[1].removesuffix("_hz")])
        numbered = [(f"{name} {m} (Hz)", [f]) for m, f in enumerate(frequencies, 1)]
        return [as_rows([("Date", ["2025-05-21"]), *numbered])]
    rng.shuffle(sensors)
    return [as_rows(per_mode + sensors * (layout == "rows"))]


def save(rng, rows, path):
    form = rng.choice([",", ";", "\t", "|", " ", "right", "left", "xlsx"])
    if rng.random() < 0.3:
        rows = [["Modal survey of bridge 12"], [], *rows]
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    mark = rng.choice(".,") if form != "," else "."
    rows = [[c if isinstance(c, str) else f"{c:.8g}".replace(".", mark) for c in r] for r in rows]
    if form in ("right", "left"):
        pad = str.rjust if form == "right" else str.ljust
        text = "".join("".join(pad(cell, 30) for cell in row) + "\n" for row in rows)
    elif form == " ":
        text = "".join(" ".join(row) + "\n" for row in rows)
    else:
        csv.writer(buffer := io.StringIO(), delimiter=form).writerows(rows)
        text = buffer.getvalue()
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def outcome(seed, folder, bridge, survey):
    """`read`, or the message of a refusal. Any other result fails."""
    rng = random.Random(seed)
    layout = rng.choice(LAYOUTS)
    written = tables(rng, layout, survey)
    if layout == "two blocks":
        written = [[*written[0], [], *written[1]]]
    paths = [folder / f"{seed}{letter}.txt" for letter in "ab"[: len(written)]]
    for rows, path in zip(written, paths, strict=True):
        save(rng, rows, path)
    try:
        found = read_measurements(paths, bridge)
    except InputError as refusal:
        return str(refusal)
    shapes = np.nan if layout in ("wide", "no shapes") else survey[1]
    assert (len(found), found.rejected, found.mode_numbers) == (1, {}, (1, 2, 3, 4)), seed
    assert np.allclose(found.frequencies[0], survey[0], rtol=1e-6), seed
    assert np.allclose(found.shapes[0], shapes, atol=1e-6, equal_nan=True), seed
    return "read"


def test_a_table_gives_the_survey_or_is_refused(tmp_path, two_span, today):
    outcomes = [outcome(seed, tmp_path, two_span, today) for seed in range(300)]
    assert outcomes.count("read") >= 0.9 * len(outcomes)
