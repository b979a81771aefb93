"""The units of a panel may share an effect of each period, which the model lacks."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import residnorm
from residnorm._checks.mean import periods
from residnorm._diagnosis.allowances import Spread
from residnorm._fit.periods import periods_of

UNITS, YEARS = 30, 10
ROBUST = ["robust_lower", "robust_upper"]
ADVICE = "fixed effects for year"


def panel(rng, shocks=1.0, units=UNITS, rho=0.0):
    unit, year = np.divmod(np.arange(units * YEARS), YEARS)
    errors = scipy.signal.lfilter([1], [1, -rho], rng.standard_normal((units, YEARS))).ravel()
    shock, common, price = rng.standard_normal((3, YEARS))[:, year]
    x = rng.standard_normal(len(unit)) + common
    y = x + rng.standard_normal(units)[unit] + shocks * shock + errors
    return pd.DataFrame({"unit": unit, "year": year, "x": x, "price": price, "y": y})


def diagnose(source, *data, **options):
    options = {"time": "year", "cluster": "unit", "n_resamples": 99} | options
    return residnorm.diagnose(source, *data, **options)


def printed(report):
    return " ".join(str(report).split())


def test_the_null_has_the_moments_of_every_change_of_the_units_signs(rng):
    frame = panel(rng, shocks=0.3, units=8).sample(frac=0.9, random_state=0)
    model = diagnose("y ~ x", frame, absorb="unit")._diagnosis.plain
    factor = periods_of(model.fit)
    parts, effects = periods.effects_of(model, factor, model.residuals)
    table = frame.assign(part=parts).pivot(index="unit", columns="year", values="part").fillna(0)
    signs = np.array(list(itertools.product([-1, 1], repeat=8)))
    null = np.sum((signs @ table.to_numpy()) ** 2, axis=1)
    gamma = scipy.stats.gamma(null.mean() ** 2 / null.var(), scale=null.var() / null.mean())
    observed = effects @ effects
    assert_allclose(periods.neg_log_p(model, factor, parts, observed), -gamma.logsf(observed))


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + year"])
def test_the_effects_are_named_and_the_remedy_is_the_two_way_fit(rng, formula):
    frame = panel(rng).sample(frac=0.9, random_state=0)
    report = diagnose(smf.ols(f"{formula} + C(unit)", frame).fit())
    assert report.causes[0] == "mean" and "the effects of year are missing" in printed(report)
    two_way = smf.ols("y ~ x + C(unit) + C(year)", frame).fit()
    assert_allclose(report.refit(ADVICE).bse["x"], two_way.bse["x"])
    assert_allclose(report.estimates().with_terms["x"], two_way.params["x"])


def test_each_kind_of_call_can_take_the_effects(rng):
    linearmodels, pyfixest = map(pytest.importorskip, ("linearmodels", "pyfixest"))
    frame = panel(rng)
    slope = smf.ols("y ~ x + C(unit) + C(year)", frame).fit().params["x"]
    indexed, exog = frame.set_index(["unit", "year"]), np.c_[frame.x, np.eye(UNITS)[frame.unit]]
    within = linearmodels.PanelOLS(indexed.y, indexed[["x"]], entity_effects=True).fit()
    arrays = diagnose(sm.OLS(frame.y, exog).fit(), time=frame.year, cluster=frame.unit)
    slopes = [
        diagnose(within).refit(ADVICE).params["x"],
        diagnose(pyfixest.feols("y ~ x | unit", frame)).refit(ADVICE).coef()["x"],
        diagnose("y ~ x", frame, absorb="unit").refit(ADVICE).estimates().estimate["x"],
        arrays.refit(ADVICE).params.iloc[0],
    ]
    assert_allclose(slopes, slope, rtol=1e-6)


def test_a_slope_that_the_effects_would_take_away_gets_wider_intervals(rng):
    frame = panel(rng)
    report = diagnose("y ~ x + price", frame, absorb="unit")
    assert ADVICE not in report.remedies().index
    by_year = residnorm.diagnose("y ~ x + price", frame, absorb="unit", cluster="year")
    widths = [np.ptp(r.estimates().loc["price", ROBUST].to_numpy()) for r in (report, by_year)]
    assert widths[0] >= widths[1] * (1 - 1e-9)


def test_a_curve_in_time_is_still_a_curve(rng):
    frame = panel(rng, shocks=0).eval("y = y + year**2 / 5")
    checks = diagnose("y ~ x + year", frame, absorb="unit").checks
    assert checks.finding["mean"].startswith("the residuals curve with year")


def test_units_that_wander_on_their_own_share_no_effects(rng):
    runs, rejected = 200, 0
    for _ in range(runs):
        model = diagnose("y ~ x", panel(rng, 0, rho=0.9), absorb="unit")._diagnosis.plain
        factor = periods_of(model.fit)
        parts, effects = periods.effects_of(model, factor, model.scores)
        rejected += periods.neg_log_p(model, factor, parts, effects @ effects) > -np.log(0.05)
    assert rejected / runs < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize("spread_scales_errors", [False, True])
def test_a_refit_with_many_dummies_has_the_residuals_of_least_squares(rng, spread_scales_errors):
    frame = panel(rng, units=70, rho=0.6)
    fit = smf.ols("y ~ x + C(unit)", frame).fit()
    model = diagnose(fit, cluster=None)._diagnosis.model
    assert model.allowed.terms.factors and model.allowed.serial
    sigma = np.exp(0.3 * rng.standard_normal(70))[frame.unit]
    # A spread that moves within units, ahead of the filter, leaves columns that are no dummies.
    sigma *= np.exp(0.1 * frame.x.to_numpy())
    model = model.allowing(variance=Spread(sigma, model.allowed.terms, spread_scales_errors))
    years = pd.get_dummies(frame.year).to_numpy(float)[model.rows] * model.level_scale[:, None]
    columns = np.c_[
        model.transform(fit.model.exog.T).T, years, model.transform(model.allowed.terms.columns).T
    ]
    response = model.transform(fit.resid.to_numpy()[None])[0]
    expected = response - columns @ np.linalg.lstsq(columns, response, rcond=None)[0]
    assert_allclose(model.residuals * model.unit, expected, atol=1e-8)
    assert (model.projection.width < 10) != spread_scales_errors
