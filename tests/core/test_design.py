"""Designs, and the moments of b2."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conftest import dummies, reference, reference_sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import residnorm
from residnorm import Design
from residnorm._core.design import dense_sums
from residnorm._core.design.linear import Linear
from residnorm._core.design.low_rank_sums import LeadingTerms
from residnorm._core.design.moments import moments_from_sums
from residnorm._core.design.terms import TERMS

FIELDS = ["mean", "variance", "sqrt_beta1", "beta2"]


def values(moments, order=4):
    return [getattr(moments, field) for field in FIELDS[:order]]


def dense_moments(design):
    return values(moments_from_sums(dense_sums.sums(design.q(), 3), design.n, design.df_resid), 3)


def named_design(name):
    kind, *sizes = name.replace("x", " ").split()
    if kind == "sample":
        return Design.sample(int(sizes[0]))
    if kind == "two_way":
        return Design.two_way(*map(int, sizes))
    if kind == "one_way":
        return Design.one_way(np.repeat(range(5), [int(size) for size in sizes[1:]]))
    return Design.from_exog(reference_sample(name).model.exog)


@pytest.mark.parametrize("row", list(reference("b2_moments").itertuples()), ids=lambda r: r.design)
def test_reference_moments(row):
    structured = named_design(row.design)
    q = structured.q()
    for design in (structured, Design.from_q(q), Design.from_hat(np.eye(row.n) - q)):
        assert (design.n, design.df_resid) == (row.n, row.df_resid)
        assert_allclose(values(design.b2_moments(4)), values(row), rtol=1e-8)
        assert_allclose(values(design.b2_moments(), 3), values(row, 3), rtol=1e-8)
        assert design.b2_moments().exact
        assert design.b2_moments().beta2 is None


def test_dense_sums_equal_their_definitions(rng):
    q = Design.from_exog(rng.normal(size=(7, 2))).q()
    factors = [term.factors.split() for term in TERMS]
    expected = [np.einsum(",".join(f) + "->", *[q] * len(f)) for f in factors]
    assert_allclose(dense_sums.sums(q, 4), expected)


@given(st.integers(0, 6), st.integers(3, 40), st.integers(0, 999))
def test_low_rank_and_dense_routes_agree(p, df, seed):
    linear = Linear(np.random.default_rng(seed).standard_t(2, (p + df, p)))
    leading = LeadingTerms(linear.basis, None, linear.leverage)
    dense = dense_sums.sums(linear.q(), 3)
    assert_allclose(leading.exact_sums() if p else leading.sums(), dense, rtol=1e-10)
    assert -1e-10 <= dense[2] - leading.sums()[2] <= leading.omitted + 1e-10


@given(st.lists(st.integers(1, 9), min_size=1, max_size=6), st.integers(3, 6), st.integers(3, 6))
def test_closed_forms_agree_with_regressors(sizes, rows, columns):
    groups = np.repeat(range(len(sizes) + 1), [*sizes, 4])
    cells = np.divmod(np.arange(rows * columns), columns)
    for closed, exog in [
        (Design.one_way(groups), dummies(groups)),
        (Design.two_way(rows, columns), np.hstack([dummies(codes) for codes in cells])),
    ]:
        general = Design.from_exog(exog)
        assert_allclose(closed.q(), general.q(), atol=1e-12)
        assert_allclose(closed.leverage, general.leverage, atol=1e-12)
        assert_allclose(values(closed.b2_moments(4)), values(general.b2_moments(4)), 1e-8, 1e-9)
        assert_allclose(values(closed.b2_moments(), 3), values(general.b2_moments(), 3), 1e-8, 1e-9)


def test_moments_keep_their_digits_at_a_million_rows():
    n = 10**6
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    root = np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    expected = [3 * (n - 1) / (n + 1), variance, 6 * (n * n - 5 * n + 2) / (n + 7) / (n + 9) * root]
    assert_allclose(values(Design.sample(n).b2_moments(), 3), expected, rtol=1e-12)
    # Alternating signs give the same sums as a constant, by the general route.
    alternating = Design.from_exog((-1.0) ** np.arange(n))
    assert_allclose(values(alternating.b2_moments(), 3), expected, rtol=1e-9)


@pytest.mark.parametrize("absorbed", [False, True])
def test_a_dear_design_gets_marked_moments_within_their_bound(absorbed, rng, monkeypatch):
    monkeypatch.setattr("residnorm._core.design.linear._BUDGETS", ())
    monkeypatch.setattr("residnorm._core.design.linear._BEARABLE", 0)
    absorb = np.minimum(rng.permutation(900) // 4, 180) if absorbed else None
    design = Design.from_exog(rng.normal(size=(900, 12)), absorb=absorb)
    moments, exact = design.b2_moments(), dense_moments(design)
    assert not moments.exact
    assert 0 < abs(moments.variance / exact[1] - 1) <= moments.error_bound < 0.01
    assert_allclose(values(moments, 3), exact, rtol=1e-3)


def test_rank_is_found_after_scaling(rng):
    year = np.linspace(1950, 2020, 80)
    raw = Design.from_exog(np.vander(year, 5))
    stable = Design.from_exog(np.vander(stats.zscore(year), 5))
    assert raw.df_resid == 75
    assert_allclose(raw.q(), stable.q(), atol=1e-6)
    x = rng.normal(size=(30, 2)) * [1e-150, 1e150]
    assert Design.from_exog(np.c_[x, x[:, 0] / 3, np.zeros(30)]).df_resid == 28


def test_leverage_and_residuals_match_statsmodels():
    fit = reference_sample("grunfeld_ols")
    design = Design.from_exog(fit.model.exog)
    assert_allclose(design.leverage, fit.get_influence().hat_matrix_diag)
    assert_allclose(design.residuals(fit.model.endog), fit.resid, atol=1e-8)
    both = np.c_[fit.model.endog, fit.resid]
    assert_allclose(design.residuals(both), np.c_[fit.resid, fit.resid], atol=1e-8)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_anscombe_glynn_is_kurtosistest_on_a_plain_sample(alternative, rng):
    x = rng.standard_t(8, 70)
    result = residnorm.anscombe_glynn(x, alternative=alternative)
    assert_allclose([result.zscore, result.pvalue], stats.kurtosistest(x, alternative=alternative))


def test_anscombe_glynn_takes_moments_about_zero(rng):
    x = rng.normal(size=40)
    fit = sm.OLS(5 + rng.normal(size=40), x).fit()
    expected = 40 * np.sum(fit.resid**4) / fit.ssr**2
    assert_allclose(residnorm.anscombe_glynn(fit).statistic, expected)


def test_anscombe_glynn_outside_its_curve():
    result = residnorm.anscombe_glynn([0, 1] * 100)
    assert (result.zscore, result.pvalue) == (-np.inf, 0)
    with pytest.raises(residnorm.NotTestableError, match="type V curve does not apply"):
        residnorm.anscombe_glynn([1, 2, 4, 9])
    report = residnorm.diagnose([1, 2, 4, 9])
    assert np.isnan(report.kurtosis.pvalue)
    assert report.table.pvalue["kurtosis"] > 0


def test_rows_of_leverage_one_are_left_out(rng):
    groups = np.r_[np.repeat([0, 1, 2], 6), 3, 4]
    y = rng.normal(size=20)
    without = residnorm.diagnose(y[:18], design=Design.one_way(groups[:18]))
    for design in (Design.one_way(groups), dummies(groups)):
        report = residnorm.diagnose(y, design=design)
        assert report.n == 18
        assert list(report.residuals.index) == list(range(18))
        assert "2 rows of leverage one" in report.notes[0]
        assert_allclose(report.table.statistic, without.table.statistic)
        assert_allclose(report.kurtosis.zscore, without.kurtosis.zscore)


@pytest.mark.parametrize(
    ("q", "message"),
    [
        (np.eye(4) / 2, "q @ q differs"),
        (np.triu(np.ones((4, 4))), "not symmetric"),
        (2 * np.eye(4), "beyond"),
        (np.ones((4, 3)), "square"),
        (np.full((2, 2), np.nan), "missing"),
    ],
)
def test_a_q_that_is_no_projection_is_refused(q, message):
    with pytest.raises(residnorm.InputError, match=message):
        Design.from_q(q)
    with pytest.raises(residnorm.InputError, match=message):
        Design.from_hat(np.eye(*q.shape) - q)


def hat_of(exog):
    return exog @ np.linalg.pinv(exog)


def centred(exog):
    return exog - exog.mean(axis=0)


LINE = np.vander(np.arange(20.0), 2)
NOISE = np.random.default_rng(1).normal(size=(20, 20))
PAIRS = dummies(np.arange(20) // 2)


@pytest.mark.parametrize("exog", [LINE, PAIRS, np.ones((20, 1))])
def test_a_hat_matrix_and_q_are_not_taken_for_each_other(exog):
    with pytest.raises(residnorm.InputError, match=r"Use Design\.from_hat"):
        Design.from_q(hat_of(exog))
    with pytest.raises(residnorm.InputError, match=r"Use Design\.from_q"):
        Design.from_hat(np.eye(20) - hat_of(exog))


@pytest.mark.parametrize("exog", [NOISE[:, :3], np.c_[LINE, NOISE[:, :10]]])
def test_a_matrix_that_could_be_either_is_taken_with_a_warning(exog):
    with pytest.warns(UserWarning, match="from_hat") as caught:
        assert Design.from_q(hat_of(exog)).df_resid == exog.shape[1]
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="from_q"):
        Design.from_hat(np.eye(20) - hat_of(exog))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "exog",
    [PAIRS, NOISE[:, :3], centred(NOISE[:, :3]), np.c_[LINE, NOISE[:, :15]], NOISE, NOISE[:, :0]],
    ids=["paired", "no intercept", "centred", "nearly saturated", "saturated", "nothing fitted"],
)
def test_unusual_models_are_accepted_in_both_forms(exog):
    hat = hat_of(exog)
    for design in (Design.from_hat(hat), Design.from_q(np.eye(20) - hat)):
        assert design.df_resid == 20 - exog.shape[1]
        assert_allclose(design.leverage, hat.diagonal(), atol=1e-9)


@pytest.mark.parametrize(
    "route",
    [
        Design.from_exog,
        lambda m: residnorm.diagnose(NOISE[0], design=m),
        lambda m: residnorm.anscombe_glynn(NOISE[0], design=m.tolist()),
        lambda m: residnorm.box_cox(np.exp(NOISE[0]), design=m.round(5)),
        lambda m: pd.DataFrame(NOISE)[::-1].normality.summary(design=pd.DataFrame(m)),
        lambda m: residnorm.null_distribution("kurtosis", design=m.astype(np.float32)),
        lambda m: residnorm.power({"t": stats.t(5)}, design=m),
    ],
)
def test_q_is_not_taken_for_regressors(route):
    for exog in (LINE, NOISE[:, :3]):
        with pytest.raises(residnorm.InputError, match=r"use Design\.from_q"):
            route(np.eye(20) - hat_of(exog))


@pytest.mark.parametrize("exog", [LINE, np.vander(np.arange(1990.0, 2010), 2), NOISE[:, :3]])
def test_a_hat_matrix_in_place_of_regressors_gives_their_results(exog):
    expected = residnorm.anscombe_glynn(NOISE[0], design=exog)
    for design in (hat_of(exog), Design.from_exog(hat_of(exog))):
        found = residnorm.anscombe_glynn(NOISE[0], design=design)
        assert found.zscore == pytest.approx(expected.zscore)
        assert residnorm.diagnose(NOISE[0], design=design).design.df_resid == 20 - exog.shape[1]


def test_square_regressors_are_still_regressors():
    assert Design.from_exog(np.eye(20)).df_resid == 0
    assert Design.from_exog(np.c_[PAIRS, PAIRS]).df_resid == 10
    assert Design.from_exog(PAIRS @ PAIRS.T).df_resid == 10


def test_a_labelled_hat_matrix_aligns_the_response():
    labels = list("abcdefghijklmnopqrst")
    design = Design.from_hat(pd.DataFrame(hat_of(LINE), labels, labels))
    residuals = design.residuals(pd.Series(NOISE[0], labels)[::-1])
    assert_allclose(residuals[labels], sm.OLS(NOISE[0], LINE).fit().resid)


def test_limits_are_enforced_before_allocating(rng):
    for request, message in [
        (Design.sample(10**6).q, "10,000"),
        (lambda: Design.from_q(np.broadcast_to(0.0, (10**6, 10**6))), "10,000"),
        (lambda: Design.from_exog(rng.normal(size=(1001, 2))).b2_moments(4), "1,000"),
        (lambda: residnorm.diagnose([1, 2, 4], n_resamples=10**9), "10,000,000"),
    ]:
        with pytest.raises(residnorm.LimitError, match=message):
            request()
