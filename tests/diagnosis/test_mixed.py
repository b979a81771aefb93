"""Mixed models, part by part."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import signal, stats

import residnorm
from residnorm._core.design.blocks import Blocks
from residnorm._core.design.leaking_errors import LeakingErrors, errors_behind
from residnorm._core.design.linear import Linear, one_way

pytestmark = [
    pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels"),
    pytest.mark.filterwarnings("ignore::UserWarning:statsmodels"),
]
diagnose = functools.partial(residnorm.diagnose, n_resamples=499)


def layout(rng, groups=40, least=2, most=12):
    g = np.repeat(np.arange(groups), rng.integers(least, most + 1, groups))
    frame = pd.DataFrame({"g": g, "x": rng.normal(size=len(g)), "z": rng.normal(size=groups)[g]})
    frame["t"] = frame.groupby("g").cumcount()
    frame["k"], frame["e"] = frame.t % 3, rng.normal(size=len(g))
    frame["b"], frame["s"] = rng.normal(size=(2, groups))[:, g]
    return frame.set_axis(frame.index + 1000)


def fitted(frame, y, formula="y ~ x", **terms):
    return smf.mixedlm(formula, frame.assign(y=y), groups="g", **terms).fit()


def lognormal(normal):
    return np.exp(normal)


@functools.cache
def with_slopes():
    f = layout(np.random.default_rng(1), 30, least=1)
    fit = fitted(f, f.x + f.b + f.s * f.x + f.e, "y ~ x + z", re_formula="~x")
    return fit, diagnose(fit)


@functools.cache
def with_skewed_intercepts():
    f = layout(np.random.default_rng(2), 60)
    fit = fitted(f, f.x + 2 * lognormal(f.b) + f.e - 9)
    return fit, diagnose(fit)


def test_other_fits_have_no_parts(rng):
    assert residnorm.diagnose(rng.normal(size=20)).parts == {}


def test_the_errors_are_those_of_least_squares_with_each_groups_own_line():
    fit, report = with_slopes()
    assert list(report.parts) == ["errors", "g", "x"]
    errors = report.parts["errors"]
    exog = pd.get_dummies(fit.model.groups).to_numpy(float)
    dense = residnorm.Design.from_exog(np.hstack([exog, exog * fit.model.exog[:, [1]]]))
    expected = diagnose(fit.model.data.frame.y, design=dense)
    pd.testing.assert_series_equal(errors.residuals, expected.residuals, atol=1e-9)
    assert errors.design.df_resid == dense.df_resid
    assert errors.kurtosis.pvalue == pytest.approx(expected.kurtosis.pvalue, rel=1e-6)


@pytest.mark.parametrize(("name", "place"), [("g", 0), ("x", 1)])
def test_the_effects_are_each_groups_own_coefficients(name, place):
    fit, report = with_slopes()
    frame = fit.model.data.frame
    rows = {}
    for label, own in frame[frame.groupby("g").x.transform("size") > 1].groupby("g"):
        line = sm.OLS(own.y - fit.fe_params.z * own.z, sm.add_constant(own.x)).fit()
        noise = fit.scale * line.normalized_cov_params.iloc[place, place]
        rows[label] = line.params.iloc[place], fit.cov_re.iloc[place, place] + noise, own.z.iloc[0]
    coefficient, variance, z = np.transpose(list(rows.values()))
    exog = np.column_stack([np.ones(len(z)), z][: 2 - place])
    expected = sm.WLS(coefficient, exog, 1 / variance).fit().wresid
    part = report.parts[name]
    assert part.residuals.index.tolist() == list(rows)
    assert_allclose(part.residuals / np.sqrt(fit.scale), expected, atol=1e-7)
    assert any("Left out" in note for note in part.notes) == (len(rows) < 30)


def test_the_verdict_combines_the_parts_and_names_the_one_at_fault():
    fit, report = with_skewed_intercepts()
    least = min(part.pvalue for part in report.parts.values())
    assert report.pvalue == pytest.approx(1 - (1 - least) ** 2)
    assert report.parts["g"].reject and not report.parts["errors"].reject
    assert report.causes == ("shape",) and report.checks.pvalue["shape"] == report.pvalue
    assert report.shape == report.parts["g"].shape and "right-skewed" in report.shape
    assert "approximate" in report.method and report.n == len(fit.model.endog)
    assert "random intercepts of g" in " ".join(str(report).split("\n\n")[0].split())
    assert "rejected normality for the random intercepts of g" in report.sentence()
    assert report.table.statistic["skewness"] == pytest.approx(stats.skew(report.residuals))


def test_a_report_and_its_parts_pickle():
    report = with_slopes()[1]
    copy = pickle.loads(pickle.dumps(report))
    assert str(copy) == str(report)
    assert [str(p) for p in copy.parts.values()] == [str(p) for p in report.parts.values()]
    assert pickle.loads(pickle.dumps(report.parts["x"])).pvalue == report.parts["x"].pvalue


def test_effects_with_no_regressor_have_no_spread_to_compare():
    checks = with_slopes()[1].parts["x"].checks
    assert checks.flagged[["mean", "variance"]].isna().all()


def test_unequal_variance_gets_a_robust_interval():
    f = layout(np.random.default_rng(7), 40, least=6)
    fit = fitted(f, f.b + f.e * np.exp(f.x / 2))
    report = diagnose(fit)
    row = report.estimates().loc["x"]
    assert row.estimate == pytest.approx(fit.params["x"]) and row.robust_lower < row.lower


def test_a_part_promises_no_coverage_and_no_remedy():
    part = with_skewed_intercepts()[1].parts["g"]
    assert part.impact().coverage.isna().all() and "one part" in part.impact().attrs["notes"][0]
    assert part.remedies().empty and "the whole fit" in str(part)


def test_the_overview_shows_the_part_at_fault():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    report = with_skewed_intercepts()[1]
    panel = report.plot("overview")[2]
    drawn = [len(c.get_offsets()) for c in panel.collections] + [
        len(n.get_xdata()) for n in panel.lines
    ]
    assert "random intercepts" in panel.get_title() and report.n not in drawn
    for part in with_slopes()[1].parts.values():
        assert len(part.plot("overview")) == 4
    pyplot.close("all")


@pytest.mark.parametrize("culprit", ["g", "k"])
def test_a_variance_component(culprit):
    rng = np.random.default_rng(3)
    f = layout(rng, 40, least=6)
    cells = rng.normal(size=(40, 3))[f.g, f.k]
    scores = stats.norm.ppf((f.g + 0.5) / 40)
    y = 3 * lognormal(scores) + cells if culprit == "g" else 6 * scores + 2 * lognormal(cells)
    report = diagnose(fitted(f, y + f.e, re_formula="1", vc_formula={"k": "0 + C(k)"}))
    assert [name for name, part in report.parts.items() if part.pvalue < 0.01] == [culprit]
    assert report.parts["k"].n == 120 and report.parts["k"].design.df_resid == 80


def test_crossed_components(rng):
    a, b = np.divmod(np.arange(240), 6)
    frame = pd.DataFrame({"g": 0, "a": a, "b": b, "x": rng.normal(size=240)})
    y = 3 * lognormal(rng.normal(size=40))[a] + rng.normal(size=6)[b] + rng.normal(size=240)
    parts = diagnose(fitted(frame, y, "y ~ 1", vc_formula={"a": "0 + C(a)", "b": "0 + C(b)"})).parts
    means = pd.Series(y).groupby(a).mean()
    assert_allclose(stats.zscore(parts["a"].residuals), stats.zscore(means), atol=1e-8)
    assert parts["a"].reject and parts["errors"].design.df_resid == 39 * 5


def test_parts_that_cannot_be_tested_say_why(rng):
    f = layout(rng, 2, least=20, most=20)
    report = diagnose(fitted(f, 3 * f.b + f.e))
    part = report.parts["g"]
    assert np.isnan(part.pvalue) and not part.reject and part.checks.flagged.isna().all()
    assert "too few" in str(part) and "too few" in part.sentence()
    assert "random intercepts of g not checked" in " ".join(str(report).split())
    assert report.pvalue == pytest.approx(report.parts["errors"].pvalue)
    with pytest.raises(residnorm.NotTestableError, match="too few"):
        part.qq()

    f = layout(rng, 30, most=2).assign(x=lambda f: f.t + f.x / 9)
    report = diagnose(fitted(f, f.b + f.s * f.x + f.e / 3, re_formula="~x"))
    assert np.isnan(report.parts["errors"].pvalue) and report.pvalue > 0
    assert "errors not checked" in " ".join(str(report).split())
    assert "Nothing could be tested" in str(report.parts["errors"])


def serial(f):
    return f.e.groupby(f.g).transform(lambda e: signal.lfilter([1], [1, -0.7], e))


@pytest.mark.parametrize(
    ("make", "cause", "term"),
    [
        (lambda f: f.x**2 + f.e, "mean", "x"),
        (lambda f: 2 * f.z**2 + f.e, "mean", "z"),
        (lambda f: f.e * np.exp(f.x / 2), "variance", "x"),
        (serial, "dependence", "t"),
    ],
)
def test_each_cause_is_named_alone(make, cause, term):
    f = layout(np.random.default_rng(4), 50, least=6)
    report = diagnose(fitted(f, f.b + make(f), "y ~ x + z"), time="t", alpha=0.01)
    assert report.causes == (cause,) and report.checks.term[cause] == term


def test_no_p_value_is_promised_for_a_refit():
    f = layout(np.random.default_rng(5), 20, least=8)
    y = f.b + f.e + 9 * (f.index == 1010)
    report = diagnose(fitted(f, y))
    assert "Row 1010" in str(report) and not any("p =" in note for note in report.notes)
    refit = diagnose(fitted(f.drop(1010), y.drop(1010)))
    assert report.remedies().causes_after["leaving out 1 outlying row"] == refit.causes
    assert report.estimates().without_rows["x"] == pytest.approx(refit.estimates().estimate["x"])


def test_blocks_are_the_projection_of_their_columns(rng):
    codes = rng.permutation(np.repeat(np.arange(8), np.arange(1, 9)))
    x = rng.normal(size=36)
    columns = np.array([np.ones(36), x, np.where(codes % 2, 2 * x, x * x)])
    other = rng.normal(size=(36, 1))
    dense = np.hstack([other, *((codes[:, None] == np.arange(8)) * c[:, None] for c in columns)])
    q, design = (
        np.eye(36) - dense @ np.linalg.pinv(dense, 1e-10),
        Linear(other, Blocks(codes, columns)),
    )
    assert_allclose(design.q(), q, atol=1e-9)
    assert_allclose(1 - design.leverage, np.diagonal(q), atol=1e-9)
    assert design.df_resid == round(np.trace(q))


def test_the_errors_skewness_is_recovered_from_small_groups(rng):
    errors, projection = rng.exponential(size=6000), one_way(np.arange(6000) // 4)
    residuals = projection.project(errors[None])[0]
    assert stats.skew(residuals) < 0.7 * stats.skew(errors)
    recovered = stats.skew(errors_behind(residuals, projection, rng))
    assert recovered == pytest.approx(stats.skew(errors), rel=0.1)


def test_skewed_errors_are_not_blamed_on_small_effects():
    f = layout(np.random.default_rng(6), 200, most=4)
    report = diagnose(fitted(f, 0.4 * f.b + lognormal(f.e)))
    part = report.parts["g"]
    assert isinstance(part._diagnosis.fitted.errors, LeakingErrors)
    assert stats.shapiro(part.residuals).pvalue < 1e-5
    assert report.parts["errors"].reject and part.pvalue > 0.01


def test_a_weighted_constant_has_no_fitted_values_to_rank(rng):
    for _ in range(10):
        weights = rng.lognormal(0, 3, 50)
        y = rng.normal(size=50) / np.sqrt(weights)
        report = residnorm.diagnose(sm.WLS(y, np.ones(50), weights).fit(), n_resamples=19)
        assert report.checks.term["variance"] != "fitted values"
