"""Time each job beside its baseline, and write the table in docs/performance.md.

    python benchmarks/speed.py              # all the jobs: about eight minutes
    python benchmarks/speed.py real sweep   # some of them, which are printed but not written

Needs the `bench` extra.
"""

import argparse
import compileall
import functools
import resource
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

import jobs
import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import machine, markdown, peak_bytes, publish, seconds
from jobs import Job, draw_and_sort
from scipy import stats
from study import real_fits

import residnorm

REPEATS, FEW_REPEATS = 7, 3
MILLION = 10**6


@dataclass
class Row:
    """`target` is the most that ours / baseline may be. Each pair holds those two times."""

    job: str
    baseline: str
    target: float
    pairs: list[tuple[float, float]]
    #: The ratio is worded as "so many times faster".
    is_faster: bool = False

    def cells(self) -> dict[str, str]:
        ours, theirs = (statistics.median(times) for times in zip(*self.pairs, strict=True))
        missed = "" if ours / theirs <= self.target else " (missed)"
        return {
            "job": self.job,
            "time": f"{1000 * ours:,.1f} ms",
            "baseline": self.baseline,
            "its time": f"{1000 * theirs:,.0f} ms",
            "ratio": self._worded(ours / theirs),
            "target": self._worded(self.target) + missed,
        }

    def _worded(self, ratio: float) -> str:
        if self.is_faster:
            return f"{1 / ratio:.3g} times faster"
        return f"{ratio:.2g} times" if ratio < 10 else f"{ratio:.0f} times"


def timed(
    ours: Job, theirs: Job = draw_and_sort, repeats: int = REPEATS
) -> list[tuple[float, float]]:
    # The first run may import modules, which a median of three or more leaves out.
    return [(seconds(ours), seconds(theirs)) for _ in range(repeats)]


def real() -> Iterator[Row]:
    for dataset, target in zip(jobs.REAL_FORMULAS, (4, 8), strict=True):
        fit = jobs.real_fit(dataset)
        job = f"report, `{dataset}`, {fit.nobs:,.0f} rows"
        yield Row(job, "the floor", target, timed(jobs.report(fit)))


@functools.cache
def slowest_of_the_sweep() -> tuple[str, Callable[[], residnorm.Report]]:
    """Every report is timed once, and the three slowest again."""
    found = []
    for kind in ("ols", "logit", "poisson", "mixed", "absorbed"):
        for case in real_fits.cases(kind):
            try:
                make = functools.partial(case.report, case.fit(), progress=False)
                time = seconds(lambda make=make: make().summary(), clear=False)
            except (residnorm.ResidnormError, np.linalg.LinAlgError):
                continue  # statsmodels could not fit it, or nothing can be tested
            name = f"{kind} on `{case.dataset}`, {len(case.frame):,} rows"
            found = sorted([*found, (time, name, make)], key=lambda item: -item[0])[:3]
    return max(found, key=lambda item: seconds(lambda: item[2]().summary()))[1:]


def sweep() -> Iterator[Row]:
    name, make = slowest_of_the_sweep()
    pairs = timed(lambda: make().summary(), repeats=FEW_REPEATS)
    yield Row(f"report, the sweep's slowest: {name}", "the floor", 10, pairs)


def remedies() -> Iterator[Row]:
    """Each report is printed first, as it would be, and that is not counted."""
    makers = {
        f"`{dataset}`": functools.partial(residnorm.diagnose, jobs.real_fit(dataset))
        for dataset in jobs.REAL_FORMULAS
    }
    makers["the sweep's slowest"] = slowest_of_the_sweep()[1]
    for name, make in makers.items():
        reports = [make(progress=False) for _ in range(FEW_REPEATS)]
        for report in reports:
            report.summary()
        pairs = [(seconds(report.remedies), seconds(draw_and_sort)) for report in reports]
        yield Row(f"`remedies()`, {name}", "the floor", 20, pairs)


def faulty() -> Iterator[Row]:
    fit = jobs.ols_fit(MILLION, 10, faulty=True)
    job = "report, n = 10⁶, p = 10, with a curve, unequal variance and heavy tails"
    yield Row(job, "the OLS fit", 15, timed(jobs.report(fit), jobs.fitting_again(fit), FEW_REPEATS))


def busy() -> Iterator[Row]:
    for dataset in jobs.REAL_FORMULAS:
        command = [sys.executable, __file__, "--serve", dataset]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        workers = [subprocess.Popen(command, text=True, **pipes) for _ in range(2)]
        _run_together(workers)
        pairs = [(_run_together(workers), _run_together(workers[:1])) for _ in range(FEW_REPEATS)]
        for worker in workers:
            worker.communicate()
        yield Row(f"report, `{dataset}`, in two processes at once", "one alone", 2, pairs)


def _run_together(workers: list[Any]) -> float:
    for worker in workers:
        print(file=worker.stdin, flush=True)
    return max(float(worker.stdout.readline()) for worker in workers)


def serve(dataset: str) -> None:
    """In a worker's process: time a report for each line that arrives."""
    job = jobs.report(jobs.real_fit(dataset))
    for _ in sys.stdin:
        print(seconds(job, clear=False), flush=True)


def small() -> Iterator[Row]:
    job = "report, 10,000 rows, 2,000 units, 10 periods"
    yield Row(job, "the floor", 8, timed(jobs.panel_report(jobs.panel(10_000))))
    job = "report, 300 rows, wrong mean and unequal variance"
    yield Row(job, "the floor", 4, timed(jobs.misspecified(300)))


