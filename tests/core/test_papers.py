"""Worked examples and tables from Royston (1982) and D'Agostino (1971)."""

import numpy as np
import pytest
from conftest import reference
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import residnorm
from residnorm._core.battery import dagostino, royston
from residnorm._core.battery.batch import Batch


def classical(test, n):
    return residnorm.null_distribution(test, n=n, classical=True)


def test_royston_worked_examples():
    z = stats.norm.isf(classical("shapiro_wilk_1982", 137).pvalue(0.9620))
    assert round(z, 2) == 2.38
    assert round(classical("shapiro_wilk_1982", 5).pvalue(0.690), 5) == 0.00883


@pytest.mark.parametrize(
    ("n", "mean", "sd"),
    [
        (7, 0.9113, 0.0542),
        (10, 0.9277, 0.0432),
        (15, 0.9423, 0.0323),
        (20, 0.9523, 0.0253),
        (30, 0.9631, 0.0183),
        (50, 0.9718, 0.0126),
        (100, 0.9786, 0.0078),
        (200, 0.9821, 0.0054),
        (500, 0.9850, 0.0033),
        (1000, 0.9866, 0.0022),
        (2000, 0.9884, 0.0015),
    ],
)
def test_royston_table_1_means(n, mean, sd, rng):
    w = royston.statistic(Batch(rng.normal(size=(3000, n))))
    assert abs(w.mean() - mean) < 4 * sd * np.sqrt(1 / 6000 + 1 / 3000) + 0.00005


@pytest.mark.parametrize("n", [3, 4, 5, 6, 7, 20, 21, 300, 2000])
def test_royston_transformation_is_near_the_simulated_null(n):
    levels = np.array([0.05, 0.2, 0.5, 0.8])
    critical = residnorm.null_distribution("shapiro_wilk_1982", n=n).ppf(levels)
    # Royston fitted it to 6,000 samples of each size.
    error = classical("shapiro_wilk_1982", n).pvalue(critical) - levels
    assert (abs(error) < 4 * np.sqrt(levels * (1 - levels) / 6000)).all()


@pytest.mark.parametrize(("n", "rank"), [(7, 1), (20, 5), (400, 1), (2000, 1), (2000, 900)])
def test_expected_order_statistics_match_direct_integration(n, rank):
    law = stats.beta(rank, n - rank + 1)
    expected = integrate.quad(lambda u: special.ndtri(law.ppf(u)), 0, 1)[0]
    assert abs(royston.expected_order_statistics(n)[rank - 1] - expected) < 1e-5


def test_royston_w_stops_at_2000(rng):
    row = residnorm.diagnose(rng.normal(size=2001), tests="shapiro_wilk_1982").table.iloc[0]
    assert np.isnan(row.pvalue)
    assert "at most 2,000" in row.note


def test_dagostino_table_1():
    table = reference("dagostino_table_1", index_col="n")
    for n, printed in table.iterrows():
        d = classical("dagostino_d", n).ppf(table.columns.astype(float))
        assert_allclose(dagostino.standardized(d, n), printed, atol=0.002)


@pytest.mark.parametrize("n", [50, 70, 200, 5000])
def test_dagostino_pvalue_is_monotone_in_both_tails(n):
    null = classical("dagostino_d", n)
    centre = null.ppf(0.5)
    for end in (0.05, 0.2887):
        assert (np.diff(null.pvalue(np.linspace(centre, end, 2000))) <= 0).all()


def test_classical_quantiles_invert_classical_pvalues():
    for name, test in residnorm.available_tests().dropna().iterrows():
        null = classical(name, 60)
        level = {"lower": 0.05, "upper": 0.95, "both": 0.025}[test["tail"]]
        assert_allclose(null.pvalue(null.ppf(level)), 0.05, rtol=1e-6, err_msg=name)


def test_a_missing_classical_approximation_is_refused():
    with pytest.raises(residnorm.InputError, match="from 50"):
        classical("dagostino_d", 49)
    with pytest.raises(residnorm.InputError, match="no classical"):
        classical("filliben", 49)
