"""The tables give p-values down to 1e-7, and say where they give only a bound."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

import residnorm
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.nulls import table_file
from residnorm._core.nulls.tabulated import TabulatedNull

LEVELS = np.geomspace(1e-4, 1e-7, 13)
TABULATED_ERROR = 0.1


def test_three_values_follow_their_exact_law():
    """Shapiro and Wilk (1965), corollary 4. The chord between two quantiles costs up to 8%."""
    w = np.sin(np.pi / 3 + np.pi / 6 * LEVELS) ** 2
    assert_allclose(residnorm.null_distribution("shapiro_wilk", n=3).pvalue(w), LEVELS, rtol=0.15)


@pytest.mark.parametrize("n", [10, 13, 16])
def test_the_range_follows_its_exact_law(n):
    """David, Hartley and Pearson (1954): so far out, only one pair can span the range."""
    t = stats.t.isf(LEVELS / (n * (n - 1)), n - 2)
    u = np.sqrt(2 * (n - 1) * t**2 / (n - 2 + t**2))
    assert (u**2 > 1.5 * (n - 1)).all()
    pvalues = residnorm.null_distribution("studentized_range", n=n).pvalue(u)
    assert_allclose(pvalues, 2 * LEVELS, rtol=3 * TABULATED_ERROR)


@pytest.mark.parametrize(("n", "trials"), [(7, 1_000_000), (55, 1_000_000)])
def test_the_rate_at_one_in_ten_thousand(n, trials, rng):
    blocks = [
        registry.compute(Batch(rng.standard_normal((5000, n))), registry.CORE)
        for _ in range(trials // 5000)
    ]
    statistics = {name: np.hstack([block[name] for block in blocks]) for name in blocks[0]}
    null, expected = TabulatedNull(n), trials * 1e-4
    for found in (null.verdict(statistics), *null.pvalues(registry.CORE, statistics)):
        assert abs(np.sum(found.value <= 1e-4) - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("name", [test.name for test in registry.CORE] + [table_file.VERDICT_KEY])
def test_the_verdict_and_its_tests_are_extended_at_every_size(name):
    table = table_file.load(name)
    for sign in registry.TESTS[name].signs if name in registry.TESTS else (-1,):
        assert np.isfinite(table.quantiles[table.sizes <= 30_000][:, ::sign][:, -1]).all()


@pytest.mark.parametrize("test", registry.SETS["all"], ids=lambda test: test.name)
def test_pvalues_fall_without_a_jump_from_the_body_into_the_bound(test):
    levels = np.geomspace(1e-2, 1e-10, 300)
    for n in (12, 50, 67, 150, 1700, 7000, 50_000):
        for sign in test.signs if test.applies(n) else ():
            null = TabulatedNull(n)
            quantiles = null.quantiles(test, 1 - levels if sign > 0 else levels)
            assert (sign * np.diff(quantiles) > 0).all()
            found = null.tail(test, quantiles, sign)
            assert_allclose(found.value, levels, rtol=1e-4)
            first_bound = levels[found.extended][0]
            assert_array_equal(found.extended, levels <= first_bound)
            assert 1.7e-8 < first_bound < 1.9e-8 or 2.1e-4 < first_bound < 2.4e-4


@pytest.mark.parametrize("n", [4, 20, 333, 50_000])
def test_the_verdict_falls_without_a_jump(n):
    null, w = TabulatedNull(n), registry.TESTS["shapiro_wilk"]
    levels = np.geomspace(1e-2, 1e-10, 300)
    usual = {test.name: null.quantiles(test, np.full(300, 0.5)) for test in registry.VERDICT}
    found = null.verdict(usual | {w.name: null.quantiles(w, levels)})
    steps = np.diff(np.log(found.value))
    assert (steps < 0).all() and (steps > -0.25).all()
    assert (found.value > 0.9 * levels).all()
    assert_array_equal(found.extended, levels < (1.9e-8 if n < 30_000 else 2.326e-4))


def test_sizes_with_and_without_far_tails_are_judged_together():
    test, sizes = registry.TESTS["kurtosis"], np.repeat([9, 70, 2500, 60_000], 3)
    levels = np.tile([0.01, 1e-6, 1e-9], 4)
    values = [
        TabulatedNull(n).quantiles(test, 1 - p) for n, p in zip(sizes, levels[:, None], strict=True)
    ]
    found = TabulatedNull(sizes).pvalue(test, np.hstack(values))
    assert_allclose(found.value, 2 * levels, rtol=1e-4)
    assert_array_equal(found.extended, levels < np.where(sizes < 30_000, 1e-8, 1e-4))


def test_a_report_marks_only_the_bounds():
    report = residnorm.diagnose(stats.expon.ppf(np.arange(0.5, 50) / 50), tests="all")
    assert 1e-7 < report.pvalue < 1e-4 and report.method == "table"
    assert "(p = " in str(report).splitlines()[0]
    assert report.table.method["shapiro_wilk"] == "table"
    far = residnorm.diagnose(stats.expon.ppf(np.arange(0.5, 300) / 300))
    assert far.method == "table, tail extended"
    assert "(p < " in str(far).splitlines()[0]


def test_holm_over_many_columns_finds_what_scipy_finds(rng):
    skewed = rng.exponential(size=(60, 500))
    frame = pd.DataFrame(np.c_[skewed, rng.normal(size=(60, 9500))])
    theirs = np.r_[[stats.shapiro(column).pvalue for column in skewed.T], np.ones(9500)]
    reject = frame.normality.summary().reject
    assert reject[:500].sum() >= 0.8 * multipletests(theirs, method="holm")[0].sum() > 200
    assert reject[500:].sum() <= 1
