"""Early stopping and the large-sample distribution change the cost of a null, not its level."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import assert_level
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import residnorm
from residnorm import Design
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.knots import KnotBatch, Knots, spaced_ranks
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.fitted_variances import FittedVariances
from residnorm._core.design.linear import absorbing, one_way
from residnorm._core.design.sample import PlainSample
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._core.design.two_way import TwoWay
from residnorm._core.nulls import draws
from residnorm._core.nulls.choice import NullSettings, null_for
from residnorm._core.nulls.large_sample import LargeSample
from residnorm._core.nulls.simulated import SimulatedNull

DEFAULT = NullSettings(progress=False)


def units(sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


@pytest.fixture
def drawn(monkeypatch):
    """The sizes of the blocks of real draws."""
    sizes, draw = [], ErrorModel.draw_unordered
    monkeypatch.setattr(
        ErrorModel, "draw_unordered", lambda e, rng, size: sizes.append(size) or draw(e, rng, size)
    )
    return sizes


def test_only_close_calls_get_every_draw(rng, drawn):
    errors = ErrorModel(one_way(np.arange(1100) // 4))
    statistics = registry.compute(Batch(errors.draw(rng, 2000)), registry.VERDICT)
    skewed = Batch(errors.residuals(rng.lognormal(size=(1, 1100))))
    clear = {name: np.median(values, keepdims=True) for name, values in statistics.items()}
    assert null_for(errors, [], DEFAULT).verdict(clear).value > 0.5
    assert (
        null_for(errors, [], DEFAULT).verdict(registry.compute(skewed, registry.CORE)).value < 1e-8
    )
    assert 999 <= sum(drawn) < 1500

    pvalues = null_for(errors, [], DEFAULT).verdict(statistics).value
    assert sum(drawn) == 9999
    full = null_for(errors, [], NullSettings(n_resamples=9999)).verdict(statistics).value
    assert_array_equal(pvalues[full <= 0.1], full[full <= 0.1])
    assert_level(pvalues, null_draws=9999)
    for row in pvalues.argmax(), np.abs(pvalues - 0.05).argmin():
        alone = {name: values[[row]] for name, values in statistics.items()}
        assert null_for(errors, [], DEFAULT).verdict(alone).value == pvalues[row]


@pytest.mark.parametrize("n", [1000, 6000])
def test_an_explicit_number_of_draws_is_made(n, rng, drawn):
    design = Design.one_way(np.arange(n) // 4)
    report = residnorm.diagnose(rng.normal(size=n), design=design, n_resamples=1203)
    assert (sum(drawn), report.method) == (1203, "simulated")


def test_the_verdict_computes_no_medcouple(rng, monkeypatch):
    monkeypatch.setattr("residnorm._core.battery.robust.medcouples", None)
    report = residnorm.diagnose(rng.normal(size=90), design=Design.two_way(9, 10))
    assert 0 < report.pvalue <= 1
    with pytest.raises(TypeError, match="not callable"):
        _ = report.table


@pytest.mark.parametrize("n", [5001, 1_000_000])
def test_knots_give_the_statistics_of_the_whole_sample(n, rng):
    def quantile(scores):
        return scores + 0.01 * scores**3

    tests = [t for t in registry.SETS["all"] if t.applies(n) and not t.needs_every_rank]
    if n > 10_000:
        tests = [test for test in tests if test.cost == 1]
    ordered = np.sort(quantile(rng.normal(size=(2, n))))
    knots = Knots(n, spaced_ranks(n), quantile)
    found = registry.compute(KnotBatch(ordered[:, knots.ranks], knots), tests)
    gaps = rng.standard_gamma(
        np.diff(knots.ranks, prepend=-1, append=n), (300, len(knots.ranks) + 1)
    )
    others = quantile(special.ndtri(gaps.cumsum(axis=1)[:, :-1] / gaps.sum(axis=1)[:, None]))
    spread = registry.compute(KnotBatch(others, knots), tests)
    for name, exact in registry.compute(Batch(ordered), tests).items():
        # Noise of a third of its standard deviation is a tenth of a statistic's variance.
        assert np.abs(found[name] - exact).max() < spread[name].std() / 3, name


LARGE = {
    "pairs": lambda rng, n: one_way(np.arange(n) // 2),
    "very unequal": lambda rng, n: one_way(units([1] * 50 + [2] * (n // 4) + [n // 40] * 20)),
    "periods": lambda rng, n: absorbing(
        rng.normal(size=(n, 2)), [np.arange(n) // 3, rng.integers(0, 9, n)]
    ),
    "weights": lambda rng, n: absorbing(
        np.empty((n, 0)), [np.arange(n) // 3], rng.lognormal(size=n)
    ),
    "table": lambda rng, n: TwoWay(3, n // 3),
}


@pytest.mark.parametrize("name", LARGE)
def test_large_sample_draws_have_the_exact_moments_of_b2(name, rng):
    projection, size = LARGE[name](rng, 100_000), 10_000
    b2 = LargeSample(projection, spaced_ranks(projection.n)).draw(rng, size).kurtosis
    exact = projection.b2_moments()
    assert abs(b2.mean() - exact.mean) < 4 * math.sqrt(exact.variance / size)
    assert abs(b2.var() / exact.variance - 1) < 4 * math.sqrt(2 / size)


@pytest.mark.parametrize("name", ["pairs", "very unequal"])
def test_level_of_the_large_sample_distribution(name, rng, drawn):
    errors, tests = ErrorModel(LARGE[name](rng, 5200)), registry.SETS["omnibus"]
    batch, null = Batch(errors.draw(rng, 400)), null_for(errors, tests, DEFAULT)
    statistics = registry.compute(batch, tests)
    results = dict(zip(tests, null.pvalues(tests, statistics), strict=True))
    if name == "pairs":
        assert np.isnan(results.pop(registry.TESTS["skewness"]).value).all()
    for result in (null.verdict(statistics), *results.values()):
        assert_level(result.value, null_draws=9999)
        assert_level(result.value, alpha=0.5, null_draws=999)
    assert not drawn


def test_a_large_report_says_that_it_is_approximate(rng, monkeypatch):
    frame = pd.DataFrame({"y": rng.standard_t(4, 6000), "unit": np.arange(6000) // 4})
    reports = []
    for threads in "13":
        monkeypatch.setenv("RESIDNORM_THREADS", threads)
        reports.append(frame.normality.diagnose("y", absorb="unit", tests=["core", "lilliefors"]))
    report = pickle.loads(pickle.dumps(reports[0]))
    assert report.pvalue == reports[1].pvalue < 0.05 / 20_000
    assert report.method == "simulated, tail extended, approximate"
    assert list(report.table.method.str.contains("approximate")) == [True] * 4 + [False]


def test_which_errors_have_a_large_sample_distribution(rng):
    n, unit = 6000, np.arange(6000) // 4
    panel, nothing = one_way(unit), np.empty((n, 0))
    for errors, expected in [
        (ErrorModel(panel), True),
        (FittedVariances(panel, absorbing(rng.normal(size=(n, 1)), [])), True),
        (FittedVariances(panel, absorbing(nothing, [unit % 100])), True),
        (FittedVariances(panel, absorbing(nothing, [unit % 300])), False),
        (SeparateVariances(unit), False),
        (ErrorModel(one_way(unit[:4000])), False),
        (ErrorModel(absorbing(nothing, [unit, rng.permutation(unit)])), False),
    ]:
        assert DEFAULT.uses_large_sample(errors) == expected
    assert not NullSettings(method="simulated").uses_large_sample(ErrorModel(panel))


def test_runs_extend_one_another():
    errors, simulation = ErrorModel(PlainSample(700)), draws.Simulation(3, 1500)
    simulation.null(errors, registry.CORE[:2], 199, False)
    pieces = simulation.null(errors, registry.CORE, 1500, False).draws
    for name, whole in draws.simulate_statistics(errors, registry.CORE, 1500, 3, False).items():
        assert_allclose(pieces[name], whole, rtol=1e-13)


@pytest.mark.parametrize("length", [199, 999])
def test_a_rejection_settled_by_a_short_run_is_an_upper_bound(length, rng):
    # Each statistic's classical curve stands for its true tail, which no simulation reaches.
    n, levels = 2000, np.geomspace(1e-30, 1e-5, 51)
    for test, deviate in [
        (registry.TESTS["x_apd"], lambda z: -2 * special.log_ndtr(-z)),
        (registry.TESTS["shapiro_wilk"], lambda z: 1 - np.exp(-7.1 + 0.37 * z)),
    ]:
        values, smaller = deviate(-special.ndtri(levels)), np.zeros(len(levels))
        for _ in range(200):
            null = SimulatedNull({test.name: deviate(rng.normal(size=length))}, n)
            bound = null.pvalue(test, values).value
            smaller += (bound < 1e-16) & (np.sqrt(bound) < levels)
        assert not smaller.any()
