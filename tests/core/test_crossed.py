"""Several absorbed factors against dense dummies."""

import pickle

import numpy as np
import pytest
from conftest import dummies
from numpy.testing import assert_allclose, assert_array_equal

from residnorm._base.errors import LimitError
from residnorm._core.design import crossed, dense_sums, linear, normal_equations
from residnorm._core.design.linear import Linear, absorbing
from residnorm._core.design.moments import moments_from_sums
from residnorm._core.design.sample import PlainSample
from residnorm._core.design.two_way import TwoWay


def workers_and_firms(rng, workers=150, firms=40, moving=0.15):
    worker = np.repeat(np.arange(workers), rng.integers(1, 7, workers))
    firm = rng.integers(0, firms, workers)[worker]
    moved = rng.random(len(worker)) < moving
    return [worker, np.where(moved, rng.integers(0, firms, len(worker)), firm)]


def age_period_cohort(rng):
    person, period = rng.integers(0, 90, 400), rng.integers(0, 12, 400)
    return [person, period, period - person % 9 + 9]


def nested(rng):
    worker, firm = workers_and_firms(rng)
    return [worker, firm, firm // 4, worker // 10]


FACTORS = {
    "connected": lambda rng: workers_and_firms(rng, moving=0.7),
    "disconnected": lambda rng: workers_and_firms(rng, moving=0.04),
    "nobody moves": lambda rng: workers_and_firms(rng, moving=0),
    "chain": lambda rng: [np.arange(400) // 4, (np.arange(400) + 2) // 4],
    "singletons": lambda rng: [rng.integers(0, k, 300) for k in (130, 90, 60)],
    "age, period, cohort": age_period_cohort,
    "nested": nested,
}


@pytest.fixture(params=["dense", "iterative", "factorized"])
def solver(request, monkeypatch):
    if request.param != "dense":
        monkeypatch.setattr(crossed, "_DENSE_LEVELS", 0)
    if request.param == "factorized":
        monkeypatch.setattr(normal_equations, "_FEW_STEPS", 6)
    else:
        monkeypatch.setattr(normal_equations, "_QUICK_TO_FACTORIZE", 0)
    return request.param


def dense_q(columns):
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    basis = left[:, singular > 1e-9]
    return np.eye(len(columns)) - basis @ basis.T


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", FACTORS)
def test_factors_agree_with_dummies(name, weighted, solver, rng):
    factors = FACTORS[name](rng)
    n = len(factors[0])
    scale = np.exp(rng.normal(size=(n, 1)) * weighted)
    # The second regressor is explained by the factors, and the third fits one row exactly.
    exog = np.c_[rng.normal(size=n), np.sin(factors[0]) + np.cos(factors[1]), np.arange(n) == 7]
    columns = np.c_[exog, *map(dummies, factors)] * scale
    design, q = (
        absorbing(exog * scale, factors, scale[:, 0] if weighted else None),
        dense_q(columns),
    )
    assert design.df_resid == round(np.trace(q))
    y = rng.normal(size=(3, n))
    assert_allclose(design.project(y), y @ q, atol=1e-8)
    assert_array_equal(design.tested, np.diag(q) > 1e-11)
    if design.notes:
        assert solver != "dense"
        # The estimate's standard error is at most 1 / sqrt(4 × probes).
        assert_allclose(design.leverage, 1 - np.diag(q), atol=5 / np.sqrt(4 * 64))
    else:
        assert_allclose(design.leverage, 1 - np.diag(q), atol=1e-9)

    rows, more = rng.random(n) < 0.8, np.c_[rng.normal(size=(n, 2)), columns[:, [0, -1]]]
    part, wider = design.subset(rows), pickle.loads(pickle.dumps(design)).with_columns(more)
    for changed, expected in (part, dense_q(columns[rows])), (wider, dense_q(np.c_[columns, more])):
        assert changed.df_resid == round(np.trace(expected))
        some = y[:, : len(expected)]
        assert_allclose(changed.project(some), some @ expected, atol=1e-8)


@pytest.mark.parametrize("design", [PlainSample(12), TwoWay(3, 4), Linear(np.eye(12, 2))])
def test_every_design_takes_more_columns(design, rng):
    columns = rng.normal(size=(12, 2))
    expected = dense_q(np.c_[np.eye(12) - design.q(), columns])
    assert_allclose(design.with_columns(columns).q(), expected, atol=1e-12)


@pytest.mark.parametrize("estimated", [False, True])
def test_moments_from_near_pairs_are_near_the_exact_ones(estimated, rng, monkeypatch):
    factors = workers_and_firms(rng, 400, 25, 0.4)
    factors[0][:120] = 0  # a group large enough to be cut into pieces
    exog = rng.normal(size=(len(factors[0]), 2))
    whole = absorbing(exog, factors)
    exact = moments_from_sums(dense_sums.sums(whole.q(), 3), whole.n, whole.df_resid)
    monkeypatch.setattr(linear, "_BUDGETS", ())
    for name in ("_BEARABLE", "_WRITTEN_OUT"):
        monkeypatch.setattr(linear, name, 0)
    if estimated:
        monkeypatch.setattr(crossed, "_DENSE_LEVELS", 0)
    found = absorbing(exog, factors).b2_moments()
    assert not found.exact
    assert abs(found.mean - exact.mean) < (0.01 if estimated else 1e-9) * exact.variance**0.5
    assert abs(found.variance / exact.variance - 1) < found.error_bound < 0.05
    assert_allclose(found.sqrt_beta1, exact.sqrt_beta1, rtol=0.02)


def test_too_much_hidden_redundancy_is_refused(rng, monkeypatch):
    monkeypatch.setattr(crossed, "_DENSE_LEVELS", 0)
    monkeypatch.setattr("residnorm._base.limits.HIDDEN_REDUNDANCY", 0)
    with pytest.raises(LimitError, match="three or more factors"):
        absorbing(np.empty((400, 0)), age_period_cohort(rng))


def test_weights_too_unequal_for_the_iteration_are_refused():
    rows = np.arange(4400)
    with pytest.raises(LimitError, match="largest weight over the smallest"):
        absorbing(np.empty((4400, 0)), [rows // 4, (rows + 2) // 4], np.geomspace(1, 1e6, 4400))


def test_a_large_shuffled_panel_agrees_with_the_table_it_fills(rng):
    cells, y = rng.permutation(140_000), rng.normal(size=(2, 140_000))
    design = absorbing(np.empty((140_000, 0)), np.divmod(cells, 4))
    assert_allclose(design.project(y), TwoWay(35_000, 4, cells).project(y), atol=1e-10)
    assert_allclose(design.grouping.sums(y), y[:, np.argsort(cells)].reshape(2, -1, 4).sum(axis=2))
