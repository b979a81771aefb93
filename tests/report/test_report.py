"""What a report says."""

import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import reference_sample
from numpy.testing import assert_allclose
from scipy import signal, stats

import residnorm
from residnorm import Design


def ideal(distribution, n):
    return distribution.ppf((np.arange(n) + 0.5) / n)


def notes_with(report, text):
    return [note for note in report.notes if text in note]


@pytest.mark.parametrize(
    ("distribution", "shape"),
    [
        (stats.norm(), "no clear departure"),
        (stats.t(3), "heavy-tailed"),
        (stats.uniform(), "light-tailed"),
        (stats.expon(), "right-skewed, heavy-tailed"),
        (stats.beta(5, 2), "left-skewed"),
    ],
)
def test_shape(distribution, shape):
    assert residnorm.diagnose(ideal(distribution, 400)).shape == shape


def test_symmetric_heavy_tails_are_seldom_called_skewed(rng):
    shapes = pd.DataFrame(rng.standard_t(3, (300, 400))).normality.summary(adjust=None)["shape"]
    assert shapes.str.contains("skewed").mean() < 0.25


def test_outliers_and_coverage_match_statsmodels():
    fit = reference_sample("grunfeld_ols")
    report = residnorm.diagnose(fit, tests="core")
    expected = fit.outlier_test(order=True, cutoff=0.05)
    assert len(expected) > 1
    first = report.outliers[: len(expected)]
    assert first.index.equals(expected.index)
    assert_allclose(first[["studentized", "pvalue"]], expected[["student_resid", "bonf(p)"]])
    assert_allclose(report.outliers.residual, fit.resid[report.outliers.index])
    inside = abs(fit.get_influence().resid_studentized_internal) < stats.norm.ppf(0.975)
    assert report.coverage == inside.mean()


def test_a_few_rows_are_blamed_only_when_they_are_the_cause():
    x = pd.Series(ideal(stats.norm(), 100), [f"r{i}" for i in range(100)])
    x["r40"] = 7
    assert "Row r40 " in str(residnorm.diagnose(x))
    skewed = residnorm.diagnose(ideal(stats.lognorm(1), 100))
    assert len(skewed.outliers)
    assert "Row" not in str(skewed)


def test_dependence_is_suggested_only_when_present(rng):
    def suggested(values):
        report = residnorm.diagnose(values, tests="core")
        assert report.reject
        return any("Neighbouring rows" in note for note in report.notes)

    errors = rng.lognormal(size=400)
    assert suggested(signal.lfilter([1], [1, -0.7], errors))
    assert not suggested(errors)
    assert not suggested(np.sort(errors))


def test_small_samples_are_noted():
    assert notes_with(residnorm.diagnose(ideal(stats.norm(), 30)), "too small to detect much")
    assert not residnorm.diagnose(ideal(stats.norm(), 31)).notes
    # The note's claim, at the largest size that gets it.
    power = residnorm.power(
        {"gumbel": stats.gumbel_r(), "laplace": stats.laplace()}, n=30, tests="core"
    )
    assert (power.power.xs("verdict", level="test") < 0.5).all()


def test_a_small_sample_that_is_rejected_is_not_called_too_small():
    report = residnorm.diagnose(ideal(stats.lognorm(1), 25))
    assert report.reject
    assert not notes_with(report, "too small")


def test_the_summary_leads_with_the_findings_or_the_verdict_and_never_claims_normality():
    passed = residnorm.diagnose(reference_sample("stackloss_ols"))
    assert repr(passed) == passed.summary()
    assert passed.summary().startswith("The checks find ")
    rejected = residnorm.diagnose(reference_sample("engel"), alpha=0.01)
    assert rejected.summary().startswith("Normality is rejected at the 1% level (p < ")


def test_a_test_that_the_design_makes_meaningless_says_so(rng):
    report = residnorm.diagnose(rng.normal(size=30), design=Design.one_way(np.arange(30) // 2))
    row = report.table.loc["skewness"]
    assert np.isnan(row.pvalue)
    assert "design fixes the statistic" in row.note
    assert report.table.pvalue.drop("skewness").notna().all()


def test_a_report_pickles_and_keeps_its_own_data(regression):
    y = regression.y.copy()
    report = residnorm.diagnose(y, design=regression[["x"]], n_resamples=99)
    copy = pickle.loads(pickle.dumps(report))
    y.iloc[:] = 0
    table = report.table
    table.iloc[0, 0] = 99
    assert copy.summary() == report.summary()
