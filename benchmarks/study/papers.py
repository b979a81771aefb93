"""The published simulations, run again."""

import numpy as np
import pandas as pd
from common import DOCS
from scipy import special, stats

import residnorm
from residnorm import Design
from residnorm._core.design.moments import type_v_deviate
from study.trials import generator, show

DATA = DOCS.parent / "tests" / "data"
_TAIL_AREAS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4]
_PAPER_SAMPLES = {48: 20_000, 96: 10_000, 192: 5000}
_SAMPLES, _TRIALS = 400_000, 20_000


def anscombe_glynn() -> None:
    printed = pd.read_csv(DATA / "anscombe_glynn_table_3.csv", index_col="deviate")
    levels = np.r_[1 - np.array(_TAIL_AREAS), 0.5, _TAIL_AREAS[::-1]]
    true = special.ndtri(levels)
    unit_error = 100 * np.sqrt(levels * (1 - levels)) / stats.norm.pdf(true)
    table, distances = {"100 z": printed.index}, []
    for name in printed:
        shape = [int(size) for size in name.split("x")]
        design = Design.two_way(*shape) if len(shape) == 2 else Design.sample(*shape)
        null = residnorm.null_distribution(
            "kurtosis",
            design=design,
            method="simulated",
            n_resamples=_SAMPLES,
            rng=generator(name),
            progress=False,
        )
        error = 100 * (type_v_deviate(null.ppf(levels), design.b2_moments()) - true)
        table[name.replace("x", " × ")] = [
            f"{round(e)} ({p})" for e, p in zip(error, printed[name], strict=True)
        ]
        variance = unit_error**2 * (1 / _PAPER_SAMPLES[design.n] + 1 / _SAMPLES) + 1 / 12
        distances += list(abs(error - printed[name]) / np.sqrt(variance))
    table["s.e."] = [f"{e:.1f}" for e in unit_error / np.sqrt(_SAMPLES)]
    far = np.sum(np.greater(distances, 3))
    show(
        "anscombe_glynn",
        table,
        f"Of the {len(distances)} cells, {far} differ from the paper by over 3 standard errors.",
    )


def differing(cells: pd.DataFrame, their_trials: int, critical_draws: float) -> pd.DataFrame:
    """The cells over 3 standard errors apart, counting the error of simulated critical values."""
    p = ((cells.ours + cells.published) / 200).clip(0.005, 0.995)
    slope = stats.norm.pdf(stats.norm.ppf(p)) / stats.norm.pdf(1.645)
    variance = p * (1 - p) * (1 / _TRIALS + 1 / their_trials) + slope**2 * 0.0475 / critical_draws
    return cells[abs(cells.ours - cells.published) > 300 * np.sqrt(variance)].round(1)


def power() -> None:
    sizes = [10, 20, 50, 100, 500]
    result = residnorm.power("domanski_szczepocki_2020", n=sizes, n_trials=_TRIALS, progress=False)
    result.to_csv(DOCS / "calibration" / "power.csv", float_format="%.4g")
    ours = 100 * result.power.droplevel("alpha")

    wide = ours.unstack("test").drop(10, level="n")
    behind = wide.drop(columns="verdict").max(axis=1).to_numpy()[:, None] - wide
    rows = [
        {
            "test": f"`{test}`",
            "mean power": f"{mean:.1f}",
            "most behind the best test": f"{behind[test].max():.1f}",
        }
        for test, mean in wide.mean().sort_values(ascending=False).items()
    ]
    show("verdict", rows, page="power.md")

    cells = pd.read_csv(DATA / "power.csv").query("reproducible").drop(columns="reproducible")
    cells["alternative"] = cells.alternative.str.replace(" ", ", ")
    cells["ours"] = ours[list(zip(cells.alternative, cells.n, cells.test, strict=True))].to_numpy()
    gap, other = abs(cells.ours - cells.published), abs(cells.ours - cells.recomputed)
    remark = (
        f"Over all {len(cells)} cells, the mean distance is {gap.mean():.2f} points from the paper "
        f"(at most {gap.max():.1f}),\n"
        f"and {other.mean():.2f} from the recomputation (at most {other.max():.1f})."
    )
    show("study 2020", differing(cells, 10_000, 60_000), remark, "power.md")

    cells = pd.read_csv(DATA / "dagostino_table_3.csv").rename(columns={"power": "published"})
    result = residnorm.power(
        "dagostino_1971", n=50, tests="dagostino_d", alpha=0.1, n_trials=_TRIALS, progress=False
    )
    cells["ours"] = 100 * result.power.xs("dagostino_d", level="test").to_numpy()
    gap = abs(cells.ours - cells.published)
    far = differing(cells, 200, np.inf)
    remark = (
        f"Of the {len(cells)} alternatives, {len(far)} differ by over 3 standard errors. "
        f"The mean distance is {gap.mean():.1f} points."
    )
    show("study 1971", far if len(far) else cells.loc[[gap.idxmax()]].round(1), remark, "power.md")
