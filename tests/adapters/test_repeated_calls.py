"""A remedy's line is the user's own call, but for the remedy. Each is compared with one by hand."""

import importlib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.regression.mixed_linear_model import MixedLMParams

import residnorm
from residnorm._advice.remedies.reach import obstacle, refit_for
from residnorm._advice.remedies.running import Runner
from residnorm._fit.recipe import Estimator, Form, Recipe

pytestmark = pytest.mark.filterwarnings("ignore")
MODULES = {"np": np, "sm": sm, "smf": smf, "residnorm": residnorm}
SQUARE = Recipe(forms=(("x", Form.SQUARE),))


def panel():
    """12 units at 10 times, with a curved mean."""
    rng, rows = np.random.default_rng(3), np.arange(120)
    df = pd.DataFrame(
        {"g": rows // 10, "t": rows % 10, "h": rows % 2, "k": rng.integers(0, 9, 120)}
    )
    df["x"], df["z"], df["w"] = rng.normal(size=120), rng.normal(size=120), rng.uniform(1, 3, 120)
    df["y"] = df.x + df.x**2 + rng.normal(size=12)[df.g] * (1 + df.z) + rng.normal(size=120)
    df["y"] += rng.normal(size=24)[2 * df.g + df.h]
    df["count"] = rng.poisson(np.exp(1 + df.x / 3) * rng.gamma(3, 1 / 3, 120)) * (
        rng.random(120) > 0.3
    )
    return df.assign(hits=rng.binomial(8, 0.4, 120), misses=rng.integers(1, 9, 120))


DF = panel()


def pasted(fit, recipe, names=None, **options):
    """What the refit gives: by its line on the user's own objects, if it has one."""
    refit = Runner(residnorm.diagnose(fit, **options)._diagnosis).refit_for(recipe)
    if not refit.how:
        return refit.make()
    return eval(refit.how, {**MODULES, "fit": fit, "df": DF, **options, **(names or {})})


def assert_same(actual, expected, rtol=1e-6):
    """The estimates and the limits of their intervals, in any order of the terms."""
    limits = [
        np.asarray(fit.confint() if hasattr(fit, "confint") else fit.conf_int())
        for fit in (actual, expected)
    ]
    first, second = (np.sort(np.nan_to_num(ends), axis=0) for ends in limits)
    assert_allclose(first, second, rtol=rtol, atol=rtol)


def ols(**options):
    return lambda terms: smf.ols(f"y ~ {terms}", DF).fit(**options)


def errors(cov_type, use_t=None, **options):
    return lambda terms: ols(cov_type=cov_type, cov_kwds=dict(options), use_t=use_t)(terms)


def glm(response, family, fitting=None, **options):
    return lambda terms: smf.glm(f"{response} ~ {terms}", DF, family=family(), **options).fit(
        **(fitting or {})
    )


def counts(model, **options):
    return lambda terms: model.from_formula(f"count ~ {terms}", DF, **options).fit(
        disp=0, maxiter=200
    )


def mixed(fitting=lambda model: {}, **options):
    def fit(terms):
        model = smf.mixedlm(f"y ~ {terms}", DF, groups="g", **options)
        return model.fit(**fitting(model))

    return fit


def uncorrelated(model):
    return {"free": MixedLMParams.from_components(np.ones(model.k_fe), np.eye(2))}


STATSMODELS = {
    "HAC, uniform": errors("HAC", maxlags=3, kernel="uniform", use_correction=True),
    "HAC, default lags": errors("HAC", maxlags=None),
    "hac-groupsum": errors("hac-groupsum", time=DF.t.to_numpy(), maxlags=2),
    "hac-panel": errors("hac-panel", groups=DF.g, maxlags=2, use_t=True),
    "two clusters": errors("cluster", groups=DF[["g", "t"]].to_numpy()),
    "no corrections": errors(
        "cluster", True, groups=DF.g, use_correction=False, df_correction=False
    ),
    "cluster-crv3": errors("cluster-crv3", groups=DF.g),
    "fixed scale": errors("fixed scale", scale=2.0),
    "normal quantiles": ols(use_t=False),
    "GLSAR, given rho": lambda terms: smf.glsar(f"y ~ {terms}", DF, rho=np.array([0.4])).fit(),
    "quasi-Poisson": glm("count", sm.families.Poisson, {"scale": "X2"}, exposure=DF.w),
    "scale by deviance": glm("count", sm.families.Poisson, {"scale": "dev"}, offset=DF.z / 9),
    "given scale": glm("count", sm.families.Poisson, {"scale": 2.5}),
    "trials": glm("hits + misses", sm.families.Binomial),
    "frequencies": glm("count", sm.families.Poisson, freq_weights=DF.h + 1),
    "nb1": counts(sm.NegativeBinomial, loglike_method="nb1"),
    "one inflation regressor": counts(sm.ZeroInflatedPoisson, exog_infl=DF[["w"]]),
    "probit inflation": counts(
        sm.ZeroInflatedPoisson, exog_infl=sm.add_constant(DF.z), inflation="probit"
    ),
    "free": mixed(uncorrelated, re_formula="z"),
    "maximum likelihood": mixed(lambda model: {"reml": False}, re_formula="C(h)"),
    "vc_formula": mixed(re_formula="1", vc_formula={"h": "0 + C(h)"}),
}


@pytest.mark.parametrize("name", STATSMODELS)
def test_statsmodels(name):
    try:
        fit = STATSMODELS[name]("x")
    except ValueError:
        assert name == "cluster-crv3"
        pytest.skip("this statsmodels has no such errors")
    is_iterative = isinstance(fit.model, sm.MixedLM) or hasattr(fit, "mle_retvals")
    expected = STATSMODELS[name]("x + I(x**2)")
    assert_same(pasted(fit, SQUARE), expected, 5e-3 if is_iterative else 1e-6)


def test_a_later_fit_of_the_model_does_not_change_the_line():
    model = smf.glm("count ~ x", DF, family=sm.families.Poisson())
    fit = model.fit()
    model.fit(scale="X2")
    assert pasted(fit, SQUARE).scale == 1


INDEXED = DF.set_index(["g", "t"])


def panel_model(name="PanelOLS", terms_too=" + EntityEffects", made=None, **options):
    def fit(terms):
        model = getattr(importlib.import_module("linearmodels"), name)
        rows = INDEXED.iloc[3:] if name == "RandomEffects" else INDEXED
        return model.from_formula(f"y ~ {terms}{terms_too}", rows, **(made or {})).fit(**options)

    return fit


def cross_section(name, **options):
    def fit(terms):
        exog = DF[["x"]].assign(**({} if terms == "x" else {"square": DF.x**2}))
        if name == "IV2SLS":
            return (
                importlib.import_module("linearmodels")
                .IV2SLS(DF.y, exog, None, None)
                .fit(**options)
            )
        absorbing = importlib.import_module("linearmodels.iv.absorbing").AbsorbingLS
        return absorbing(DF.y, exog, absorb=DF[["g"]].astype("category")).fit(**options)

    return fit


LINEARMODELS = {
    "autocorrelated": panel_model(cov_type="autocorrelated", bandwidth=2),
    "kernel": panel_model(cov_type="kernel", kernel="parzen", bandwidth=4),
    "not debiased": panel_model(cov_type="robust", debiased=False),
    "clusters": panel_model(cov_type="clustered", clusters=INDEXED.k, group_debias=True),
    "two clusters": panel_model(cov_type="clustered", clusters=INDEXED.k, cluster_time=True),
    "counted effects": panel_model(cov_type="clustered", cluster_entity=True, auto_df=False),
    "other effects": panel_model(made={"other_effects": INDEXED.k, "weights": INDEXED.w}),
    "small sample": panel_model("RandomEffects", " + 1", small_sample=True),
    "differences": panel_model("FirstDifferenceOLS", "", cov_type="clustered", cluster_entity=True),
    "between": panel_model("BetweenOLS", " + 1", {"weights": INDEXED.w}, reweight=True),
    "AbsorbingLS": cross_section("AbsorbingLS", cov_type="clustered", clusters=DF.k),
    "IV2SLS": cross_section("IV2SLS", cov_type="kernel", bandwidth=3, debiased=True),
}


@pytest.mark.parametrize("name", LINEARMODELS)
def test_linearmodels(name):
    pytest.importorskip("linearmodels")
    assert_same(pasted(LINEARMODELS[name]("x"), SQUARE), LINEARMODELS[name]("x + I(x**2)"))


PYFIXEST = {
    "CRV3": ("", {"vcov": {"CRV3": "g"}}),
    "HC3": ("", {"vcov": "HC3", "weights": "w"}),
    "ssc": (
        " | g",
        {
            "vcov": {"CRV1": "g+t"},
            "ssc": {"k_adj": False, "k_fixef": "none", "G_adj": False, "G_df": "conventional"},
        },
    ),
    "DK": (" | g", {"vcov": "DK", "vcov_kwargs": {"time_id": "t", "panel_id": "g", "lag": 2}}),
    "singletons kept": (" | g^k", {"fixef_rm": "none"}),
    "singletons dropped": (" | g^k", {}),
    "split": (" | g", {"split": "h"}),
    "event study": (" + i(t, ref=0) | g", {}),
}


@pytest.mark.parametrize("name", PYFIXEST)
def test_pyfixest(name):
    def feols(terms):
        rest, options = PYFIXEST[name]
        fit = pytest.importorskip("pyfixest").feols(f"y ~ {terms}{rest}", DF, **options)
        return fit.to_list()[1] if "split" in options else fit

    assert_same(pasted(feols("x"), SQUARE), feols("x + I(x**2)"), 1e-5)


def test_arch_keeps_its_lags_and_its_rows():
    arch, y = pytest.importorskip("arch"), np.random.default_rng(0).standard_t(5, 400)

    def garch(dist):
        model = arch.arch_model(y, mean="AR", lags=[1, 5], hold_back=9, dist=dist)
        return model.fit(disp="off", first_obs=20, last_obs=350, cov_type="classic")

    assert_same(pasted(garch("normal"), Recipe(keywords=(("dist", '"t"'),))), garch("t"))


def test_series_keep_their_options():
    y, more = DF.y.to_numpy(), Recipe(lags=(1,))
    for fit in (
        lambda p: sm.tsa.AutoReg(y, p, hold_back=20, trend="ct").fit(use_t=True),
        lambda p: sm.tsa.SARIMAX(y, order=(p, 0, 0)).fit(disp=False, cov_type="oim"),
        lambda p: sm.tsa.ARIMA(y, DF.x.to_numpy(), (p, 0, 0)).fit(cov_type="robust"),
    ):
        assert_same(pasted(fit(1), more), fit(2))


def test_a_pipeline_with_its_own_column_of_ones():
    pipeline = pytest.importorskip("sklearn.pipeline")
    from sklearn.linear_model import LinearRegression
    from sklearn.preprocessing import PolynomialFeatures

    X, y = DF[["x"]], np.exp(DF.y / 5)
    fit = pipeline.make_pipeline(PolynomialFeatures(), LinearRegression()).fit(X, y)
    again = pasted(fit, Recipe(response="np.log({0})"), X=X, y=y)
    assert_allclose(again.fittedvalues, np.polyval(np.polyfit(DF.x, DF.y / 5, 2), DF.x))


def test_a_spline_on_arrays_is_that_of_a_formula():
    again = pasted(
        sm.OLS(DF.y.to_numpy(), sm.add_constant(DF.x.to_numpy())).fit(),
        Recipe(forms=(("x1", Form.SMOOTH),)),
    )
    assert_allclose(
        again.fittedvalues, smf.ols("y ~ bs(x, df=5)", DF).fit().fittedvalues, atol=1e-6
    )


@pytest.mark.parametrize(
    ("groups", "cluster", "by_hand"),
    [
        ("g", "cell", {"groups": "g", "re_formula": "1", "vc_formula": {"c": "0 + C(cell)"}}),
        ("cell", "g", {"groups": "g", "re_formula": "1", "vc_formula": {"c": "0 + C(cell)"}}),
        ("g", "h", {"groups": np.ones(120), "vc_formula": {"g": "0 + C(g)", "h": "0 + C(h)"}}),
    ],
)
def test_a_mixed_model_gains_a_variance_for_its_clusters(groups, cluster, by_hand):
    df = DF.assign(cell=2 * DF.g + DF.h)
    fit = smf.mixedlm("y ~ x", df, groups=groups).fit()
    again = pasted(fit, Recipe(cluster_variance=True), cluster=cluster)
    assert again.llf == pytest.approx(smf.mixedlm("y ~ x", df, **by_hand).fit().llf, abs=1e-3)


def test_two_columns_become_proportions_with_williams_weights():
    fit, trials = STATSMODELS["trials"]("x"), DF.hits + DF.misses
    for recipe, weights, scale in (
        (Recipe(trial_correlation=0.2), trials / (1 + 0.2 * (trials - 1)), None),
        (Recipe(estimator=Estimator.QUASI_POISSON), trials, "X2"),
    ):
        model = smf.glm(
            "I(hits / trials) ~ x", DF, family=sm.families.Binomial(), var_weights=weights
        )
        assert_same(pasted(fit, recipe), model.fit(scale=scale))


def test_lags_keep_the_clusters_in_step():
    fit = errors("cluster", groups=DF.g)("x")
    lagged = DF.assign(y1=DF.groupby("g").y.shift(), x1=DF.groupby("g").x.shift()).dropna()
    expected = smf.ols("y ~ x + y1 + x1", lagged).fit(
        cov_type="cluster", cov_kwds={"groups": lagged.g}
    )
    assert_same(pasted(fit, Recipe(lags=(1,)), time="t"), expected)


def test_times_given_as_values_are_not_mistaken_for_the_index():
    time = np.random.default_rng(0).permutation(120)
    again = pasted(ols()("x"), Recipe(cov_type="HAC", max_lag=3), time=time)
    in_order = smf.ols("y ~ x", DF.iloc[np.argsort(time)])
    assert_same(again, in_order.fit(cov_type="HAC", cov_kwds={"maxlags": 3}))


def test_a_formula_with_a_lag_keeps_its_rows():
    fit = smf.ols("y ~ x + y.shift(1)", DF).fit()
    again = pasted(fit, Recipe(dropped=(5,)))
    by_hand = smf.ols("y ~ x + before", DF.assign(before=DF.y.shift(1)).drop(6)).fit()
    assert_same(again, by_hand)


def test_columns_that_hide_the_functions_of_a_formula():
    df = DF.rename(columns={"z": "I", "w": "C"})
    fit = smf.ols("y ~ x + I + C", df).fit()
    assert_same(pasted(fit, SQUARE), ols()("x + z + w + I(x**2)"))
    assert_same(pasted(fit, Recipe(cluster_effects=True), cluster="g"), ols()("x + z + w + C(g)"))


def test_errors_that_allow_for_dependence_are_not_given_up_for_a_robust_fit():
    diagnosis = residnorm.diagnose(errors("cluster", groups=DF.g)("x"))._diagnosis
    assert "no such standard errors" in obstacle(diagnosis, Recipe(estimator=Estimator.ROBUST))
    diagnosis = residnorm.diagnose(errors("HC1")("x"))._diagnosis
    assert "its own" in refit_for(diagnosis, Recipe(estimator=Estimator.ROBUST))[1].caveat


def test_a_poisson_fit_takes_the_square_of_large_values():
    df = DF.assign(x=900 + 70 * DF.x)
    again = pasted(smf.poisson("count ~ x", df).fit(disp=0), SQUARE)
    assert again.llf == pytest.approx(counts(sm.Poisson)("x + I(x**2)").llf)
