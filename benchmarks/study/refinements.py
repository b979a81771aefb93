"""Continued tails, the Q-Q band, rounded data, and the method of maximum W."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import residnorm
from residnorm import Design
from residnorm._core.battery import registry
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls.draws import simulate_statistics
from residnorm._core.nulls.simulated import SimulatedNull
from study.levels import groups_of, with_constant
from study.trials import at_each_level, generator, percent, repeat, show

_FAR_LEVEL = 1e-5
_NULLS = 20


def tails() -> None:
    rows = []
    moment_tests = registry.select(["core", "jarque_bera", "gel_gastwirth", "bontemps_meddahi_36"])
    every_test = registry.SETS["all"]
    for n, trials, tests in [
        (20, 4_000_000, every_test),
        (150, 2_000_000, every_test),
        (1000, 2_000_000, moment_tests),
    ]:
        sample = PlainSample(n)
        values = simulate_statistics(ErrorModel(sample), tests, trials, seed=n, progress=False)
        # Only values among the most extreme can reach so small a p-value.
        bounds = {name: np.quantile(v, [0.0002, 0.9998]) for name, v in values.items()}
        extreme = np.any(
            [(v < bounds[name][0]) | (v > bounds[name][1]) for name, v in values.items()], axis=0
        )
        values = {name: v[extreme] for name, v in values.items()}
        simulated = [
            SimulatedNull(
                simulate_statistics(ErrorModel(sample), tests, 9999, 10_000 + k, False), n
            )
            for k in range(_NULLS)
        ]
        counts = [
            [
                np.sum(p.value <= _FAR_LEVEL)
                for p in (*null.pvalues(tests, values), null.verdict(values))
            ]
            for null in simulated
        ]
        *each, verdict = np.mean(counts, axis=0)
        rows.append(
            {
                "n": n,
                "tests": len(tests),
                "expected": f"{trials * _FAR_LEVEL:.0f} ± {np.sqrt(trials * _FAR_LEVEL):.1f}",
                "verdict": f"{verdict:.0f}",
                "median test": f"{np.median(each):.0f}",
                "most of any test": f"{max(each):.0f} (`{tests[np.argmax(each)].name}`)",
            }
        )
    show("tails", rows)


def band() -> None:
    rng, rows = generator("band"), []
    for case, design, trials in [
        ("sample of 10", Design.sample(10), 40_000),
        ("sample of 200", Design.sample(200), 40_000),
        ("sample of 2,000", Design.sample(2000), 20_000),
        ("sample of 100,000", Design.sample(100_000), 6000),
        ("46 pairs", Design.one_way(groups_of([2] * 46)), 40_000),
        ("1,000 pairs", Design.one_way(groups_of([2] * 1000)), 20_000),
        ("high leverage (n = 60, rank 9)", with_constant(rng.standard_cauchy((60, 8))), 40_000),
    ]:
        qq = residnorm.diagnose(
            rng.normal(size=design.n), design=design, tests="core", rng=rng
        ).qq()
        lower, upper, left = qq.lower.to_numpy(), qq.upper.to_numpy(), 0
        for _ in range(trials // 50):
            z = np.sort(stats.zscore(design.residuals(rng.normal(size=(50, design.n)).T).T, axis=1))
            left += np.sum(((z < lower) | (z > upper)).any(axis=1))
        rows.append(
            {"design": case, "left the band": percent(left / trials, 1 / (1 / trials + 1 / 9999))}
        )
    show("band", rows)


def rounding() -> None:
    rng, rows, trials = generator("rounding"), [], 4000
    for n, p in [(10, 1), (30, 1), (1000, 1), (10_000, 1), (200, 4)]:
        exog = np.c_[np.ones(n), np.arange(n)[:, None] % p == np.arange(1, p)]
        design = Design.from_exog(exog) if p > 1 else None
        row = {"data": f"sample of {n:,}" if p == 1 else f"{p} groups of {n // p}"}
        for unit in (0.25, 0.5, 1):
            y = rng.normal(size=(n, trials)) + exog @ rng.uniform(0, 5, (p, trials))
            accessor = pd.DataFrame(np.round(y / unit) * unit).normality
            raw, undone = (
                np.mean(
                    accessor.summary(design=design, resolution=r, progress=False).pvalue.dropna()
                    <= 0.05
                )
                for r in (None, unit)
            )
            row[f"unit {unit}σ"] = f"{100 * raw:.0f} → {percent(undone, trials)}"
        rows.append(row)
    show("rounding", rows)


_TRUE_FAMILIES = {
    "lognormal3": lambda z: 10 + np.exp(0.5 * z),
    "johnson_sb": lambda z: special.expit(0.5 + z),
    "box_cox": lambda z: (8 + z) ** 2,
}


def max_w_trial(rng: np.random.Generator, family: Any) -> tuple[float, float]:
    x = _TRUE_FAMILIES[family](rng.normal(size=50))
    result = residnorm.max_w(x, family=family, n_resamples=99, rng=rng)
    return result.pvalue, stats.shapiro(result.transform()).pvalue


def max_w_design_trial(rng: np.random.Generator, family: Any, kind: str) -> tuple[float, float]:
    """The mean varies about as much as the errors, on the scale where they are normal."""
    x = rng.normal(size=(50, 5))
    if kind == "5 regressors":
        design = Design.from_exog(np.c_[np.ones(50), x])
    else:
        design = Design.from_exog(x[:, :1], absorb=np.r_[np.arange(30) // 2, np.full(20, 15)])
    y = _TRUE_FAMILIES[family]((x[:, 0] + rng.normal(size=50)) / np.sqrt(2))
    result = residnorm.max_w(y, design=design, family=family, n_resamples=99, rng=rng)
    return result.pvalue, stats.shapiro(design.residuals(result.transform())).pvalue


def max_w() -> None:
    rows = []
    for kind, family in product(("sample", "5 regressors", "15 pairs and 20"), _TRUE_FAMILIES):
        if kind == "sample":
            ours, ordinary = repeat(max_w_trial, 2000, family).T
        else:
            ours, ordinary = repeat(max_w_design_trial, 1000, family, kind).T
        rows.append(
            {
                "design": kind,
                "family": f"`{family}`",
                **at_each_level(ours),
                "ordinary p, 5%": at_each_level(ordinary)["5%"],
            }
        )
    show("max_w", rows)
