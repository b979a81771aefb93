"""Time each job beside its baseline, and write the table in docs/performance.md.

python benchmarks/speed.py
"""

import compileall
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import machine, markdown, peak_bytes, publish, seconds
from scipy import stats

import residnorm

REPEATS = 7


@dataclass
class Row:
    """`target` is the most that ours / baseline may be."""

    job: str
    baseline: str
    target: float
    ours: Callable[[], object]
    theirs: Callable[[], object]


def regression(n: int, p: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    return exog.sum(axis=1) + rng.normal(size=n), exog


def grouped(groups: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    keys = rng.permutation(np.repeat(np.arange(groups), rng.integers(8, 201, groups)))
    return pd.DataFrame({"g": keys, "y": rng.normal(size=len(keys))})


def dense_sums(exog: Any) -> list[float]:
    """The sums in equations (7) to (9) of Anscombe and Glynn, by n × n matrix products."""
    u = np.linalg.qr(exog)[0]
    q = np.eye(len(u)) - u @ u.T
    d, squares = np.diag(q), q * q
    qdq, spread = (q * d) @ q, squares @ d
    second = [d @ d, d @ spread, np.vdot(squares, squares)]
    third = [d @ (q * qdq) @ d, spread @ spread, np.vdot(qdq, squares * q)]
    return [*second, *third, np.vdot(squares @ squares, squares)]


def simulation(n: int, p: int, tests: str) -> Callable[[], object]:
    y, exog = regression(n, p)
    return lambda: residnorm.diagnose(
        y, design=exog, tests=tests, method="simulated", progress=False
    )


def draw_and_sort() -> None:
    rng = np.random.default_rng(0)
    for _ in range(101):
        rng.standard_normal((99, 1000)).sort(axis=1)


def rows() -> Iterator[Row]:
    frame = grouped(10_000)
    yield Row(
        "`.summary`, 10,000 groups of 8–200 rows",
        "`groupby.apply(shapiro)`",
        1 / 8,
        lambda: frame.normality.summary("y", by="g"),
        lambda: frame.groupby("g")["y"].apply(stats.shapiro),
    )
    _, small = regression(2000, 10)
    yield Row(
        "three moments of b2, n = 2,000, p = 10",
        "the dense formula",
        1 / 100,
        lambda: residnorm.Design.from_exog(small).b2_moments(),
        lambda: dense_sums(small),
    )
    y, exog = regression(10**6, 10)

    def fit_ols() -> Any:
        return sm.OLS(y, exog).fit()

    fit = fit_ols()
    job = "`anscombe_glynn(fit)`, n = 10⁶, p = 10"
    yield Row(job, "the OLS fit", 2, lambda: residnorm.anscombe_glynn(fit), fit_ols)
    job = "`diagnose(fit).summary()`, same fit, 14 tests"
    yield Row(job, "the OLS fit", 5, lambda: residnorm.diagnose(fit).summary(), fit_ols)
    for tests, target in [("core", 2.5), ("omnibus", 12)]:
        job = f'`"{tests}"`, 9,999 draws, n = 1,000, p = 20'
        yield Row(
            job, "draw and sort, one thread", target, simulation(1000, 20, tests), draw_and_sort
        )
    sample = sm.OLS(*regression(100, 5)).fit().resid
    yield Row(
        '`"core"`, 9,999 draws, n = 100, p = 5',
        "`monte_carlo_test`, Shapiro–Wilk",
        1 / 3,
        simulation(100, 5, "core"),
        lambda: stats.monte_carlo_test(
            sample,
            np.random.default_rng(0).standard_normal,
            lambda x, axis: stats.shapiro(x, axis=axis).statistic,
            vectorized=True,
            alternative="less",
        ),
    )


def import_times() -> tuple[float, float]:
    # As pip does on installing; otherwise the time could be that of compiling the source.
    compileall.compile_dir(Path(residnorm.__file__).parent, quiet=1)
    code = (
        "import time; a = time.perf_counter(); import pandas; b = time.perf_counter();"
        "import residnorm; print(time.perf_counter() - b, b - a)"
    )
    ours, theirs = subprocess.check_output([sys.executable, "-c", code]).split()
    return float(ours), float(theirs)


def line(
    job: str, baseline: str, target: float, pairs: list[tuple[float, float]]
) -> dict[str, str]:
    ours, theirs = (statistics.median(times) for times in zip(*pairs, strict=True))

    def ratio(value: float) -> str:
        return (
            f"{1 / value:.3g} times faster"
            if target < 1 / 2 and "import" not in job
            else f"{value:.2g} times"
        )

    return {
        "job": job,
        "time": f"{1000 * ours:,.1f} ms",
        "baseline": baseline,
        "its time": f"{1000 * theirs:,.0f} ms",
        "ratio": ratio(ours / theirs),
        "target": ratio(target) + ("" if ours / theirs <= target else " (missed)"),
    }


def main() -> None:
    lines = []
    for row in rows():
        row.ours(), row.theirs()  # so that neither pays for importing modules
        pairs = [(seconds(row.ours), seconds(row.theirs)) for _ in range(REPEATS)]
        lines.append(line(row.job, row.baseline, row.target, pairs))
    pairs = [import_times() for _ in range(REPEATS)]
    lines.append(line("`import residnorm` after pandas", "`import pandas`", 0.3, pairs))

    y, exog = regression(10**6, 10)
    fit = sm.OLS(y, exog).fit()
    memory = peak_bytes(lambda: residnorm.diagnose(fit).summary()) / exog.nbytes
    remark = (
        f"At n = 10⁶, `diagnose` peaks at {memory:.1f} times the regressors' memory (target: 4)."
    )
    publish(
        "performance.md", "speed", "\n\n".join([markdown(pd.DataFrame(lines)), remark, machine()])
    )


if __name__ == "__main__":
    main()
