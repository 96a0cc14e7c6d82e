"""`make fleet`: diagnoses bridges that are simulated as solids, and scores the answers.

python experiments/fleet/run.py OUT [--families cells steel] [--seeds 101 102]
"""

import argparse
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
from families import FAMILIES
from make import make
from matplotlib.figure import Figure
from scipy.stats import binomtest
from score import claims_of, counts_of

import copula_vae as cv

BANDS = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)


def diagnosed(folder: Path) -> pd.DataFrame:
    files = (folder / name for name in ("bridge.yaml", "later.csv"))
    cv.write_results(cv.diagnose(*files, baseline=folder / "baseline.csv"), folder / "results")
    return claims_of(folder, folder / "results")


def draw_reliability(claims: pd.DataFrame, path: Path) -> None:
    """How often a part was damaged, against what was stated, with 95% Wilson intervals."""
    claims = claims.query("status == 'ok'")
    bands = claims.groupby(pd.cut(claims["p"], BANDS, include_lowest=True), observed=True)
    stated, hits, counts = bands["p"].mean(), bands["is_true"].sum(), bands.size()
    ends = [
        binomtest(*pair).proportion_ci(method="wilson") for pair in zip(hits, counts, strict=True)
    ]
    with sns.axes_style("whitegrid"):
        figure = Figure((4.8, 4.4), layout="constrained")
        axes = figure.subplots()
    axes.axline((0, 0), (1, 1), color="grey", linestyle="--", linewidth=1)
    axes.errorbar(stated, hits / counts, abs(np.transpose(ends) - [hits / counts]), fmt="o-")
    axes.set(xlabel="Stated probability", ylabel="Share of those parts that were damaged")
    axes.set(title=f"{len(claims):,} claims on zones and supports", aspect="equal")
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(101, 105))
    arguments = parser.parse_args()
    claims, rows = [], defaultdict[str, Counter[str]](Counter)
    for family, seed in product(arguments.families, arguments.seeds):
        if not ((folder := arguments.out / f"{family}-{seed}") / "bridge.yaml").exists():
            make(folder, FAMILIES[family])
        claims.append(diagnosed(folder))
        rows[family].update(counts_of(claims[-1]))
        if (plain := folder.with_name(f"{folder.name}-beam")).exists():
            rows[f"{family}, as a beam"].update(counts_of(diagnosed(plain)))
    table = pd.DataFrame(rows).T
    table.loc["all"] = table.sum()
    print(table.to_string())
    draw_reliability(pd.concat(claims), arguments.out / "reliability.png")


if __name__ == "__main__":
    main()
