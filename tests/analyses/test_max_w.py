"""The method of maximum W."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conftest import assert_level
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import residnorm
from residnorm._core.battery.correlation import shapiro_wilk_weights

SAMPLERS = {
    "lognormal3": lambda z: 10 + np.exp(0.6 * z),
    "johnson_sb": lambda z: 2 + 5 * special.expit(0.5 + z),
    "box_cox": lambda z: (6 + z) ** 2,
}


@pytest.mark.parametrize("family", SAMPLERS)
def test_transform_and_inverse(family, rng):
    x = pd.Series(SAMPLERS[family](rng.normal(size=80)), range(100, 180), name="x")
    x[105] = np.nan
    result = x.normality.max_w(family=family, n_resamples=19)
    y = result.transform()
    assert y.index.equals(x.index)
    assert (result.n, y.count()) == (79, 79)
    assert_allclose(result.statistic, stats.shapiro(y.dropna())[0], rtol=1e-5)
    assert_allclose(result.inverse(y), x)
    assert result.transform(x[100]) == y[100]
    with pytest.raises(residnorm.InputError, match="outside the range"):
        result.transform([-5.0])


def test_the_parameters_of_ideal_samples_are_recovered():
    z = shapiro_wilk_weights(1000) * np.sqrt(1000)  # the sample whose W is 1
    for family, x, expected in [
        ("lognormal3", SAMPLERS["lognormal3"](z), {"shift": 10, "sign": 1}),
        ("lognormal3", -SAMPLERS["lognormal3"](z), {"shift": -10, "sign": -1}),
        ("johnson_sb", SAMPLERS["johnson_sb"](z), {"lower": 2, "upper": 7}),
        ("box_cox", SAMPLERS["box_cox"](z), {"lambda": 0.5, "scale": 1}),
    ]:
        params = residnorm.max_w(x, family=family, n_resamples=19).params
        assert params == pytest.approx(expected, abs=1e-3)


def test_no_general_optimizer_finds_a_larger_w(rng):
    x = SAMPLERS["johnson_sb"](rng.normal(size=60))

    def loss(margins):
        lower, upper = x.min() - np.exp(margins[0]), x.max() + np.exp(margins[1])
        return -stats.shapiro(np.log((x - lower) / (upper - x)))[0]

    best = -optimize.minimize(loss, [0, 0], method="Nelder-Mead").fun
    assert residnorm.max_w(x, family="johnson_sb", n_resamples=19).statistic > best - 1e-6


@pytest.mark.parametrize("family", ["lognormal3", "box_cox"])
def test_the_pvalue_allows_for_the_fitting(family, rng):
    samples = SAMPLERS[family](rng.normal(size=(250, 25)))
    results = [residnorm.max_w(x, family=family, n_resamples=39, rng=rng) for x in samples]
    assert_level([result.pvalue for result in results], alpha=0.25)
    ordinary = residnorm.null_distribution("shapiro_wilk", n=25).pvalue(
        [r.statistic for r in results]
    )
    assert np.mean(ordinary <= 0.25) < 0.15


def test_what_no_transformation_mends_is_rejected(rng):
    assert (
        residnorm.max_w(np.r_[rng.normal(size=60), rng.normal(9, 1, 60)], n_resamples=199).pvalue
        < 0.01
    )


def test_rounding_is_simulated_too():
    x = np.round(3 * np.exp(0.4 * stats.norm.ppf((np.arange(300) + 0.5) / 300)) * 2) / 2
    as_given, rounded = (residnorm.max_w(x, resolution=r, n_resamples=199) for r in (None, "auto"))
    assert as_given.pvalue < 0.05 < rounded.pvalue
    assert "resolution=0.5" in as_given.notes[0]


def test_box_cox_keeps_the_digits_of_large_values(rng):
    result = residnorm.max_w(
        1e9 * (5 + rng.normal(size=200)) ** -0.3, family="box_cox", n_resamples=19
    )
    assert_allclose(stats.shapiro(result.transform())[0], result.statistic, rtol=1e-5)


def test_bad_input():
    with pytest.raises(residnorm.InputError, match="positive"):
        residnorm.max_w([0, 1, 2, 4, 9], family="box_cox")
    with pytest.raises(residnorm.NotTestableError, match="at least 5"):
        residnorm.max_w([1, 2, 4, 9])
    with pytest.raises(residnorm.NotTestableError, match="constant"):
        residnorm.max_w([2] * 9)


@pytest.mark.parametrize("family", SAMPLERS)
def test_heavy_ties_are_rejected(family, rng):
    for x in ([1, 2] * 50, 1 + np.r_[np.zeros(70), rng.exponential(size=30)]):
        assert residnorm.max_w(x, family=family, n_resamples=99).pvalue <= 0.01


def test_a_pvalue_past_the_draws_is_marked(rng):
    bimodal = residnorm.max_w(rng.normal(size=200) + np.repeat([0, 9], 100), n_resamples=99)
    assert bimodal.pvalue < 0.01
    assert bimodal.method == "simulated, tail extended"
    assert (
        residnorm.max_w(np.exp(stats.norm.ppf(np.arange(1, 50) / 50)), n_resamples=99).method
        == "simulated"
    )


@pytest.mark.parametrize("family", SAMPLERS)
def test_on_a_fit_w_is_that_of_the_refitted_residuals(family, regression):
    regression["y"] = SAMPLERS[family](0.4 * regression.y)

    def refit(y):
        return sm.WLS(y, sm.add_constant(regression.x), regression.w).fit()

    result = residnorm.max_w(refit(regression.y), family=family, n_resamples=19)
    assert result.transform().index.equals(regression.index)
    assert_allclose(result.statistic, stats.shapiro(refit(result.transform()).wresid)[0], rtol=1e-5)
    if family == "box_cox":
        trials = (refit(special.boxcox(regression.y, power)) for power in np.arange(-5, 5, 0.1))
        assert result.statistic > max(stats.shapiro(fit.wresid)[0] for fit in trials) - 1e-6


def test_on_a_design_the_pvalue_allows_for_the_fitting_and_the_design(rng):
    units = np.r_[np.arange(40) // 2, np.full(12, 20)]
    design = residnorm.Design.from_exog(x := rng.normal(size=(52, 1)), absorb=units)
    samples = SAMPLERS["box_cox"](x[:, 0] / 2 + rng.normal(size=(150, 52)))
    options = {"design": design, "family": "box_cox", "n_resamples": 19, "rng": rng}
    assert_level([residnorm.max_w(y, **options).pvalue for y in samples], alpha=0.25)


def test_on_a_design_the_errors_are_judged_and_not_the_response(rng):
    x = np.repeat([0.0, 9], 60)
    scores = rng.permutation(stats.norm.ppf((np.arange(120) + 0.5) / 120))
    y = 10 + np.exp(0.2 * (x + scores))
    assert residnorm.max_w(y, n_resamples=99).pvalue <= 0.01
    result = residnorm.max_w(y, design=x, n_resamples=99)
    assert result.pvalue > 0.05
    assert result.method == "simulated, approximate"
    assert "intercept was added" in result.notes[0]
    assert residnorm.max_w(y, design=rng.normal(size=120), n_resamples=99).pvalue <= 0.01


def test_fits_that_max_w_cannot_simulate(regression):
    y, exog = np.exp(regression.y.to_numpy() / 3), sm.add_constant(regression.x.to_numpy())
    fit = sm.GLS(y, exog, np.eye(60) + 0.3).fit()
    with pytest.raises(residnorm.UnsupportedModelError, match="Use box_cox"):
        residnorm.max_w(fit)
    assert residnorm.box_cox(fit).rounded == 0
    with pytest.raises(residnorm.NotTestableError, match="at least 6"):
        residnorm.max_w(y[:5], design=exog[:5])
