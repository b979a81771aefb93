"""False alarms of every test and the verdict, beside SciPy's and statsmodels' tests."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import DOCS
from scipy import stats
from statsmodels.stats import diagnostic

import residnorm
from residnorm import Design
from residnorm._core.nulls.draws import default_draws
from study.trials import LEVELS, generator, normal, percent, show

USUAL = {
    "shapiro": (3, lambda x: [stats.shapiro(row)[1] for row in x]),
    "skewtest": (8, lambda x: stats.skewtest(x, axis=1)[1]),
    "kurtosistest": (5, lambda x: stats.kurtosistest(x, axis=1)[1]),
    "jarque_bera": (3, lambda x: stats.jarque_bera(x, axis=1)[1]),
    "normal_ad": (8, lambda x: [diagnostic.normal_ad(row)[1] for row in x]),
}
SIZES = (3, 5, 10, 20, 37, 55, 66, 101, 150, 333, 850, 1700, 3500, 20_000, 100_000)


def usual_rates(case: str, design: Design, trials: int) -> list[dict[str, Any]]:
    rng, block = generator("usual", case), max(1, min(1000, 2_000_000 // design.n))
    pvalues = {name: [] for name, (least, _) in USUAL.items() if design.n >= least}
    for _ in range(trials // block):
        residuals = np.ascontiguousarray(design.residuals(rng.normal(size=(design.n, block))).T)
        for name, found in pvalues.items():
            with warnings.catch_warnings(action="ignore"):
                found.extend(USUAL[name][1](residuals))
    return [
        {
            "tool": "usual",
            "test": name,
            "alpha": a,
            "rate": np.mean(np.less_equal(p, a)),
            "trials": len(p),
        }
        for name, p in pvalues.items()
        for a in LEVELS
    ]


def measure(
    case: str, design: Design, trials: int, usual_trials: int, simulated: bool, tests: Any = "all"
) -> pd.DataFrame:
    seed = int(generator(case).integers(2**32))
    ours = residnorm.power(
        {case: normal},
        design=design,
        tests=tests,
        alpha=LEVELS,
        n_trials=trials,
        rng=seed,
        progress=False,
    )
    ours = ours.power.dropna().rename("rate").reset_index()[["test", "alpha", "rate"]]
    usual = pd.DataFrame(usual_rates(case, design, usual_trials) if usual_trials else [])
    rates = pd.concat([ours.assign(tool="residnorm", trials=trials), usual], ignore_index=True)
    # Trials that share one simulated null share its error.
    shared = (rates.tool == "residnorm") * simulated / default_draws(design.n)
    rates["stderr"] = np.sqrt(rates.rate * (1 - rates.rate) * (1 / rates.trials + shared))
    return rates.assign(case=case, n=design.n, df_resid=design.df_resid)


def summarize(name: str, parts: list[pd.DataFrame], title: str) -> None:
    rates = pd.concat(parts)
    columns = ["case", "n", "df_resid", "tool", "test", "alpha", "rate", "stderr", "trials"]
    rates[columns].to_csv(DOCS / "calibration" / f"{name}.csv", index=False, float_format="%.5g")
    ours, beside = [], []
    for case, part in rates.groupby("case", sort=False):
        own = part[part.tool == "residnorm"].set_index(["alpha", "test"])
        row = {title: case}
        for alpha in LEVELS:
            rate, stderr = 100 * own.loc[(alpha, "verdict"), ["rate", "stderr"]]
            row[f"verdict, {alpha:.0%}"] = f"{rate:.2f} ± {stderr:.2f}"
        for alpha in LEVELS:
            each = 100 * own.rate[alpha].drop(["verdict", "pearson_chi2"], errors="ignore")
            row[f"tests, {alpha:.0%}"] = f"{each.min():.1f}–{each.max():.1f}"
        ours.append(row)
        usual = part[(part.tool == "usual") & (part.alpha == 0.05)].set_index("test")
        cells = {
            f"`{t}`": percent(*usual.loc[t, ["rate", "trials"]]) if t in usual.index else ""
            for t in USUAL
        }
        beside.append({title: case, **cells})
    discrete = rates.query("test == 'pearson_chi2' and alpha == 0.05").rate * 100
    remark = (
        f"At 5%, the discrete `pearson_chi2` rejects {discrete.min():.1f}–{discrete.max():.1f}%."
    )
    show(name, ours, remark if len(discrete) else "")
    if (rates.tool == "usual").any():
        show(f"{name}, usual", beside)


def samples() -> None:
    parts = []
    for n in SIZES:
        trials = 100_000 if n < 500 else 40_000 if n < 5000 else 10_000 if n < 50_000 else 6000
        parts.append(measure(f"{n:,}", Design.sample(n), trials, 4000 if n < 5000 else 1000, False))
    summarize("samples", parts, "n")


def large_samples() -> None:
    """More trials, and a size past the tables, for the tests that settle slowly."""
    slow = [
        "core",
        "shapiro_francia",
        "filliben",
        "de_wet_venter",
        "jarque_bera",
        "bontemps_meddahi_36",
        "bonett_seier",
        "studentized_range",
    ]
    cases = [(100_000, 30_000), (1_000_000, 3000)]
    summarize(
        "large",
        [measure(f"n = {n:,}", Design.sample(n), trials, 0, False, slow) for n, trials in cases],
        "sample",
    )


def with_constant(columns: Any) -> Design:
    return Design.from_exog(sm.add_constant(columns))


def groups_of(sizes: Any) -> Any:
    return np.repeat(np.arange(len(sizes)), sizes)


def designs() -> None:
    rng = generator("designs")
    unit = groups_of(rng.integers(2, 21, 2000))
    cases = {
        "Longley (n = 16, rank 7)": with_constant(sm.datasets.longley.load_pandas().exog),
        "ordinary (n = 200, rank 11)": with_constant(rng.normal(size=(200, 10))),
        "no intercept (n = 40, rank 2)": Design.from_exog(rng.exponential(size=(40, 2))),
        "high leverage (n = 60, rank 9)": with_constant(rng.standard_cauchy((60, 8))),
        "half rank (n = 100, rank 48)": with_constant(rng.normal(size=(100, 47))),
        "3 × 16 table": Design.two_way(3, 16),
        "46 pairs": Design.one_way(groups_of([2] * 46)),
        "20 groups of 2 and 3 of 30": Design.one_way(groups_of([2] * 20 + [30] * 3)),
        "15 singletons and 10 groups of 6": Design.one_way(groups_of([1] * 15 + [6] * 10)),
        "2,000 units of 2–20 rows": Design.from_exog(rng.normal(size=(len(unit), 2)), absorb=unit),
        "1,500 units of 2 rows and 500 of 20": Design.one_way(groups_of([2] * 1500 + [20] * 500)),
    }
    parts = [
        measure(case, design, *((50_000, 4000) if design.n < 1000 else (6000, 1000)), True)
        for case, design in cases.items()
    ]
    summarize("designs", parts, "design")


def table_rule() -> None:
    """Designs as far from a plain sample as the rule for using the tables allows."""

    def farthest(build: Any, steps: Any) -> Design:
        candidates = [build(step) for step in steps]
        return [design for design in candidates if method_for(design) == "table"][-1]

    def method_for(design: Design) -> str:
        return residnorm.null_distribution("kurtosis", design=design, n_resamples=19).method

    def with_leverage(n: int, rows: int, size: float) -> Design:
        columns = np.random.default_rng(n).normal(size=(n, rows))
        columns[range(rows), range(rows)] = size
        return with_constant(columns)

    sizes = np.geomspace(1, 1e4, 100)
    cases = {
        "n = 50, no intercept": farthest(
            lambda k: Design.from_exog(np.linspace(0, 1, 50) ** k), range(9)
        ),
        "n = 100, one row of high leverage": farthest(lambda s: with_leverage(100, 1, s), sizes),
        "n = 500, nine such rows": farthest(lambda s: with_leverage(500, 9, s), sizes),
        "n = 2,000, one leverage near 1": farthest(lambda s: with_leverage(2000, 1, s), sizes),
        "n = 2,000, some pairs": farthest(
            lambda k: Design.one_way(groups_of([2] * k + [2000 - 2 * k])), range(39)
        ),
        "100 groups of 50": farthest(lambda k: Design.one_way(groups_of([k] * 100)), [50]),
    }
    summarize("rule", [measure(case, d, 30_000, 0, False) for case, d in cases.items()], "design")
