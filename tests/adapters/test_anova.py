"""Repeated-measures and factorial ANOVA."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.anova import AnovaRM

import residnorm


@pytest.fixture
def data(rng):
    cells = itertools.product(range(12), "pqr", (10, 20, 30), "uv")
    frame = pd.DataFrame(cells, columns=["id", "a", "b", "c"])
    return frame.assign(y=np.exp(rng.normal(size=12)[frame.id] + rng.normal(size=len(frame))))


@pytest.mark.parametrize("within", [["a"], ["a", "b"], ["a", "b", "c"]])
def test_the_residuals_are_the_error_term_of_the_table(data, within):
    model = AnovaRM(data, "y", "id", within, aggregate_func="mean")
    report, row = residnorm.diagnose(model, n_resamples=99), model.fit().anova_table.iloc[-1]
    terms = "*".join(f"C({name})" for name in within)
    effect = sm.stats.anova_lm(smf.ols(f"y ~ {terms}", model.data).fit()).mean_sq.iloc[-2]
    assert report.design.df_resid == row["Den DF"]
    assert effect / ((report.residuals**2).sum() / row["Den DF"]) == pytest.approx(row["F Value"])
    assert "Sphericity" in str(report)


@pytest.mark.parametrize("within", [["a"], ["a", "b"]])
def test_a_remedy_runs_on_the_models_data(data, within):
    model = AnovaRM(data, "y", "id", within, aggregate_func="mean")
    best = residnorm.diagnose(model, n_resamples=99).remedies().iloc[0]
    after = eval(best.how, {"df": model.data, "np": np, "residnorm": residnorm, "smf": smf})
    assert "log" in best.how and after.causes == best.causes_after


def test_a_table_says_what_to_pass(data):
    results = AnovaRM(data, "y", "id", ["a", "b", "c"]).fit()
    names = {"data": data, "depvar": "y", "subject": "id", "within": ["a", "b", "c"]}
    fit, smaller = smf.ols("y ~ a * c", data).fit(), smf.ols("y ~ a", data).fit()
    names |= {"fit": fit, "AnovaRM": AnovaRM, "residnorm": residnorm}
    tables = [sm.stats.anova_lm(fit, typ=kind) for kind in (1, 2, 3)]
    for table in (results, results.anova_table, *tables, sm.stats.anova_lm(smaller, fit)):
        with pytest.raises(residnorm.UnsupportedModelError, match="no data") as refusal:
            residnorm.diagnose(table)
        assert eval(str(refusal.value).rpartition(": ")[2].rstrip("."), names).reject
