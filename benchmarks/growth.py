"""Time and peak memory at ten times each size, for docs/performance.md.

python benchmarks/growth.py
"""

from collections.abc import Callable

import pandas as pd
import statsmodels.api as sm
from common import markdown, peak_bytes, publish, seconds
from speed import grouped, misspecified, panel, panel_report, regression, simulation

import residnorm

Job = Callable[[], object]


def summary(groups: int) -> Job:
    frame = grouped(groups)
    return lambda: frame.normality.summary("y", by="g", progress=False)


def moments(n: int, p: int) -> Job:
    exog = regression(n, p)[1]
    return lambda: residnorm.Design.from_exog(exog).b2_moments()


def on_fit(call: Callable[[object], object], n: int, p: int) -> Job:
    fit = sm.OLS(*regression(n, p)).fit()
    return lambda: call(fit)


def diagnosis(fit: object) -> str:
    return residnorm.diagnose(fit).summary()


JOBS: dict[str, Callable[[int], Job]] = {
    "report, panel of 10,000 rows": lambda k: panel_report(panel(10_000 * k)),
    "report, panel of 10⁵ rows": lambda k: panel_report(panel(10**5 * k)),
    "report, 10⁵ rows of workers, 1,000 firms": lambda k: panel_report(panel(10**5 * k, 1000 * k)),
    "report, 300 rows, wrong mean and variance": lambda k: misspecified(300 * k),
    "`.summary`, 10,000 groups": lambda k: summary(10_000 * k),
    "moments of b2, n = 2,000, p = 10": lambda k: moments(2000 * k, 10),
    "`anscombe_glynn`, n = 10⁶, p = 10": lambda k: on_fit(residnorm.anscombe_glynn, 10**6 * k, 10),
    "`diagnose`, n = 10⁶, p = 10": lambda k: on_fit(diagnosis, 10**6 * k, 10),
    '`"core"` simulated, n = 1,000, p = 20': lambda k: simulation(1000 * k, 20, "core"),
    '`"omnibus"` simulated, n = 1,000, p = 20': lambda k: simulation(1000 * k, 20, "omnibus"),
    '`"core"` simulated, n = 100, p = 5': lambda k: simulation(100 * k, 5, "core"),
    "`diagnose`, n = 10⁵, p = 50 (p grows)": lambda k: on_fit(diagnosis, 10**5, 50 * k),
}


def measured(job: Job) -> str:
    peak = peak_bytes(job)
    return f"{min(seconds(job) for _ in range(2)):.3g} s, {peak / 1e6:,.0f} MB"


def main() -> None:
    rows = [
        {"job": name, "as stated": measured(build(1)), "ten times": measured(build(10))}
        for name, build in JOBS.items()
    ]
    publish("performance.md", "growth", markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
