"""What each check must count or allow for, beyond naming a plain fault."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conftest import assert_level
from scipy import signal, stats

import residnorm
from residnorm._checks.dependence import correlation as dependence
from residnorm._checks.mean import curves as mean
from residnorm._checks.variance import spread as variance

# At this level a check that should pass does so in all but one run in a thousand.
STRICT = {"alpha": 0.001, "tests": "core"}


def plain_model(*args, **options):
    """The checks' view of a fit, for running one of them alone."""
    return residnorm.diagnose(*args, n_resamples=19, tests="core", **options)._diagnosis.plain


def test_the_mean_check_pays_for_the_interactions_that_it_screened_out(rng):
    # Of the 435 products, only the ten likeliest are tested.
    x = sm.add_constant(rng.normal(size=(300, 30)))
    models = (plain_model(rng.normal(size=300), design=x) for _ in range(30))
    assert_level([mean.check(model).pvalue for model in models], alpha=0.1, conservative=True)


def test_negative_serial_correlation_is_reported_at_its_own_lag(rng):
    n, rho = 1000, -0.6
    values = signal.lfilter([1], [1, -rho], rng.normal(size=n))
    found = residnorm.diagnose(values, time=np.arange(n), **STRICT).checks.loc["dependence"]
    assert "at lag 1 " in found.finding
    assert found.effect == pytest.approx(rho, abs=4 * np.sqrt((1 - rho**2) / n))


def test_a_fitted_trend_does_not_bias_the_autoregression_that_is_allowed_for(rng):
    """Least squares falls short by about (2 + 4 rho) / n, which is 0.08 here."""
    n, rho, t = 50, 0.5, np.arange(50)
    series = signal.lfilter([1], [1, -rho], rng.normal(size=(100, 2 * n)))[:, n:]
    models = (plain_model(y, design=sm.add_constant(t), time=t) for y in series)
    filtered = (dependence.allow(model, dependence.check(model, 0.05), 0.05) for model in models)
    sums = [model.allowed.serial.coefficients.sum() for model in filtered]
    assert np.mean(sums) == pytest.approx(rho, abs=4 * stats.sem(sums))


def test_the_spread_is_compared_between_clusters_that_are_no_regressor(rng):
    frame = pd.DataFrame({"x": rng.normal(size=400), "site": np.arange(400) % 8})
    frame["y"] = frame.x + np.where(frame.site < 2, 4, 1) * rng.normal(size=400)
    checks = frame.normality.diagnose("y ~ x", cluster="site", **STRICT).checks
    assert checks.flagged["variance"]
    assert checks.term["variance"] == "site"


def test_known_weights_within_small_groups_are_no_unequal_spread(rng):
    """A heavy row's skewed error moves its group's mean, and so every residual there."""
    groups = np.arange(12_000) // 4
    frame = pd.DataFrame({"g": groups, "w": rng.choice([1.0, 1000.0], len(groups))})
    pvalues = []
    for _ in range(20):
        frame["y"] = (rng.lognormal(size=len(frame)) - np.exp(0.5)) / np.sqrt(frame.w)
        pvalues.append(variance.check(plain_model("y", frame, absorb="g", weights="w")).pvalue)
    assert_level(pvalues, alpha=0.1, conservative=True)


def test_a_fitted_spread_does_not_make_skewed_errors_look_like_a_curve(rng):
    x = rng.uniform(-2, 2, 300)
    pvalues = []
    for _ in range(60):
        y = np.exp(x) * (rng.chisquare(1, len(x)) - 1)
        weighted = variance.allow(plain_model(y, design=sm.add_constant(x)))[0]
        pvalues.append(mean.check(weighted).pvalue)
    assert_level(pvalues, alpha=0.1, conservative=True)
