"""Time each job beside its baseline, and write the table in docs/performance.md.

python benchmarks/speed.py

Needs the `bench` extra.
"""

import compileall
import resource
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyfixest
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
    repeats: int = REPEATS


def regression(n: int, p: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    return exog.sum(axis=1) + rng.normal(size=n), exog


def grouped(groups: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    keys = rng.permutation(np.repeat(np.arange(groups), rng.integers(8, 201, groups)))
    return pd.DataFrame({"g": keys, "y": rng.normal(size=len(keys))})


def panel(n: int, firms: int = 0) -> pd.DataFrame:
    """Units of about five rows, in ten periods, or at firms with a tenth of the rows away."""
    rng = np.random.default_rng(0)
    units = n // 5
    unit = rng.permutation(np.r_[np.tile(range(units), 2), rng.integers(0, units, n - 2 * units)])
    other = rng.integers(0, firms or 10, n)
    if firms:
        other = np.where(rng.random(n) < 0.1, other, rng.integers(0, firms, units)[unit])
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", "a", "b", "c"])
    frame["y"] += frame.a + frame.b + rng.normal(size=units)[unit] + np.sin(other)
    return frame.assign(unit=unit, **{"firm" if firms else "period": other})


def panel_report(frame: pd.DataFrame) -> Callable[[], object]:
    absorb = list(frame.columns[-2:])
    return lambda: frame.normality.diagnose("y ~ a + b + c", absorb=absorb).summary()


def panel_fit(frame: pd.DataFrame) -> Callable[[], object]:
    def fit() -> object:
        with warnings.catch_warnings(action="ignore"):
            return pyfixest.feols("y ~ a + b + c | " + " + ".join(frame.columns[-2:]), frame)

    return fit


def misspecified(n: int) -> Callable[[], object]:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(0, 2, n), "z": rng.normal(size=n)})
    frame["y"] = 3 * frame.x**2 + frame.z + 2**frame.x * rng.normal(size=n) / 2
    return lambda: frame.normality.diagnose("y ~ x + z").summary()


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
    return lambda: (
        residnorm.diagnose(
            y, design=exog, tests=tests, method="simulated", n_resamples=9999, progress=False
        ).table
    )


def draw_and_sort() -> None:
    rng = np.random.default_rng(0)
    for _ in range(100):
        rng.standard_normal((100, 1000)).sort(axis=1)


def rows() -> Iterator[Row]:
    job = "report, 10,000 rows, 2,000 units, 10 periods"
    yield Row(job, "the floor", 8, panel_report(panel(10_000)), draw_and_sort)
    job = "report, 300 rows, wrong mean and unequal variance"
    yield Row(job, "the floor", 4, misspecified(300), draw_and_sort)
    for job, firms, target in [
        ("report, 10⁶ rows, 200,000 units, 10 periods", 0, 15),
        ("report, 10⁶ rows, 200,000 workers, 10,000 firms", 10_000, 50),
    ]:
        large = panel(10**6, firms)
        yield Row(job, "pyfixest's fit", target, panel_report(large), panel_fit(large), 3)
    frame = grouped(10_000)
    yield Row(
        "`.summary`, 10,000 groups of 8–200 rows",
        "`groupby.apply(shapiro)`",
        1 / 12,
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
    job = "`diagnose(fit).pvalue`, same fit"
    yield Row(job, "the OLS fit", 1, lambda: residnorm.diagnose(fit).pvalue, fit_ols)
    job = "report, same fit"
    yield Row(job, "the OLS fit", 5, lambda: residnorm.diagnose(fit).summary(), fit_ols)
    for tests, target in [("core", 2.5), ("omnibus", 12)]:
        job = f'`"{tests}"`, 9,999 draws, n = 1,000, p = 20'
        yield Row(job, "the floor", target, simulation(1000, 20, tests), draw_and_sort)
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


def print_peak_of_workers_and_firms() -> None:
    """Runs in a process of its own, so that the peak includes the data and the libraries."""
    panel_report(panel(10**6, 10_000))()
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9)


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
    # First, because a child process inherits the peak memory of its parent.
    peak = float(subprocess.check_output([sys.executable, __file__, "peak"]))
    lines = []
    for row in rows():
        row.ours(), row.theirs()  # so that neither pays for importing modules
        pairs = [(seconds(row.ours), seconds(row.theirs)) for _ in range(row.repeats)]
        lines.append(line(row.job, row.baseline, row.target, pairs))
        print(lines[-1], flush=True)
    pairs = [import_times() for _ in range(REPEATS)]
    lines.append(line("`import residnorm` after pandas", "`import pandas`", 0.3, pairs))

    y, exog = regression(10**6, 10)
    fit = sm.OLS(y, exog).fit()
    verdict, report = (
        peak_bytes(lambda read=read: read(residnorm.diagnose(fit))) / exog.nbytes
        for read in (attrgetter("pvalue"), str)
    )
    remark = (
        f"At n = 10⁶, the verdict peaks at {verdict:.1f} times the regressors' memory (target: 4), "
        f"and the printed report at {report:.1f}.\n"
        f"For workers and firms, the whole process peaks at {peak:.2f} GB (target: 2)."
    )
    publish(
        "performance.md", "speed", "\n\n".join([markdown(pd.DataFrame(lines)), remark, machine()])
    )


if __name__ == "__main__":
    print_peak_of_workers_and_firms() if sys.argv[1:] == ["peak"] else main()
