"""Time and peak memory at ten times each size, for docs/performance.md.

python benchmarks/growth.py
"""

import resource
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import markdown, peak_bytes, publish, seconds
from speed import grouped, regression, simulation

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


def large_panel() -> None:
    """Runs in a process of its own, so that the peak includes everything."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(10**6, 4)), columns=["y", "a", "b", "c"])
    frame["unit"] = rng.permutation(
        np.r_[np.tile(range(200_000), 2), rng.integers(0, 200_000, 600_000)]
    )
    times = []
    for tests in ("core", "omnibus"):
        start = time.perf_counter()
        frame.normality.diagnose("y ~ a + b + c", absorb="unit", tests=tests).summary()
        times.append(f'{time.perf_counter() - start:.0f} s with `"{tests}"`')
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(
        "A panel of a million rows, 200,000 absorbed units and 3 regressors takes\n"
        f"{' and '.join(times)}. The whole process peaks at {peak:.2f} GB."
    )


def main() -> None:
    # First, because a child process inherits the peak memory of its parent.
    panel = subprocess.check_output([sys.executable, __file__, "panel"], text=True).strip()
    rows = [
        {"job": name, "as stated": measured(build(1)), "ten times": measured(build(10))}
        for name, build in JOBS.items()
    ]
    publish("performance.md", "growth", markdown(pd.DataFrame(rows)) + "\n\n" + panel)


if __name__ == "__main__":
    large_panel() if sys.argv[1:] == ["panel"] else main()
