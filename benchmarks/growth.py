"""Time and peak memory at ten times each size, for docs/performance.md.

python benchmarks/growth.py              # all the jobs: about eight minutes, and 10 GB
python benchmarks/growth.py cps faulty   # some of them, which are printed but not written
"""

import argparse
from collections.abc import Callable
from typing import Any

import jobs
import numpy as np
import pandas as pd
from common import markdown, peak_bytes, publish, seconds
from jobs import Job, ols_fit, panel, panel_report, report, simulation

import residnorm

# In seconds. A job that takes longer is timed once.
_WORTH_REPEATING = 3


def summary(groups: int) -> Job:
    frame = jobs.grouped(groups)
    return lambda: frame.normality.summary("y", by="g", progress=False)


def moments(n: int, p: int) -> Job:
    exog = jobs.regression(n, p)[1]
    return lambda: residnorm.Design.from_exog(exog).b2_moments()


def kurtosis(fit: Any) -> Job:
    return lambda: residnorm.anscombe_glynn(fit)


def estimates(n: int) -> Job:
    fit, clusters = ols_fit(n, 10), np.arange(n) // 5
    return lambda: residnorm.diagnose(fit, cluster=clusters).estimates()


#: Each job's words, and how to build it at k times its size.
JOBS: dict[str, tuple[str, Callable[[int], Job]]] = {
    "cps": ("report, `AER::CPS1988`", lambda k: report(jobs.real_fit("AER::CPS1988", k))),
    "diamonds": (
        "report, `ggplot2::diamonds`",
        lambda k: report(jobs.real_fit("ggplot2::diamonds", k)),
    ),
    "faulty": (
        "report, three faults, n = 200,000, p = 10",
        lambda k: report(ols_fit(200_000 * k, 10, faulty=True)),
    ),
    "small": ("report, 300 rows, wrong mean and variance", lambda k: jobs.misspecified(300 * k)),
    "small_panel": ("report, panel of 10,000 rows", lambda k: panel_report(panel(10_000 * k))),
    "panel": ("report, panel of 10⁵ rows", lambda k: panel_report(panel(10**5 * k))),
    "workers": (
        "report, 10⁵ rows of workers, 1,000 firms",
        lambda k: panel_report(panel(10**5 * k, 1000 * k)),
    ),
    "clean": ("report, n = 10⁶, p = 10", lambda k: report(ols_fit(10**6 * k, 10))),
    "wide": ("report, n = 10⁵, p = 50 (p grows)", lambda k: report(ols_fit(10**5, 50 * k))),
    "wide_faulty": (
        "report, three faults, n = 10⁵, p = 20 (p grows)",
        lambda k: report(ols_fit(10**5, 20 * k, faulty=True)),
    ),
    "estimates": ("`estimates()`, n = 10⁵ in clusters of 5", lambda k: estimates(10**5 * k)),
    "groups": ("`.summary`, 10,000 groups", lambda k: summary(10_000 * k)),
    "moments": ("moments of b2, n = 2,000, p = 10", lambda k: moments(2000 * k, 10)),
    "kurtosis": ("`anscombe_glynn`, n = 10⁶, p = 10", lambda k: kurtosis(ols_fit(10**6 * k, 10))),
    "core": ('`"core"` simulated, n = 1,000, p = 20', lambda k: simulation(1000 * k, 20, "core")),
    "omnibus": (
        '`"omnibus"` simulated, n = 1,000, p = 20',
        lambda k: simulation(1000 * k, 20, "omnibus"),
    ),
    "small_core": ('`"core"` simulated, n = 100, p = 5', lambda k: simulation(100 * k, 5, "core")),
}


def measured(job: Job) -> str:
    peak, time = peak_bytes(job), seconds(job)
    if time < _WORTH_REPEATING:
        time = min(time, seconds(job))
    return f"{time:.3g} s, {peak / 1e6:,.0f} MB"


def main(names: list[str]) -> None:
    rows = []
    for words, build in (JOBS[name] for name in names or JOBS):
        rows.append({"job": words, "as stated": measured(build(1))})
        rows[-1]["ten times"] = measured(build(10))
        ols_fit.cache_clear()
        print(*rows[-1].values(), sep=" | ", flush=True)
    if not names:
        publish("performance.md", "growth", markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(JOBS))
    chosen = parser.parse_args().names
    if unknown := set(chosen) - set(JOBS):
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    main(chosen)