def panels() -> Iterator[Row]:
    for job, firms, target in [
        ("report, 10⁶ rows, 200,000 units, 10 periods", 0, 15),
        ("report, 10⁶ rows, 200,000 workers, 10,000 firms", 10_000, 50),
    ]:
        frame = jobs.panel(MILLION, firms)
        pairs = timed(jobs.panel_report(frame), jobs.panel_fit(frame), FEW_REPEATS)
        yield Row(job, "pyfixest's fit", target, pairs)


def groups() -> Iterator[Row]:
    frame = jobs.grouped(10_000)
    pairs = timed(
        lambda: frame.normality.summary("y", by="g"),
        lambda: frame.groupby("g")["y"].apply(stats.shapiro),
    )
    job = "`.summary`, 10,000 groups of 8–200 rows"
    yield Row(job, "`groupby.apply(shapiro)`", 1 / 12, pairs, is_faster=True)


def moments() -> Iterator[Row]:
    _, exog = jobs.regression(2000, 10)
    pairs = timed(
        lambda: residnorm.Design.from_exog(exog).b2_moments(), lambda: jobs.dense_sums(exog)
    )
    job = "three moments of b2, n = 2,000, p = 10"
    yield Row(job, "the dense formula", 1 / 100, pairs, is_faster=True)


def clean() -> Iterator[Row]:
    fit, clusters = jobs.ols_fit(MILLION, 10), np.arange(MILLION) // 5
    for job, target, ours in [
        ("`anscombe_glynn(fit)`, n = 10⁶, p = 10", 2, lambda: residnorm.anscombe_glynn(fit)),
        ("`diagnose(fit).pvalue`, same fit", 1, lambda: residnorm.diagnose(fit).pvalue),
        ("report, same fit", 5, jobs.report(fit)),
        ("`estimates()`, same fit", 5, lambda: residnorm.diagnose(fit).estimates()),
        (
            "`estimates()`, same fit, 200,000 clusters",
            5,
            lambda: residnorm.diagnose(fit, cluster=clusters).estimates(),
        ),
    ]:
        yield Row(job, "the OLS fit", target, timed(ours, jobs.fitting_again(fit), FEW_REPEATS))


def simulations() -> Iterator[Row]:
    for tests, target in [("core", 2.5), ("omnibus", 12)]:
        job = f'`"{tests}"`, 9,999 draws, n = 1,000, p = 20'
        yield Row(job, "the floor", target, timed(jobs.simulation(1000, 20, tests)))
    sample = sm.OLS(*jobs.regression(100, 5)).fit().resid
    pairs = timed(
        jobs.simulation(100, 5, "core"),
        lambda: stats.monte_carlo_test(
            sample,
            np.random.default_rng(0).standard_normal,
            lambda x, axis: stats.shapiro(x, axis=axis).statistic,
            vectorized=True,
            alternative="less",
        ),
    )
    job = '`"core"`, 9,999 draws, n = 100, p = 5'
    yield Row(job, "`monte_carlo_test`, Shapiro–Wilk", 1 / 3, pairs, is_faster=True)


def importing() -> Iterator[Row]:
    # As pip does on installing; otherwise the time could be that of compiling the source.
    compileall.compile_dir(Path(residnorm.__file__).parent, quiet=1)
    code = (
        "import time; a = time.perf_counter(); import pandas; b = time.perf_counter();"
        "import residnorm; print(time.perf_counter() - b, b - a)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(REPEATS)]
    pairs = [(float(ours), float(theirs)) for ours, theirs in runs]
    yield Row("`import residnorm` after pandas", "`import pandas`", 0.3, pairs)


def memory() -> str:
    process = float(subprocess.check_output([sys.executable, __file__, "--peak"]))
    peaks = []
    for is_faulty, read in [(False, attrgetter("pvalue")), (False, str), (True, str)]:
        fit = jobs.ols_fit(MILLION, 10, faulty=is_faulty)
        peak = peak_bytes(lambda fit=fit, read=read: read(residnorm.diagnose(fit)))
        peaks.append(peak / fit.model.exog.nbytes)
    jobs.ols_fit.cache_clear()
    return (
        f"At n = 10⁶, the verdict peaks at {peaks[0]:.1f} times the regressors' memory "
        f"(target: 4), the printed report at {peaks[1]:.1f},\n"
        f"and that of the faulty fit at {peaks[2]:.1f} (target: 6).\n"
        f"For workers and firms, the whole process peaks at {process:.2f} GB (target: 2)."
    )


def print_peak_of_workers_and_firms() -> None:
    """Runs in a process of its own, so that the peak includes the data and the libraries."""
    jobs.panel_report(jobs.panel(MILLION, 10_000))()
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9)


JOBS = {
    rows.__name__: rows
    for rows in (
        *(real, sweep, remedies, busy, faulty, clean),
        *(small, panels, groups, moments, simulations, importing),
    )
}


def main(names: list[str]) -> None:
    # First, because a child process inherits the peak memory of its parent.
    remark = memory() if "memory" in names or not names else ""
    print(remark, flush=True)
    lines = []
    for name in names or JOBS:
        for row in JOBS[name]() if name != "memory" else ():
            lines.append(row.cells())
            print(*lines[-1].values(), sep=" | ", flush=True)
    if not names:
        table = markdown(pd.DataFrame(lines))
        publish("performance.md", "speed", "\n\n".join([table, remark, machine()]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join([*JOBS, "memory"]))
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    parser.add_argument("--peak", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*JOBS, "memory"}:
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    if arguments.serve:
        serve(arguments.serve)
    elif arguments.peak:
        print_peak_of_workers_and_firms()
    else:
        main(arguments.names)
