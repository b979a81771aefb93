"""Fitted models, formulas and absorbed fixed effects."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import assert_level, dummies
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, signal
from statsmodels.regression.linear_model import OLSResults
from statsmodels.sandbox.regression.gmm import IV2SLS

import residnorm
from residnorm import Design, InputError, NotTestableError, UnsupportedModelError

pytestmark = [
    pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels"),
]


def diagnose(data, **options):
    return residnorm.diagnose(data, n_resamples=99, **options)


def ar_covariance(n):
    return linalg.toeplitz(0.6 ** np.arange(n))


def series_of(frame):
    values = signal.lfilter([1], [1, -0.5], frame.y)
    return pd.Series(values, pd.date_range("2000", periods=len(frame), freq="MS"))


EXACT = {
    "OLS": lambda f: smf.ols("y ~ x", f).fit(),
    "robust covariance": lambda f: smf.ols("y ~ x", f).fit(cov_type="HC3"),
    "no intercept": lambda f: smf.ols("y ~ x - 1", f).fit(),
    "collinear": lambda f: smf.ols("y ~ x + I(2 * x) + w", f).fit(),
    "WLS": lambda f: smf.wls("y ~ x", f, weights=f.w).fit(),
    "diagonal GLS": lambda f: smf.gls("y ~ x", f, sigma=f.w).fit(),
    "GLS": lambda f: smf.gls("y ~ x", f, sigma=ar_covariance(len(f))).fit(),
}
APPROXIMATE = {
    "GLSAR": lambda f: smf.glsar("y ~ x", f, rho=2).iterative_fit(),
    "MixedLM": lambda f: smf.mixedlm("y ~ x", f, groups="g").fit(),
    "AutoReg": lambda f: sm.tsa.AutoReg(series_of(f), 2, trend="ct").fit(),
    "ARDL": lambda f: sm.tsa.ARDL(f.y.to_numpy(), 1, f[["x"]].to_numpy(), 2).fit(),
    "ARIMA": lambda f: sm.tsa.ARIMA(series_of(f).cumsum(), order=(1, 1, 0)).fit(),
    "local level": lambda f: sm.tsa.UnobservedComponents(series_of(f), "llevel").fit(disp=False),
    "ETS": lambda f: sm.tsa.ETSModel(series_of(f)).fit(disp=False),
}


@pytest.mark.parametrize("name", EXACT)
def test_least_squares_is_exact(name, regression):
    fit = EXACT[name](regression)
    report = diagnose(fit)
    assert report.design.df_resid == fit.df_resid
    assert report.residuals.index.equals(regression.index)
    assert_allclose(report.residuals, fit.wresid)
    assert_allclose(
        report.design.leverage, np.diag(fit.model.wexog @ np.linalg.pinv(fit.model.wexog))
    )
    assert_frame_equal(report.table, diagnose(fit.model.wendog, design=fit.model.wexog).table)
    assert "approximate" not in report.method


def test_the_gaussian_glm_is_weighted_least_squares(regression):
    glm = smf.glm("y ~ x", regression, var_weights=regression.w, offset=regression.w**2).fit()
    wls = smf.wls("I(y - w**2) ~ x", regression, weights=regression.w).fit()
    assert_frame_equal(diagnose(glm).table, diagnose(wls).table)


def test_no_regressors(regression):
    report = diagnose(regression.y, design=np.empty((60, 0)))
    assert report.design.df_resid == 60
    assert_allclose(report.residuals, regression.y)
    assert_allclose(regression.normality.diagnose("y ~ 0").residuals, regression.y)


def test_zero_weights_and_dropped_rows(regression):
    regression.loc["r1", "w"], regression.loc["r4", "x"] = 0, np.nan
    rest = regression.drop(["r1", "r4"])
    expected = diagnose(smf.wls("y ~ x", rest, weights=rest.w).fit())
    fit = smf.wls("y ~ x", regression, weights=regression.w).fit()
    for report in (
        diagnose(fit),
        regression.normality.diagnose("y ~ x", weights="w", n_resamples=99),
    ):
        assert_frame_equal(report.table, expected.table)
        assert report.residuals.index.equals(rest.index)
        assert report.notes[:2] == [
            "Left out 1 row with missing values.",
            "Left out 1 row of zero weight.",
        ]
    with pytest.raises(InputError, match="nan_policy"):
        diagnose(fit, nan_policy="raise")
    arrays = sm.OLS(regression.y.to_numpy(), regression[["x"]].to_numpy(), missing="drop").fit()
    assert list(diagnose(arrays).residuals.index) == [i for i in range(60) if i != 4]


@pytest.mark.parametrize("name", APPROXIMATE)
def test_approximate_adapters_say_so(name, regression):
    fit = APPROXIMATE[name](regression)
    report = diagnose(fit)
    assert all("approximate" in method for method in report.table.method)
    assert any("approximate" in note for note in report.notes)
    assert report.n == 60 - {"MixedLM": 0, "ETS": 0, "ARIMA": 1, "local level": 1}.get(name, 2)
    if name in ("GLSAR", "AutoReg", "ARDL"):
        assert_allclose(report.residuals, getattr(fit, "wresid", fit.resid), atol=1e-9)
    elif name != "MixedLM":
        errors = np.ravel(fit.standardized_forecasts_error)[-report.n :]
        assert_allclose(report.residuals, errors - errors.mean(), atol=1e-9)
        assert report.residuals.index[-1] == pd.Timestamp("2004-12")
    assert abs(diagnose(fit, resolution=1e-6).residuals - report.residuals).max() < 1e-5


def test_mixed_models_are_whitened_by_their_fitted_covariance(rng):
    frame = pd.DataFrame({"g": rng.permutation(240) % 20, "x": rng.normal(size=240)})
    frame["k"] = rng.integers(0, 3, 240)
    effects = rng.normal(size=(5, 20))[:, frame.g]
    frame["y"] = (
        effects[3] + effects[4] * frame.x + effects[frame.k, range(240)] + rng.normal(size=240)
    )
    fit = smf.mixedlm(
        "y ~ x", frame, groups="g", re_formula="~x", vc_formula={"k": "0 + C(k)"}
    ).fit()
    z, same = fit.model.exog, np.equal.outer
    g, k = frame.g.to_numpy(), frame.k.to_numpy()
    covariance = same(g, g) * (z @ np.asarray(fit.cov_re) @ z.T + fit.vcomp[0] * same(k, k))
    values, vectors = np.linalg.eigh(np.eye(240) + covariance / fit.scale)
    expected = (vectors / np.sqrt(values)) @ vectors.T @ (frame.y - z @ fit.fe_params).to_numpy()
    assert_allclose(diagnose(fit).residuals, expected, atol=1e-6)


def test_gaps_in_a_state_space_model_are_left_out(regression):
    series = series_of(regression)
    series.iloc[[10, 11]] = np.nan
    report = diagnose(sm.tsa.SARIMAX(series, order=(1, 0, 0)).fit(disp=False))
    assert report.residuals.index.equals(series.dropna().index)
    assert "2 rows with missing" in report.notes[0]


def test_lags_in_a_state_space_model_count_across_its_gaps(rng):
    # Rows come in pairs, with two missing between. Closing the gaps would halve the correlation.
    pairs, rho = 300, 0.8
    values = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], pairs)
    series = np.c_[values, np.full((pairs, 2), np.nan)].ravel()
    checks = diagnose(sm.tsa.SARIMAX(series, order=(0, 0, 0)).filter([1.0])).checks
    error = np.sqrt((1 - rho**2) / pairs)
    assert checks.effect["dependence"] == pytest.approx(rho, abs=4 * error)


REFUSED = {
    "quantile": (lambda f: smf.quantreg("y ~ x", f).fit(), "not least-squares"),
    "IV": (lambda f: IV2SLS(f.y, f[["x"]], f[["w"]]).fit(), "instrumental"),
    "RLM": (lambda f: smf.rlm("y ~ x", f).fit(), "robust regression"),
    "lasso": (lambda f: smf.ols("y ~ x", f).fit_regularized(alpha=0.1), "penalized"),
    "refitted lasso": (
        lambda f: smf.ols("y ~ x + w", f).fit_regularized(alpha=0.3, refit=True),
        "penalized",
    ),
    "penalized MixedLM": (
        lambda f: sm.MixedLM(
            f.y.to_numpy(), f[["x", "w"]].to_numpy(), f.g.to_numpy()
        ).fit_regularized(alpha=5.0),
        "penalized",
    ),
    "other data": (
        lambda f: sm.tsa.AutoReg(f.y.to_numpy(), 1).fit().apply(f.w.to_numpy()),
        "other data",
    ),
    "constrained": (lambda f: smf.glm("y ~ x", f).fit_constrained("x = 1"), "constrained"),
    "constrained RecursiveLS": (
        lambda f: sm.RecursiveLS.from_formula("y ~ x + w", f, constraints="x = w").fit(),
        "constrained",
    ),
    "ETS with a gap": (
        lambda f: sm.tsa.ETSModel(np.where(f.g == 5, np.nan, f.y)).smooth([0.5, 1.0]),
        "missing values",
    ),
    "frequency weights": (lambda f: smf.glm("y ~ x", f, freq_weights=f.g + 1).fit(), "repeated"),
    "GEE": (lambda f: smf.gee("y ~ x", "g", f).fit(), "estimating equations"),
    "VAR": (lambda f: sm.tsa.VAR(f[["x", "y"]].to_numpy()).fit(1), "several responses"),
    "two responses": (lambda f: sm.OLS(f[["y", "w"]], f.x).fit(), "several responses"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_other_models_are_refused_with_the_reason(name, regression):
    build, reason = REFUSED[name]
    with pytest.raises(UnsupportedModelError, match=reason):
        diagnose(build(regression))


def test_fits_without_residuals(regression):
    model = smf.ols("y ~ x", regression)
    with pytest.raises(InputError, match="not fitted"):
        diagnose(model)
    fit = model.fit()
    with pytest.raises(InputError, match="own design"):
        diagnose(fit, design=model.exog)
    fit.remove_data()
    with pytest.raises(InputError, match="remove_data"):
        diagnose(fit)


def test_a_perfect_fit_and_too_few_degrees_of_freedom(regression):
    year = 2000 + regression.x
    for y, x in [(3 * regression.x + 1e9, regression.x), (7.1 * year - 14_200, year)]:
        with pytest.raises(NotTestableError, match="perfect"):
            diagnose(sm.OLS(y, sm.add_constant(x)).fit())
    with pytest.raises(NotTestableError, match="1 residual degree of"):
        diagnose(smf.ols("y ~ x + w", regression.iloc[:4]).fit())


def test_an_ill_conditioned_fit_is_redone_exactly(regression):
    t = 1000 + 100 * regression.x
    report = diagnose(sm.OLS(regression.y, np.vander(t, 6)).fit())
    assert_allclose(
        report.residuals, sm.OLS(regression.y, np.vander(regression.x, 6)).fit().resid, atol=1e-6
    )
    assert "ill-conditioned" in report.notes[0]


@pytest.mark.parametrize("name", [*EXACT, *APPROXIMATE])
def test_with_normality(name, regression):
    fit = (EXACT | APPROXIMATE)[name](regression)
    attributes = set(vars(fit))
    extended = residnorm.with_normality(fit)
    assert isinstance(extended, type(fit))
    assert not hasattr(fit, "normality")
    assert set(vars(fit)) == attributes
    assert "normality" in dir(extended)
    for results in (extended, pickle.loads(pickle.dumps(extended))):
        assert_allclose(results.params, fit.params)
        assert results.normality(n_resamples=99).pvalue == diagnose(fit).pvalue
        assert results.anscombe_glynn().moments == results.b2_moments()


def test_the_mixin_on_a_results_class(regression):
    class Results(residnorm.NormalityMixin, OLSResults):
        pass

    fit = smf.ols("y ~ x", regression).fit()
    results = Results(fit.model, fit.params.to_numpy())
    assert results.anscombe_glynn().pvalue == residnorm.anscombe_glynn(fit).pvalue


def test_a_formula_sees_local_names_and_extension_dtypes(regression):
    def squared(x):
        return x**2

    expected = smf.ols("y ~ squared(x) + C(g)", regression).fit().resid
    awkward = regression.astype({"x": "Float64", "g": "string", "y": str}).set_index(
        "g", append=True
    )
    report = awkward.normality.diagnose("y ~ squared(x) + C(g)", n_resamples=99)
    assert_allclose(report.residuals, expected)
    assert report.residuals.index.equals(awkward.index)


@pytest.fixture
def panel(rng):
    unit = rng.permutation(np.repeat(np.arange(150), rng.integers(1, 9, 150)))
    frame = pd.DataFrame(rng.standard_t(9, (len(unit), 2)), columns=["x", "y"])
    return frame.assign(
        unit=unit, year=rng.integers(0, 6, len(unit)), w=rng.uniform(0.2, 5, len(unit))
    )


@pytest.mark.parametrize("factors", [["unit"], ["year", "unit"]])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("exact_moments", [True, False])
def test_absorbing_agrees_with_dummies(panel, factors, weights, exact_moments, monkeypatch):
    formula = "y ~ x + I(unit % 3)"
    terms = "".join(f" + C({factor})" for factor in factors)
    fit = smf.wls(formula + terms, panel, weights=panel[weights] if weights else 1.0).fit()
    explicit = diagnose(fit)
    expected = explicit.kurtosis.zscore
    if not exact_moments:
        monkeypatch.setattr("residnorm._core.design.linear._BUDGETS", ())
        monkeypatch.setattr("residnorm._core.design.linear._BEARABLE", 0)
    report = panel.normality.diagnose(formula, absorb=factors, weights=weights, n_resamples=99)
    assert report.design.df_resid == fit.df_resid
    assert_allclose(report.residuals, fit.wresid[report.residuals.index], atol=1e-9)
    assert_frame_equal(report.table, explicit.table)
    assert report.kurtosis.moments.exact == exact_moments
    assert abs(report.kurtosis.zscore - expected) < 0.01


def test_from_exog_absorbs_labelled_factors(panel):
    design = Design.from_exog(panel[["x"]], absorb=panel[["unit", "year"]].iloc[::-1])
    exog = np.c_[panel.x, dummies(panel.unit), dummies(panel.year)]
    assert_allclose(design.q(), np.eye(len(exog)) - exog @ np.linalg.pinv(exog), atol=1e-10)


def test_false_alarms_on_an_unbalanced_panel(rng):
    unit = np.repeat(np.arange(300), rng.integers(2, 21, 300))
    design = Design.from_exog(rng.normal(size=len(unit)), absorb=unit)
    responses = pd.DataFrame(rng.normal(size=(len(unit), 3000)))
    assert_level(responses.normality.summary(design=design).pvalue, null_draws=9999)


def test_absorbing_builds_no_dummies(rng):
    frame = pd.DataFrame(rng.normal(size=(100_000, 2)), columns=["x", "y"])
    frame["unit"] = rng.integers(0, 20_000, 100_000)
    tracemalloc.start()
    report = frame.normality.diagnose("y ~ x", absorb="unit", tests="core", n_resamples=19)
    assert abs(report.kurtosis.zscore) < 4
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


def test_time_series_get_notes_on_a_poor_start_and_a_changing_variance():
    gdp = sm.datasets.macrodata.load_pandas().data.realgdp
    usual, large, logged = (
        " ".join(diagnose(sm.tsa.ARIMA(y, order=(1, 1, 0)).fit()).notes)
        for y in (gdp, 1000 * gdp, 100 * np.log(gdp))
    )
    assert "use_exact_diffuse" in large
    assert "use_exact_diffuse" not in usual + logged
    assert "variance" in diagnose(sm.tsa.ARIMA(100 * np.log(gdp), order=(1, 1, 0)).fit()).causes


@pytest.mark.parametrize(("gap", "seasonal"), [(0, (0, 0, 0, 0)), (2, (0, 1, 0, 4))])
def test_a_gap_in_the_burn_in_makes_no_outlier(gap, seasonal, rng):
    series = 1e4 + rng.normal(size=200).cumsum()
    series[gap] = np.nan
    fit = sm.tsa.ARIMA(series, order=(0, 1, 0), seasonal_order=seasonal).fit()
    assert diagnose(fit).residuals.abs().max() < 4.5


@pytest.mark.parametrize(
    "fitted",
    [
        lambda y, x: sm.tsa.ARIMA(y, order=(0, 1, 0), trend="t").fit(),
        lambda y, x: sm.tsa.ARIMA(y, order=(1, 1, 0)).fit(),
        lambda y, x: sm.tsa.ARIMA(y + 2 * x, exog=x, order=(1, 1, 0)).fit(),
        lambda y, x: sm.tsa.ETSModel(y, trend="add", damped_trend=True).fit(disp=False),
    ],
)
def test_a_series_with_no_noise_is_not_testable(fitted, rng):
    line, (x, noise) = np.arange(50) * 0.1, rng.normal(size=(2, 50))
    with pytest.raises(NotTestableError, match="perfect"):
        diagnose(fitted(line, x))
    assert diagnose(fitted(line + 1e-3 * noise, x)).n >= 49
    assert diagnose(fitted(line + (line > 4), x)).reject


def test_an_intermittent_series_is_not_taken_for_a_noiseless_one():
    sales = np.zeros(36)
    sales[[2, 5]] = 1, 3
    fit = sm.tsa.ETSModel(sales, seasonal="add", seasonal_periods=12).fit(disp=False)
    assert diagnose(fit).reject


def test_rows_lost_at_the_start_are_counted(regression, rng):
    walk = 50 + rng.normal(size=80).cumsum()
    walk[30:] += 20
    differenced = diagnose(
        sm.tsa.SARIMAX(walk, order=(0, 1, 0), simple_differencing=True).fit(disp=False)
    )
    assert differenced.outliers.index[0] == 30
    assert differenced.notes[0] == "Left out 1 row at the start, as burn-in."
    extended = diagnose(
        sm.tsa.SARIMAX(walk[:50], order=(1, 1, 0)).fit(disp=False).extend(walk[50:])
    )
    assert not any("diffuse start" in note for note in extended.notes)
    whitened = diagnose(sm.GLSAR(regression.y, regression[["x"]], rho=2).iterative_fit())
    assert whitened.notes[0] == "Left out 2 rows at the start, as burn-in."


def test_a_reports_design_can_be_reused(regression):
    frame = regression.reset_index(drop=True).sort_values("x").assign(k=lambda f: f.index % 5)
    from_arrays = diagnose(sm.OLS(frame.y.to_numpy(), frame[["x"]].to_numpy()).fit())
    assert diagnose(frame.y, design=from_arrays.design).pvalue == from_arrays.pvalue
    table = frame.normality.twoway("y", row="g", column="k", n_resamples=99)
    assert_allclose(diagnose(frame.y.to_numpy(), design=table.design).residuals, table.residuals)
    weighted = diagnose(EXACT["WLS"](frame)).design
    assert "whitened" in diagnose(frame.y, design=weighted).notes[0]
    assert "whitened" in frame.normality.summary("y", design=weighted).note.item()


def test_formulas_on_awkward_columns(regression):
    def report(frame, formula, **options):
        return frame.normality.diagnose(formula, tests="core", n_resamples=99, **options)

    expected = report(regression, "y ~ x").residuals
    text = regression.astype({"x": str})
    assert_allclose(report(text, "y ~ x").residuals, expected)
    with pytest.raises(InputError, match="'n/a'"):
        report(text.assign(x=["n/a", *text.x[1:]]), "y ~ x")
    outside = regression.x
    assert_allclose(regression.normality.diagnose("y ~ outside").residuals, expected)
    backwards = regression.loc[outside.index[::-1]].normality.diagnose("y ~ outside")
    assert_allclose(backwards.residuals, expected[::-1])
    with pytest.raises(InputError, match="Did you mean 'x'"):
        report(regression, "y ~ Q('xx')")
    assert "formula is undefined" in report(regression, "np.log(y) ~ x").notes[1]
    dated = regression.assign(t=pd.to_datetime(regression.g.where(regression.g > 0), unit="D"))
    assert report(dated, "y ~ C(t)").n == 55
    assert report(regression, "y", absorb=[]).design.df_resid == 59
    assert (
        "does not lie on a grid" in report(regression, "np.log(g + 1) ~ x", resolution=1).notes[0]
    )


def test_removing_data_from_an_extended_fit_leaves_the_original(regression):
    fit = EXACT["OLS"](regression)
    extended = residnorm.with_normality(fit)
    extended.remove_data()
    assert extended.model.endog is None
    assert diagnose(fit).n == 60


def test_integers_in_a_formula_neither_overflow_nor_merge(regression, rng):
    frame = regression.assign(people=rng.integers(10**6, 10**7, 60), code=2**60 + regression.g)
    cubed = frame.normality.diagnose("y ~ I(people**3) + C(g, Treatment(2))", n_resamples=99)
    assert_allclose(cubed.residuals, smf.ols("y ~ I((people / 1e6)**3) + C(g)", frame).fit().resid)
    with_gap = frame.assign(code=frame.code.astype("Int64").where(frame.index != "r0"))
    for data in (frame, with_gap):
        report = data.normality.diagnose("y ~ C(code)", n_resamples=99)
        assert report.design.df_resid == data.code.count() - 12


@pytest.mark.parametrize(
    "terms", ['I(g.astype(str) == "1")', "I(g | 1) + x * g", "C ((g == 1) | (g == 4))"]
)
def test_integers_stay_integers_outside_products(regression, terms):
    report = regression.normality.diagnose(f"y ~ {terms}", n_resamples=99)
    assert_allclose(report.residuals, smf.ols(f"y ~ {terms}", regression).fit().resid)


@pytest.mark.parametrize("formula", ["y ~ x | g", "y ~ x + (1|g)", "y ~ np.abs(x) + (x | g)"])
def test_effects_after_a_bar_are_refused(regression, formula):
    with pytest.raises(InputError, match="absorb="):
        regression.normality.diagnose(formula)


@pytest.mark.parametrize(
    ("terms", "same_as"),
    [
        ("center(w) + x", "w + x"),
        ("\u00b5g", "x"),
        ("Q('a|b')", "x"),
        ("x + I((w > 3) | (w < 1))", "x + I((w > 3) | (w < 1))"),
    ],
)
def test_formula_terms_with_a_gap_and_overlapping_labels(regression, terms, same_as):
    frame = regression.assign(x=regression.x.where(regression.index != "r3"))
    frame["\u00b5g"] = frame["a|b"] = frame.x
    expected = smf.ols(f"y ~ {same_as}", frame.dropna()).fit().resid
    frame.index = pd.IntervalIndex.from_arrays(range(60), range(5, 65))
    report = frame.normality.diagnose(f"y ~ {terms}", n_resamples=99)
    assert_allclose(report.residuals, expected)
    assert report.notes[0] == "Left out 1 row with missing values."


def test_a_stored_extended_fit_names_only_the_public_interface(regression):
    stored = pickle.dumps(residnorm.with_normality(EXACT["OLS"](regression)))
    assert b"with_normality" in stored
    assert b"residnorm._" not in stored
