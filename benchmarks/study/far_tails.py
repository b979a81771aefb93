"""The tables' far tails are checked here, and what they find among many columns is counted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from rare_samples import rare_samples
from scipy import stats

from residnorm._base.arrays import Floats, slices
from residnorm._base.parallel import keep_freed_memory
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.entry import Test
from residnorm._core.nulls.null import Probability
from residnorm._core.nulls.tabulated import TabulatedNull
from residnorm._verdict.groups.adjustment import adjusted_pvalues
from study.trials import generator, show

_CORE = ("verdict", "shapiro_wilk", "x_apd", "kurtosis", "skewness")
_CHEAP = tuple(test for test in registry.TESTS.values() if test.cost == 1 and not test.step)
_LEAST_EXPECTED = 20
_BLOCK_VALUES = 1 << 16


def _pvalues(n: int, statistics: dict[str, Floats]) -> dict[str, Probability]:
    null = TabulatedNull(n)
    each = {name: null.pvalue(registry.TESTS[name], values) for name, values in statistics.items()}
    return {"verdict": null.verdict(statistics), **each}


def _extreme_statistics(n: int, trials: int, tests: Sequence[Test]) -> dict[str, Floats]:
    """Of so many normal samples, those that are among any test's rarest thousandth."""
    rng, null, kept = generator("brute force", n, len(tests)), TabulatedNull(n), []
    usual = np.array([null.quantiles(test, np.array([0.001, 0.999])) for test in tests])
    usual[[test.tail == "upper" for test in tests], 0] = -np.inf
    usual[[test.tail == "lower" for test in tests], 1] = np.inf
    for rows in slices(trials, _BLOCK_VALUES // n):
        batch = Batch(rng.standard_normal((rows.stop - rows.start, n)))
        values = np.array(list(registry.compute(batch, tests).values()))
        kept.append(values[:, ((values < usual[:, :1]) | (values > usual[:, 1:])).any(axis=0)])
    return dict(zip((test.name for test in tests), np.hstack(kept), strict=True))


def _ratio(weights: Floats, level: float) -> str:
    return f"{weights.sum() / level:.2f} ± {np.sqrt(np.sum(weights**2)) / level:.2f}"


def _others(found: dict[str, Probability], weights: Floats, level: float) -> dict[str, str]:
    """The range over the other tests. One that gives a bound here can only be too high."""
    beyond = {name: p.value <= level for name, p in found.items() if name not in _CORE}
    rates = {name: weights[rare].sum() for name, rare in beyond.items()}
    sharp = [n for n, rare in beyond.items() if np.mean(found[n].extended[rare]) < 1]
    least, most = min(sharp, key=rates.__getitem__), max(rates, key=rates.__getitem__)
    return {
        "other tests, least": f"{_ratio(weights[beyond[least]], level)} (`{least}`)",
        "most": f"{_ratio(weights[beyond[most]], level)} (`{most}`)",
    }


def brute_force() -> None:
    keep_freed_memory()
    core, others = [], []
    for n, millions, tests in [
        (3, 50, registry.CORE),
        (5, 50, registry.CORE),
        (10, 50, registry.CORE),
        (21, 50, registry.CORE),
        (55, 30, registry.CORE),
        (150, 20, registry.CORE),
        (850, 0.5, registry.CORE),
        (12, 5, registry.SETS["all"]),
        (66, 2, registry.SETS["all"]),
    ]:
        trials = round(millions * 1e6)
        used = [test for test in tests if test.applies(n)]
        statistics = _extreme_statistics(n, trials, used)
        size = len(statistics["skewness"])
        unused = {test.name: np.full(size, np.nan) for test in tests if test not in used}
        found, weights = _pvalues(n, statistics | unused), np.full(size, 1 / trials)
        for level in (1e-4, 1e-5, 1e-6):
            if trials * level < _LEAST_EXPECTED - 1e-9:
                continue
            row = {"n": f"{n:,}", "millions": f"{millions:g}", "p ≤": f"{level:.0e}"}
            if tests != registry.CORE:
                others.append(row | _others(found, weights, level))
                continue
            ratios = {name: _ratio(weights[found[name].value <= level], level) for name in _CORE}
            core.append(row | ratios | dict.fromkeys(unused, ""))
    show("brute force", core)
    show("brute force, others", others)


def between_rows() -> None:
    """Where brute force cannot reach, fresh importance samples check the interpolation."""
    keep_freed_memory()
    rows = []
    for n in (300, 850, 3500, 7000):
        tests = [t for t in _CHEAP if t.applies(n) and not t.needs_every_rank]
        draws = rare_samples(n, tests if n < 1000 else registry.CORE, 80_000, generator("rare", n))
        found = _pvalues(n, draws.statistics)
        for level in (1e-5, 1e-6, 1e-7):
            row = {name: _ratio(draws.weights[found[name].value <= level], level) for name in _CORE}
            if len(found) > len(_CORE):
                row |= _others(found, draws.weights, level)
            rows.append({"n": f"{n:,}", "p ≤": f"{level:.0e}", **row})
    show("between rows", pd.DataFrame(rows).fillna(""))


_NORMAL_COLUMNS, _OTHER_COLUMNS, _BATCHES = 9500, 500, 40
_DEPARTURES = {
    "exponential": stats.expon(),
    "lognormal, σ = 0.5": stats.lognorm(0.5),
    "t(3)": stats.t(3),
    "t(5)": stats.t(5),
}


def _three_pvalues(columns: Floats) -> Floats:
    """Of each column: by SciPy's W, by the verdict, and by our W."""
    accessor = pd.DataFrame(columns).normality
    return np.array(
        [
            stats.shapiro(columns, axis=0).pvalue,
            accessor.summary(progress=False).pvalue,
            accessor.test(tests="shapiro_wilk", progress=False).pvalue,
        ]
    )


def _share(ours: Floats, theirs: Floats) -> str:
    share = ours.sum() / theirs.sum()
    error = np.std(ours - share * theirs, ddof=1) / (theirs.mean() * np.sqrt(len(ours)))
    return f"{100 * share:.0f} ± {100 * error:.1f}"


def discoveries() -> None:
    rows = []
    for n in (20, 30, 50, 100, 200):
        rng = generator("discoveries", n)
        # The normal columns only set Holm's divisor, so every batch has the same ones.
        normal = _three_pvalues(rng.standard_normal((n, _NORMAL_COLUMNS)))
        for name, law in _DEPARTURES.items():
            others = _three_pvalues(law.rvs((n, _BATCHES * _OTHER_COLUMNS), random_state=rng))
            found = [
                [
                    np.sum(adjusted_pvalues(pvalues, "holm", 0.05)[:_OTHER_COLUMNS] <= 0.05)
                    for pvalues in np.hstack([batch, normal])
                ]
                for batch in np.split(others, _BATCHES, axis=1)
            ]
            theirs, verdict, w = np.transpose(found)
            rows.append(
                {
                    "n": n,
                    "columns": name,
                    "SciPy finds": f"{theirs.mean():.1f} ± {stats.sem(theirs):.1f}",
                    "verdict, % of that": _share(verdict, theirs),
                    "our W, %": _share(w, theirs),
                }
            )
    show("discoveries", rows)
