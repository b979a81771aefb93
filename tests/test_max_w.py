"""The method of maximum W."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_level
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import residnorm
from residnorm._battery.correlation import shapiro_wilk_weights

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
