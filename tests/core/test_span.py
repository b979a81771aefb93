"""Designs that extend or reweight a basis give what a new factorization would."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from residnorm._core.battery import registry
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.fitted_variances import FittedVariances
from residnorm._core.design.linear import Linear, absorbing, one_way
from residnorm._core.design.sample import PlainSample
from residnorm._core.design.span import Span
from residnorm._core.nulls.draws import simulate_statistics
from residnorm._diagnosis.extension import Extension, widened


def test_a_reweighted_span_is_weighted_least_squares(rng):
    x, y, scale = rng.normal(size=(60, 3)), rng.normal(size=60), rng.lognormal(0, 2, 60)
    own = np.c_[np.ones(60), x[:, 0], np.eye(60)[0]]
    # The constant and the line are repeats, and one column is nearly so.
    added = np.array([np.ones(60), x[:, 0], x[:, 1], x[:, 1] + 1e-3 * x[:, 2]])
    span = widened(Span([Linear(own).basis]), added).reweighted(scale)
    exog = np.c_[own, x[:, 1:]]
    fit = sm.WLS(y, exog, scale**2).fit()
    assert span.df_resid == fit.df_resid
    assert_allclose(span.project((y * scale)[None])[0], fit.wresid, atol=1e-7)
    direct = Linear(exog * scale[:, None])
    assert_allclose(span.leverage, direct.leverage, atol=1e-7)
    assert list(np.flatnonzero(~span.tested)) == [0]
    assert span.b2_moments().variance == pytest.approx(direct.b2_moments().variance)


def test_weights_that_would_lose_the_digits_are_declined(rng):
    first = np.arange(40) < 20
    span = Span([Linear(np.c_[first, ~first] * 1.0).basis])
    assert span.reweighted(np.where(first, 1e-6, 1)) is None


@pytest.mark.parametrize("absorbs", [False, True])
def test_further_columns_in_blocks_give_the_coefficients_of_a_refit(absorbs, rng):
    n = 45_000
    x, group = rng.normal(size=n), np.arange(n) % 3
    y, dummies = 0.02 * x**2 + np.exp(x / 3) * rng.normal(size=n), np.eye(3)[group]
    design = absorbing(x[:, None], [group]) if absorbs else Linear(np.c_[x, dummies])
    columns = np.array([x**2, x, x**3])
    extension = Extension(design, lambda rows: columns[:, rows], design.project(y[None])[0])
    fit = sm.OLS(y, np.c_[x**2, x**3, x, dummies]).fit(cov_type="HC3")
    assert_allclose(extension.coefficients, [fit.params[0], 0, fit.params[1]], atol=1e-12)
    wald = fit.wald_test(np.eye(6)[:2], scalar=True, use_f=True)
    assert extension.sandwich_neg_log_p(1, False) == pytest.approx(-np.log(wald.pvalue), rel=1e-3)


def test_undoing_a_fitted_spread_gives_the_statistics_of_a_plain_sample(monkeypatch):
    n, draws = 2500, 800
    errors = FittedVariances(PlainSample(n), one_way(np.arange(n) % 50))
    plain = simulate_statistics(ErrorModel(PlainSample(n)), registry.CORE, draws, 1, False)

    def largest_shift():
        found = simulate_statistics(errors, registry.CORE, draws, 1, False)
        return max(abs(np.mean(found[name] - v)) / v.std() for name, v in plain.items())

    assert errors.follows_projection
    assert largest_shift() < 0.1
    monkeypatch.setattr(errors, "_undone", lambda scaled, leverage: scaled)
    assert largest_shift() > 0.2


@pytest.mark.parametrize("far", [1.0, 1e3, 1e7])
def test_dropping_rows_gives_the_design_of_the_others(rng, far):
    exog = np.column_stack([np.ones(60), rng.normal(size=(60, 2)), np.eye(60)[:, 1]])
    exog[0, 1] *= far
    for dropped in ([0, 5], [1, 5]):
        kept = ~np.isin(np.arange(60), dropped)
        hat = exog[kept] @ np.linalg.pinv(exog[kept])
        design = Linear(exog).subset(kept)
        assert design.df_resid == 58 - np.linalg.matrix_rank(exog[kept])
        assert_allclose(design.project(np.eye(58)), np.eye(58) - hat, atol=1e-7)
