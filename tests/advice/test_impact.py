"""Report.impact(), against statsmodels' own intervals and formulas written out in full."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import residnorm
from residnorm._advice.impact import confidence, impact
from residnorm._advice.impact.estimation import estimate
from residnorm._advice.impact.sandwich import Sandwich
from residnorm._diagnosis.coefficients import CoefficientWeights

N = 300


def diagnose(*args, **options):
    return residnorm.diagnose(*args, n_resamples=199, **options)


def sarkadi(values, groups):
    return residnorm.multisample(values, groups, approach="sarkadi", n_resamples=199)


def printed(report):
    return " ".join(str(report).split())


def autoregression(rng, rho, units, length):
    values = scipy.signal.lfilter([1], [1, -rho], rng.standard_normal((units, length + 100)))
    return values[:, 100:].ravel()


@pytest.fixture(scope="module")
def data():
    return responses(N)


def responses(n):
    rng = np.random.default_rng(0)
    x, z, e = rng.standard_normal((3, n))
    g, t = np.divmod(np.arange(n), 10)
    frame = pd.DataFrame({"x": x, "z": z, "g": g, "t": t, "w": rng.uniform(1, 4, n)})
    return frame.assign(
        clean=x + e,
        fanned=x + np.exp(x / 2) * e,
        skewed=x + rng.lognormal(size=n),
        curved=x * x + e,
        shared=x + e + rng.standard_normal(n // 10)[g],
        serial=x + autoregression(rng, 0.7, 1, n),
    )


def test_a_unit_with_its_own_effect_is_predicted_for_its_next_period():
    rng, units, length = np.random.default_rng(0), 1500, 6
    unit, t = np.divmod(np.arange(units * (length + 1)), length + 1)
    x, is_past = rng.standard_normal(len(t)), t < length
    frame = pd.DataFrame({"unit": unit, "t": t, "x": x})
    frame["y"] = x + autoregression(rng, 0.8, units, length + 1)
    report = diagnose("y ~ x", data=frame[is_past], absorb="unit", time="t")
    errors = (frame.y - x).to_numpy().reshape(units, -1)
    limit = 1.96 * np.sqrt(errors[:, :-1].var(axis=1, ddof=1).mean() * (1 + 1 / length))
    seen = np.mean(np.abs(errors[:, -1] - errors[:, :-1].mean(axis=1)) < limit)
    error = np.sqrt(seen * (1 - seen) / units)
    assert seen < 0.9
    assert report.impact().coverage["prediction", "all"] == pytest.approx(seen, abs=4 * error)


@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        *((name, {}) for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
        ("cluster", {"groups": np.arange(N) % 7}),
        ("cluster", {"groups": np.column_stack(np.divmod(np.arange(N), 20))}),
        ("HAC", {"maxlags": 5}),
        ("HAC", {"maxlags": 2, "kernel": "uniform"}),
        ("hac-panel", {"maxlags": 2, "groups": np.arange(N) // 10, "use_correction": False}),
        ("hac-groupsum", {"maxlags": 2, "time": np.arange(N) % 10, "use_correction": False}),
        ("hac-groupsum", {"maxlags": 2, "time": 3 * np.arange(N) % 10, "use_correction": False}),
    ],
)
def test_the_standard_errors_are_those_that_the_fit_prints(data, cov_type, options):
    model = smf.wls("fanned ~ x + z", data, weights=data["w"])
    fit = model.fit(cov_type=cov_type, cov_kwds=dict(options))
    plain = diagnose(fit)._diagnosis.plain
    influence, sandwich = CoefficientWeights(plain), Sandwich(plain.fit.inference, plain.projection)
    for copies in (1, 50):
        residuals = np.tile(plain.residuals, (copies, 1))
        variances = sandwich.variances(influence.weights(np.arange(3)), residuals)
        assert_allclose(np.sqrt(variances[-1]) * influence.units, fit.bse, rtol=1e-8)


def test_a_clean_fit_covers_as_its_critical_value_implies(data):
    model = smf.ols("clean ~ x", data.iloc[:12])
    report = diagnose(model.fit())
    impact = report.impact(0.9)
    assert impact.index.names == ["interval", "term"]
    assert list(impact.index.get_level_values("term")) == ["Intercept", "x", "all"]
    assert_allclose(impact[["below", "above", "coverage"]], [[0.05, 0.05, 0.9]] * 3)
    assert "Does it matter?" not in str(report)
    with_z = 1 - 2 * scipy.stats.t.sf(scipy.stats.norm.isf(0.05), 10)
    assert_allclose(diagnose(model.fit(use_t=False)).impact(0.9)["coverage"], with_z)


@pytest.mark.parametrize("n", [400, 4000])
def test_unequal_variance_costs_what_the_true_sandwich_says(n):
    rng = np.random.default_rng(1)
    x = rng.standard_normal(n)
    exog, sigma = sm.add_constant(x), np.exp(x / 2)
    slope = np.linalg.pinv(exog)[1]
    ratio = np.sqrt(np.mean(sigma**2) * (slope @ slope) / np.sum((slope * sigma) ** 2))
    fits = [sm.OLS(sigma * rng.standard_normal(n), exog).fit() for _ in range(6)]
    impacts = pd.concat([diagnose(fit).impact()["coverage"] for fit in fits]).groupby("term")
    coverage = impacts.mean()
    assert coverage["x1"] == pytest.approx(2 * scipy.stats.norm.cdf(1.96 * ratio) - 1, abs=0.03)
    assert coverage["least spread"] > 0.99 > 0.85 > coverage["most spread"]


def test_a_short_panel_does_not_hide_its_serial_correlation():
    rng, units, length, rho = np.random.default_rng(2), 100, 5, 0.8
    g, t = np.divmod(np.arange(units * length), length)
    centring = np.eye(length) - 1 / length
    within = centring @ scipy.linalg.toeplitz(rho ** np.arange(length)) @ centring
    trend = centring @ np.arange(length)
    ratio = np.sqrt(np.trace(within) / (length - 1) * (trend @ trend) / (trend @ within @ trend))
    coverages = []
    for _ in range(8):
        frame = pd.DataFrame({"y": autoregression(rng, rho, units, length), "g": g, "t": t})
        report = frame.normality.diagnose("y ~ t", absorb="g", time="t", n_resamples=199)
        coverages.append(report.impact().loc["confidence", "t"]["coverage"])
    assert np.nanmean(coverages) == pytest.approx(
        2 * scipy.stats.norm.cdf(1.96 * ratio) - 1, abs=0.03
    )


@pytest.mark.parametrize("size", [20, 500])
@pytest.mark.parametrize(("use_t", "correction"), [(True, True), (False, True), (False, False)])
def test_a_mean_with_equal_clusters_is_a_t_test_on_their_means(size, use_t, correction):
    rng, g = np.random.default_rng(3), np.arange(6 * size) // size
    y = rng.standard_normal(len(g)) + rng.standard_normal(6)[g]
    options = {"groups": g, "use_correction": correction}
    fit = sm.OLS(y, np.ones(len(g))).fit(cov_type="cluster", cov_kwds=options, use_t=use_t)
    half_width = np.ptp(fit.conf_int()[0]) / 2
    critical = half_width / scipy.stats.sem(y.reshape(6, size).mean(axis=1))
    report = diagnose(fit)
    # Three standard errors of the simulation.
    assert report.impact().loc["confidence", "const"]["coverage"] == pytest.approx(
        1 - 2 * scipy.stats.t.sf(critical, 5), abs=0.01
    )


@pytest.mark.parametrize(
    ("response", "cov_type"),
    [("skewed", "nonrobust"), ("skewed", "HC3"), ("fanned", "HC0"), ("shared", "cluster")],
)
def test_the_ratio_agrees_with_the_simulation_where_it_takes_over(monkeypatch, response, cov_type):
    data = responses(impact._MANY_ROWS)
    options = {"groups": data["g"]} if cov_type == "cluster" else None
    fit = smf.ols(f"{response} ~ x + z", data).fit(cov_type=cov_type, cov_kwds=options)
    monkeypatch.setattr(confidence, "_FEWEST_DRAWS", 20_000)
    monkeypatch.setattr(confidence, "_FEWEST_IF_LONG", 20_000)
    simulated = diagnose(fit).impact()
    monkeypatch.setattr(impact.Impact, "_is_large", True)
    assert_allclose(diagnose(fit).impact(), simulated, atol=0.01)


def test_each_far_tail_of_a_prediction_interval():
    rng = np.random.default_rng(4)
    samples = rng.exponential(size=(3000, 400))
    limits = samples.mean(1) + scipy.stats.t.isf(0.005, 399) * samples.std(1, ddof=1) * 1.00125
    found = pd.DataFrame([diagnose(y).impact(0.99).loc["prediction", "all"] for y in samples[:25]])
    assert found["above"].mean() == pytest.approx(np.exp(-limits).mean(), abs=0.005)
    assert found["below"].max() == 0


def test_a_skewed_sample_misses_its_mean_from_below(data):
    mean = diagnose(np.exp(data["z"].iloc[:60])).impact().loc["confidence", "mean"]
    assert mean["above"] > 0.04 > 0.02 > mean["below"]


@pytest.mark.parametrize(
    ("response", "cov_type", "options", "expected"),
    [
        ("fanned", "nonrobust", None, ()),
        ("fanned", "HC3", None, ("variance",)),
        ("shared", "HC3", None, ()),
        ("shared", "cluster", {"groups": np.arange(N) // 20}, ("dependence",)),
        ("shared", "cluster", {"groups": np.arange(N) % 10}, ()),
        ("serial", "HAC", {"maxlags": 8}, ("dependence",)),
        ("serial", "cluster", {"groups": np.arange(N) % 10}, ()),
    ],
)
def test_a_handled_cause_stays_flagged(data, response, cov_type, options, expected):
    fit = smf.ols(f"{response} ~ x", data).fit(cov_type=cov_type, cov_kwds=options)
    ordering = {"shared": {"cluster": "g"}, "serial": {"time": np.arange(N)}}.get(response, {})
    report = diagnose(fit, **ordering)
    assert ("variance" if response == "fanned" else "dependence") in report.causes
    assert report._diagnosis.handled == expected
    assert ("handled by" in printed(report)) == bool(expected)


def test_hac_errors_do_not_help_rows_that_are_out_of_order(data):
    shuffled = data.assign(day=np.arange(N)).sample(frac=1, random_state=0)
    fit = smf.ols("serial ~ x", shuffled).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
    report = diagnose(fit, time="day")
    assert "handled" not in printed(report)
    assert report.impact().loc["confidence", "Intercept"]["coverage"] < 0.75


@pytest.mark.parametrize(
    ("make", "reason", "predicts"),
    [
        (lambda d: sarkadi(d["skewed"], d["g"]), "approach='pooled'", False),
        (lambda d: diagnose(sm.tsa.ARIMA(np.exp(d["z"]), order=(1, 0, 0)).fit()), "least", True),
    ],
)
def test_what_cannot_be_known_is_nan_with_the_reason(data, make, reason, predicts):
    report = make(data)
    impact = report.impact()
    assert impact.loc["confidence"].isna().all(axis=None)
    assert impact.loc["prediction"].notna().all(axis=None) == predicts
    assert reason in impact.attrs["notes"][0]
    assert reason in printed(report)


def test_collinear_coefficients_are_left_out(data):
    report = diagnose(data["clean"], design=data.assign(one=1, x2=data["x"])[["one", "x", "x2"]])
    assert report.impact().loc["confidence", "coverage"].isna().tolist() == [False, True, True]


def test_absorbing_a_factor_changes_nothing(data):
    report = data.normality.diagnose("skewed ~ x", absorb="g", n_resamples=199)
    dummies = diagnose(smf.ols("skewed ~ x + C(g)", data).fit()).impact()
    impact = report.impact()
    assert_allclose(impact, dummies.loc[impact.index], atol=1e-3)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(report)).impact(), impact)


def test_overdispersion_costs_what_the_true_sandwich_says():
    rng = np.random.default_rng(5)
    exog = sm.add_constant(rng.uniform(-1, 1, 1500))
    mean = np.exp(exog @ [1.5, 0.5])
    fit = sm.GLM(rng.negative_binomial(2, 2 / (2 + mean)), exog, sm.families.Poisson()).fit()
    bread = np.linalg.inv(exog.T * mean @ exog)
    true = bread @ (exog.T * (mean + mean**2 / 2) @ exog) @ bread
    expected = 2 * scipy.stats.norm.cdf(1.96 * np.sqrt(np.diag(bread) / np.diag(true))) - 1
    assert_allclose(diagnose(fit).impact().loc["confidence", "coverage"], expected, atol=0.04)


def test_a_claimed_scale_is_judged_as_it_stands(data):
    errors = (data["clean"] - data["x"] - 0.5) / 0.6
    row = diagnose(data["clean"], predicted=data["x"] + 0.5, scale=0.6).impact()
    expected = [np.mean(errors < -1.959964), np.mean(errors > 1.959964)]
    assert_allclose(row.loc["prediction", "all"][["below", "above"]], expected)


def test_lags_of_the_response_under_correlated_errors_have_no_known_coverage(rng):
    series = scipy.signal.lfilter([1], [1, -0.9, 0.6], rng.standard_normal(N))
    report = diagnose(sm.tsa.AutoReg(series, 1).fit(), alpha=0.01)
    assert report.causes == ("dependence",)
    impact = report.impact()
    assert impact.loc["confidence"].isna().all(axis=None)
    assert "lags of the response" in impact.attrs["notes"][0]


@pytest.mark.parametrize("level", [0, 1, 95, "0.95", None, np.nan])
def test_a_bad_level_is_refused(data, level):
    with pytest.raises(residnorm.InputError, match="level must be"):
        diagnose(data["z"]).impact(level)


@pytest.mark.parametrize("size", [20, 300])
def test_jackknife_errors_have_their_own_coverage(size):
    rng, g = np.random.default_rng(6), np.repeat(range(10), size)
    x = rng.standard_normal(len(g)) * np.where(g == 0, 8, 1)
    frame = pd.DataFrame({"g": g, "x": x, "y": rng.standard_normal(len(g))})
    fit = pytest.importorskip("pyfixest").feols("y ~ x", frame, vcov={"CRV3": "g"})
    exog, responses = sm.add_constant(x), np.c_[frame.y, rng.standard_normal((len(g), 2000))]
    slopes = np.linalg.pinv(exog)[1] @ responses
    left_out = [np.linalg.pinv(exog[g != k])[1] @ responses[g != k] for k in range(10)]
    errors = np.linalg.norm(left_out - slopes, axis=0)
    halves = errors * np.ptp(fit.confint().loc["x"]) / 2 / errors[0]
    # Three standard errors of both simulations together.
    assert diagnose(fit, alpha=0.001).impact().coverage["confidence", "x"] == pytest.approx(
        np.mean(np.abs(slopes) < halves), abs=0.02
    )


def test_a_quasi_binomial_scale_that_ignores_the_trials_covers_badly(rng):
    trials, exog = rng.integers(8, 70, 60), sm.add_constant(rng.normal(size=60))
    hits = rng.binomial(trials, rng.beta(4, 4, 60))
    family = sm.families.Binomial()
    fit = sm.GLM(np.c_[hits, trials - hits], exog, family).fit(scale="X2")
    right = sm.GLM(hits / trials, exog, family, var_weights=trials).fit(scale="X2")
    expected = 2 * scipy.stats.norm.cdf(1.96 * fit.bse / right.bse) - 1
    assert_allclose(diagnose(fit).impact().coverage["confidence"], expected, atol=0.05)


def test_small_groups_are_judged_by_predicting_each_value_from_the_others(rng):
    values = rng.lognormal(size=(80, 5)) * rng.uniform(1, 9, (80, 1))
    others = np.array([np.delete(values, place, axis=1) for place in range(5)])
    t = (values.T - others.mean(axis=2)) / others.std(axis=2, ddof=1) / np.sqrt(1 + 1 / 4)
    report = residnorm.multisample(values.ravel(), np.repeat(range(80), 5), n_resamples=199)
    above = report.impact().loc["prediction", "all"]["above"]
    assert above == pytest.approx(np.mean(t > scipy.stats.t.isf(0.025, 3)))
    assert "unknown" not in printed(report)


def test_equal_groups_of_unequal_spread_cost_only_the_predictions(rng):
    frame = pd.DataFrame({"k": np.resize([-1, 1], N), "e": rng.standard_normal(N)})
    coverage = diagnose(smf.ols("I(e * (3 + 2 * k)) ~ k", frame).fit()).impact()["coverage"]
    assert coverage["confidence"].min() > 0.94 > 0.9 > coverage["prediction", "most spread"]


@pytest.mark.parametrize(("n", "is_known"), [(125, False), (2000, True)])
def test_few_rows_cannot_vouch_for_a_far_tail(n, is_known, rng):
    impact = diagnose(rng.standard_t(5, n)).impact(level=0.9973)
    assert impact.loc["prediction", "all"].notna().tolist() == [is_known] * 3


def test_many_rows_in_a_few_unequal_clusters(rng):
    """The ratio of the standard errors is ten points too hopeful here."""
    groups = np.maximum(np.arange(2500) % 38 - 18, 0)
    responses = 2 * rng.normal(size=(2000, 20))[:, groups] + rng.normal(size=(2000, 2500))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    fit = sm.OLS(responses[0], np.ones(2500)).fit(**options)
    scores = (responses - responses.mean(axis=1, keepdims=True)) @ np.eye(20)[groups]
    errors = np.linalg.norm(scores, axis=1)
    limits = np.diff(fit.conf_int()).item() / 2 * errors / errors[0]
    true = np.mean(np.abs(responses.mean(axis=1)) < limits)
    found = diagnose(fit).impact().coverage["confidence"].item()
    assert found == pytest.approx(true, abs=3 * np.sqrt(2 * true * (1 - true) / 2000))


def test_lags_cannot_set_the_units_further_apart_than_they_are(rng):
    """Within each unit the errors look like a random walk, but the units' means are alike."""
    unit, time = np.divmod(np.arange(400), 20)
    walks = rng.normal(size=(20, 20)).cumsum(axis=1)
    y = (walks - 0.5 * walks.mean(axis=1, keepdims=True)).ravel()
    fit = sm.OLS(y, sm.add_constant(rng.normal(size=400))).fit()
    process = estimate(diagnose(fit, time=time, cluster=unit)._diagnosis)
    drawn, observed = process.draw(rng, 200).reshape(200, 20, 20), fit.resid.reshape(1, 20, 20)
    simulated, real = (e.var(axis=2).mean(axis=1) / e.var(axis=(1, 2)) for e in (drawn, observed))
    assert abs(simulated.mean() - real.item()) < simulated.std()
