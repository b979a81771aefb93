"""A user's labels stay text in every role. `mark` would record any that were run as code."""

import builtins

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import example, given, settings
from hypothesis import strategies as st

import residnorm
from residnorm._adapters.quoting import as_term
from residnorm._advice.remedies.running import Runner
from residnorm._fit.recipe import Estimator, Form, Recipe, Weights

pytestmark = pytest.mark.filterwarnings("ignore")
PIECES = [
    "mark()",
    " ",
    "'",
    '"',
    "\\",
    "\n",
    "`",
    "{0}",
    "{",
    ")",
    "]",
    "+",
    "~",
    "|",
    ":",
    "#",
    ",",
    "µ",
    "[",
    "yield",
]
LABELS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)
# The name of a dummy for a level that holds "]:" cannot be told from that of an interaction.
LEVELS = LABELS.filter(lambda level: "]:" not in level)
ROLES = ("y", "x", "f", "g", "t", "w")


@pytest.fixture(scope="module", autouse=True)
def marks():
    calls = []
    builtins.mark = lambda *_: calls.append(1) or 1
    yield calls
    del builtins.mark


def panel():
    rng, rows = np.random.default_rng(0), np.arange(48)
    df = pd.DataFrame({"g": rows // 8, "t": rows % 8, "f": rng.permutation(rows % 2)})
    return df.assign(x=rng.uniform(1, 3, 48), w=rng.uniform(1, 2, 48), y=rng.uniform(1, 3, 48))


def reports(df, names):
    """Each with the recipes that bring its labels into a line."""
    y, x, f, g, t, w = (names[role] for role in ROLES)
    formula = f"{as_term(y)} ~ {as_term(x)} + C({as_term(f)})"
    ordering = {"time": t, "cluster": g, "n_resamples": 19}

    def recipes(report):
        regressors = report._diagnosis.fit.regressors
        variable, factor = regressors.variables[0].name, regressors.factors[-1].name
        levels = tuple((int(np.argmax(panel().f == level)), 1.0 + level) for level in (0, 1))
        return report, {
            "terms": Recipe(forms=((variable, Form.SQUARE),), response="np.log({0})"),
            "weights": Recipe(
                weights=(Weights(variable, "{0} ** -2.0"), Weights(factor, levels=levels))
            ),
            "clusters": Recipe(cov_type="cluster"),
            "effects": Recipe(cluster_effects=True),
            "lags": Recipe(lags=(1,)),
        }

    yield recipes(residnorm.diagnose(formula, df, absorb=t, weights=w, **ordering))
    yield recipes(residnorm.diagnose(smf.wls(formula, df, weights=df[w]).fit(), **ordering))
    exog = sm.add_constant(df[[x]])
    report = residnorm.diagnose(sm.OLS(df[y], exog).fit(), cluster=df[g], n_resamples=19)
    mixed = Recipe(estimator=Estimator.RANDOM_INTERCEPTS)
    yield report, {"terms": Recipe(forms=((x, Form.SQUARE),)), "mixed": mixed}


def residuals(df, names):
    found = []
    for report, recipes in reports(df, names):
        runner = Runner(report._diagnosis)
        for recipe in recipes.values():
            line = runner.refit_for(recipe)
            assert "\n" not in line.how
            result = line.make()
            found.append(
                np.asarray(
                    getattr(result, "resid", None) if hasattr(result, "resid") else result.residuals
                )
            )
    return np.concatenate(found)


@pytest.fixture(scope="module")
def plain():
    return residuals(panel(), {role: role for role in ROLES})


@settings(max_examples=2)
@given(
    st.lists(LABELS, min_size=6, max_size=6, unique=True),
    st.lists(LEVELS, min_size=2, max_size=2, unique=True),
)
@example(['it\'s "odd" ~', "x]:", "a,b)", "`mark()`", "µg", "{0}"], ["\\", ":]"])
@example(["a\nb", "x'+mark()+'", "firm id", "mark()", "mark(1)", "mark(2)"], ["a", "b\nmark()"])
def test_awkward_labels_give_the_same_refits(marks, plain, labels, levels):
    names, df = dict(zip(ROLES, labels, strict=True)), panel()
    df["f"], df["g"] = np.array(sorted(levels))[df.f], levels[0] + df.g.astype(str)
    np.testing.assert_allclose(residuals(df.rename(columns=names), names), plain, atol=1e-5)
    assert not marks


def test_labels_stay_text_for_pyfixest(marks, monkeypatch):
    pyfixest = pytest.importorskip("pyfixest")
    monkeypatch.setattr("residnorm._adapters.formulas.editor.MOST_DUMMIES", 2)
    df = panel().rename(columns={"g": "mark()", "w": "mark(1)"})
    ours = df.normality.diagnose("y ~ x", absorb="mark()", weights="mark(1)")
    theirs = residnorm.diagnose(pyfixest.feols("y ~ x", df), cluster="mark()")
    for report, recipe, options in (
        (ours, Recipe(cov_type="cluster"), {"weights": "w", "vcov": {"CRV1": "g"}}),
        (theirs, Recipe(cluster_effects=True), {}),
    ):
        line = Runner(report._diagnosis).refit_for(recipe)
        expected = pyfixest.feols("y ~ x | g", panel(), **options)
        np.testing.assert_allclose(eval(line.how, {"df": df, "np": np}).se(), expected.se())
    assert not marks


def test_the_levels_of_a_random_slope_stay_text(marks):
    df = panel().assign(f=lambda d: np.array(["a", "b] + mark() + x[0"])[d.f])
    report = residnorm.diagnose(smf.mixedlm("y ~ x", df, groups="g", re_formula="f").fit())
    runner = Runner(report._diagnosis)
    assert runner.refit_for(Recipe(response="np.log({0})")).make().model.k_re == 2
    assert not marks
