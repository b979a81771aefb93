"""A refusal gives its reason and a next step, which is tested here by taking it."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.multivariate.manova import MANOVA
from statsmodels.sandbox.regression.gmm import IV2SLS

import residnorm
from residnorm import InputError, UnsupportedModelError, diagnose


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(300, 4)), columns=["z", "x", "y", "v"])
    frame["x"] += frame.z
    frame["y"] += frame.x
    frame["g"], frame["t"] = np.arange(300) // 100, np.arange(300) % 100
    return frame.assign(k=rng.poisson(3, 300), b=rng.integers(2, size=300))


def lm():
    return pytest.importorskip("linearmodels")


def pf():
    return pytest.importorskip("pyfixest")


def sk(name):
    return getattr(pytest.importorskip("sklearn.linear_model"), name)()


WITH_CODE = {
    "quantile": (lambda f: smf.quantreg("y ~ x", f).fit(), "quantile regression"),
    "robust": (lambda f: smf.rlm("y ~ x", f).fit(), "robust regression"),
    "IV": (lambda f: IV2SLS(f.y, f[["x"]], f[["z"]]).fit(), "instrumental"),
    "lasso": (lambda f: smf.ols("y ~ x", f).fit_regularized(alpha=0.1), "penalized"),
    "refitted lasso": (
        lambda f: smf.ols("y ~ x + v", f).fit_regularized(alpha=0.3, refit=True),
        "penalized",
    ),
    "two responses": (lambda f: sm.OLS(f[["y", "v"]], f[["x"]]).fit(), "several responses"),
    "MANOVA": (lambda f: MANOVA.from_formula("y + v ~ x", f), "several responses"),
    "VAR": (lambda f: sm.tsa.VAR(f[["y", "v"]]).fit(1), "several responses"),
    "IV2SLS": (lambda f: lm().IV2SLS.from_formula("y ~ 1 + [x ~ z]", f).fit(), "instrumental"),
    "IVGMM": (lambda f: lm().IVGMM.from_formula("y ~ 1 + [x ~ z]", f).fit(), "instrumental"),
    "FamaMacBeth": (
        lambda f: lm().FamaMacBeth.from_formula("y ~ x", f.set_index(["t", "g"])).fit(),
        "each period",
    ),
    "SUR": (lambda f: lm().SUR.from_formula({"a": "y ~ x", "b": "v ~ z"}, f).fit(), "several"),
    "several feols": (lambda f: pf().feols("y + v ~ x", f), "several models"),
    "feols with instruments": (lambda f: pf().feols("y ~ 1 | x ~ z", f), "instrumental"),
    "estimator alone": (lambda f: sk("LinearRegression").fit(f[["x"]], f.y), "keeps no data"),
}


def refusal(fit, reason, **arguments):
    with pytest.raises(residnorm.ResidnormError, match=reason) as caught:
        diagnose(fit, **arguments)
    return str(caught.value)


def follow(message, **names):
    steps = re.findall("`(.*?)`", message)
    assert steps
    for step in steps:
        result = eval(step, {"residnorm": residnorm, "np": np, "pd": pd, "sm": sm, **names})
        # The errors are normal.
        assert np.min(result.pvalue) > 0.001


@pytest.mark.parametrize("name", WITH_CODE)
def test_the_code_in_a_refusal_runs(name, frame):
    build, reason = WITH_CODE[name]
    names = {"PooledOLS": lm().PooledOLS} if name == "FamaMacBeth" else {}
    follow(refusal(fit := build(frame), reason), fit=fit, X=frame[["x"]], y=frame.y, **names)


def test_an_estimator_of_several_responses(frame):
    X, y = frame[["x"]], frame[["y", "v"]]
    fit = sk("LinearRegression").fit(X[:150], y[:150])
    follow(refusal(fit, "2 responses", X=X[150:], y=y[150:]), fit=fit, X=X[150:], y=y[150:])


IN_WORDS = {
    "MANOVA's tests": (
        lambda f: MANOVA.from_formula("y + v ~ x", f).mv_test(),
        r"summary\(columns, design=manova.exog\)",
        lambda f: f.normality.summary(["y", "v"], design=MANOVA.from_formula("y + v ~ x", f).exog),
    ),
    "fepois": (
        lambda f: pf().fepois("k ~ x | g", f),
        r"Poisson with C\(\)",
        lambda f: diagnose(smf.poisson("k ~ x + C(g)", f).fit(disp=0), n_resamples=19),
    ),
    "feglm": (
        lambda f: pf().feglm("y ~ x", f, family="gaussian"),
        "feols",
        lambda f: diagnose(pf().feols("y ~ x", f)),
    ),
    "lean": (
        lambda f: pf().feols("y ~ x", f, lean=True),
        "without lean=True",
        lambda f: diagnose(pf().feols("y ~ x", f)),
    ),
    "fractional frequencies": (
        lambda f: pf().feols("y ~ x", f.assign(w=1.5), weights="w", weights_type="fweights"),
        "aweights",
        lambda f: diagnose(pf().feols("y ~ x", f.assign(w=1.5), weights="w")),
    ),
}


@pytest.mark.parametrize("name", IN_WORDS)
def test_the_advice_in_a_refusal_works(name, frame):
    build, advice, step = IN_WORDS[name]
    refusal(build(frame), advice)
    assert np.min(step(frame).pvalue) > 0.001


def test_estimators_that_cannot_be_tested(frame):
    rows = {"X": frame[["x"]], "y": frame.b}
    with pytest.raises(UnsupportedModelError, match="classifier"):
        diagnose(sk("LogisticRegression").fit(*rows.values()), **rows)
    with pytest.raises(InputError, match="not fitted"):
        diagnose(sk("Ridge"), **rows)
    with pytest.raises(InputError, match="cannot predict from X"):
        diagnose(sk("Ridge").fit(frame[["z", "v"]], frame.y), **rows)


def test_unfitted_models_of_other_libraries(frame):
    refusal(lm().IV2SLS.from_formula("y ~ x", frame), "not fitted")
    refusal(pytest.importorskip("arch").arch_model(frame.y), "not fitted")
