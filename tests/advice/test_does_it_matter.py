"""The printed table of estimates, the variance inflation, and the interval for a skewed mean."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.stats.outliers_influence import variance_inflation_factor
from study.real_fits import load

import residnorm
from residnorm._advice.estimates.skewed_mean import SkewedMean

QUICK = {"n_resamples": 99, "tests": "core"}


def printed_rows(report):
    """The header and the rows under "Does it matter?", as lists of words."""
    lines = str(report).partition("Does it matter?")[2].partition("\n\n")[0].splitlines()
    return [line[2:].split() for line in lines[1:]]


def test_the_table_has_the_figures_of_the_estimates():
    fit = smf.ols("mpg ~ weight + horsepower + year", load("ISLR::Auto")).fit()
    report = residnorm.diagnose(fit, **QUICK)
    table, rows = report.estimates(), printed_rows(report)[1:4]
    assert table.changed[rows[0][0]] and {row[0] for row in rows} == {*table.index[1:]}
    columns = ["estimate", "lower", "upper", "robust_lower", "robust_upper"]
    for term, *words in rows:
        figures = [float(word) for word in words[:7] if word != "to"]
        assert_allclose(figures, table.loc[term, columns].astype(float), rtol=5e-3)


def test_the_treatment_leads_and_the_dummies_of_units_stay_out():
    fit = smf.ols("np.log(motor) ~ C(sid) + C(year) + post", load("causaldata::castle")).fit()
    report = residnorm.diagnose(fit, **QUICK)
    assert printed_rows(report)[1][0] == "post" and "[T." not in str(report)


def test_the_vif_is_that_of_statsmodels():
    fit = smf.ols("Employed ~ GNP + Unemployed + Population", load("datasets::longley")).fit()
    report = residnorm.diagnose(fit, **QUICK)
    expected = [variance_inflation_factor(fit.model.exog, place) for place in (1, 2, 3)]
    assert_allclose(report.estimates().vif[1:], expected)
    assert "VIF" in printed_rows(report)[0]


def test_a_factor_has_the_generalized_vif():
    fit = smf.ols("prestige ~ income + education + type", load("carData::Duncan")).fit()
    vif = residnorm.diagnose(fit, **QUICK).estimates().vif
    correlations, det = np.corrcoef(fit.model.exog[:, 1:].T), np.linalg.det
    generalized = det(correlations[:2, :2]) * det(correlations[2:, 2:]) / det(correlations)
    assert_allclose(vif[["type[T.prof]", "type[T.wc]"]], generalized**0.5)


def test_a_square_is_not_called_collinear_with_its_own_regressor(rng):
    frame = pd.DataFrame({"x": rng.uniform(10, 12, 200)})
    frame["y"] = frame.x**2 + rng.normal(size=200) * (frame.x - 9.9)
    report = residnorm.diagnose("y ~ x + I(x**2)", frame, **QUICK)
    assert report.estimates().vif["x"] > 100 and "VIF" not in printed_rows(report)[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_robust_interval_of_a_mean_joins_students_and_halls(sign, rng):
    x = sign * rng.lognormal(size=25)
    g, critical = stats.skew(x), stats.t.isf(0.05, 24)

    def ratio(mean):
        u = (x.mean() - mean) / x.std(ddof=1)
        return 5 * (u + g * u**2 / 3 + g**2 * u**3 / 27 + g / 150)

    hall = [optimize.brentq(lambda m, t=t: ratio(m) - t, -99, 99) for t in (critical, -critical)]
    ends = [*hall, *stats.ttest_1samp(x, 0).confidence_interval(0.9)]
    row = residnorm.diagnose(x, **QUICK).estimates(0.9).loc["mean"]
    assert_allclose([row.robust_lower, row.robust_upper], [min(ends), max(ends)])
    # The p-value is the level at which the interval reaches zero.
    moved = residnorm.diagnose(x - max(ends), **QUICK).estimates().robust_pvalue["mean"]
    assert moved == pytest.approx(0.1)


def test_halls_interval_covers_a_lognormal_mean_better_than_students(rng):
    samples, mean = rng.lognormal(size=(4000, 30)), np.exp(0.5)
    means, errors = samples.mean(axis=1), stats.sem(samples, axis=1)
    given = zip(means, errors, stats.skew(samples, axis=1), strict=True)
    lower, upper = np.transpose([SkewedMean(*row, 30).limits(0.95) for row in given])
    by_t = np.abs(means - mean) <= stats.t.isf(0.025, 29) * errors
    union = by_t | ((lower <= mean) & (mean <= upper))
    margin = 3 * np.sqrt(0.09 * 0.91 / 4000)
    assert by_t.mean() + margin < 0.91 < union.mean() + margin


def test_an_infinite_statistic_is_in_words_in_the_html_too(rng):
    report = residnorm.diagnose(rng.normal(size=3000) + np.arange(3000) % 2 * 30)
    assert np.isinf(report.kurtosis.zscore) and "off the scale" in report._repr_html_()
    assert "inf<" not in report._repr_html_()


def test_a_label_in_the_next_step_stays_text_in_the_html(rng):
    frame = pd.DataFrame({"<b>y": rng.lognormal(size=80)})
    report = residnorm.diagnose(frame["<b>y"])
    assert report.next_step and "<b>" not in report._repr_html_()
