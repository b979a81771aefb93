"""Simulated and tabulated null distributions hold their level."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, assert_level, dummies, normal
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import residnorm
from residnorm import Design
from residnorm._base.streams import Purpose, stream
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls import draws, table_file
from residnorm._core.nulls.simulated import SimulatedNull
from residnorm._core.nulls.tabulated import TabulatedNull

DESIGNS = {
    "ordinary": lambda rng: np.c_[np.ones(50), rng.normal(size=(50, 3))],
    "paired": lambda rng: dummies(np.arange(40) // 2),
    "unbalanced": lambda rng: dummies(np.repeat(range(7), [2, 2, 2, 3, 3, 8, 25])),
    "singletons": lambda rng: dummies(np.repeat(range(12), [1] * 8 + [2, 5, 9, 14])),
    "high leverage": lambda rng: np.c_[np.ones(40), rng.standard_cauchy((40, 5))],
    "no intercept": lambda rng: rng.exponential(size=(35, 2)),
    "half rank": lambda rng: rng.normal(size=(44, 21)),
}


def assert_rates(result, trials, null_draws):
    for (*_, alpha, test), rate in result.power.dropna().items():
        margin = 4 * np.sqrt(alpha * (1 - alpha) * (1 / trials + 1 / null_draws))
        assert rate <= alpha + margin, (alpha, test)
        assert test == "pearson_chi2" or rate >= alpha - margin, (alpha, test)


@pytest.mark.parametrize("name", DESIGNS)
def test_level_on_designs(name, rng):
    result = residnorm.power(
        {"normal": normal},
        design=DESIGNS[name](rng),
        tests="all",
        n_trials=20_000,
        n_resamples=19_999,
    )
    assert_rates(result, 20_000, 19_999)
    assert len(result) == 26 + 1
    untestable = result.index[result.power.isna()].get_level_values("test")
    assert list(untestable) == (["skewness"] if name == "paired" else [])


@pytest.mark.parametrize("n", [3, 4, 7, 10, 25, 51, 66, 77, 150, 611])
def test_level_of_the_tables(n):
    trials = min(20_000, 3_000_000 // n)
    result = residnorm.power(
        {"normal": normal}, n=n, tests="all", alpha=[0.01, 0.05], n_trials=trials
    )
    assert_rates(result, trials, 150_000)
    tested = result.power.dropna().index.get_level_values("test").unique().drop("verdict")
    least = residnorm.available_tests().least_n
    assert set(tested) == set(least.index[least <= n])


@pytest.mark.parametrize("name", [t.name for t in registry.SETS["all"]])
def test_scaling_predicts_the_last_row_from_the_one_before(name, monkeypatch):
    test, table = registry.TESTS[name], table_file.load(name)
    levels = np.array([0.025, 0.25, 0.75, 0.975])
    n = int(table.sizes[-1])
    actual = TabulatedNull(n).quantiles(test, levels)
    if test.most_n == n:  # nothing lies past this table, so its rows are interpolated instead
        n, kept = int(table.sizes[-2]), np.arange(len(table.sizes)) != len(table.sizes) - 2
        actual = TabulatedNull(n).quantiles(test, levels)
    else:
        kept = slice(-1)
    monkeypatch.setattr(table_file, "load", lambda _: table_file.Table(*(f[kept] for f in table)))
    predicted = 1 - TabulatedNull(n).tail(test, actual, 1).value
    margin = 4 * np.sqrt(levels * (1 - levels) * (1 / table.draws[-1] + 1 / table.draws[-2]))
    # The lower tail of a one-sided statistic decides nothing.
    used = {"upper": levels > 0.5, "lower": levels < 0.5, "both": abs(levels - 0.5) > 0.4}[
        test.tail
    ]
    assert (abs(predicted - levels) < margin)[used].all()


def test_tables_are_small_and_hold_no_pickles():
    path = ROOT / "residnorm" / "_core" / "nulls" / table_file.FILE_NAME
    assert path.stat().st_size < 2_000_000
    with np.load(path, allow_pickle=False) as arrays:
        assert all(arrays[key].dtype.kind in "if" for key in arrays)
        assert all(np.isfinite(arrays[key]).all() for key in arrays if key.endswith("offsets"))


def test_the_table_for_three_values_matches_the_exact_law():
    w = np.linspace(0.751, 0.999, 50)
    exact = 6 / np.pi * (np.arcsin(np.sqrt(w)) - np.pi / 3)
    assert_allclose(residnorm.null_distribution("shapiro_wilk", n=3).pvalue(w), exact, atol=0.002)


@pytest.mark.parametrize("method", ["auto", "simulated"])
def test_tails_go_on_smoothly_and_stay_above_the_truth(method, rng):
    null = residnorm.null_distribution("x_apd", n=200, method=method)
    x = np.linspace(25, 300, 200)
    pvalues = null.pvalue(x)
    assert (np.diff(pvalues[x > 35]) < 0).all()
    assert pvalues[-1] < 0.05 / 10**6  # enough for Holm's adjustment over a million groups
    # X_APD is χ² with 2 degrees of freedom to high accuracy.
    assert (pvalues > stats.chi2.sf(x, 2)).all()
    assert_allclose(null.pvalue(null.ppf(1 - 1e-7)), 1e-7, rtol=1e-5)
    report = residnorm.diagnose(rng.lognormal(size=200), method=method)
    assert report.method.endswith("tail extended")
    assert report.table.method["shapiro_wilk"] == report.method


def test_simulated_pvalues_count_draws_and_ties():
    null = SimulatedNull({"x_apd": np.arange(1.0, 20), "skewness": np.arange(-9.0, 10)}, 10)
    upper = null.pvalue(registry.TESTS["x_apd"], np.array([0, 17 + 1e-13, 17.5, 50]))
    assert_allclose(upper.value, [1, 4 / 20, 3 / 20, 1 / 20])
    both = null.pvalue(registry.TESTS["skewness"], np.array([-8.5, 0, 7.5]))
    assert_allclose(both.value, [4 / 20, 1, 6 / 20])


def test_the_verdict_ranks_the_data_with_the_draws(rng):
    statistics = registry.compute(Batch(rng.normal(size=(60, 12))), registry.VERDICT)
    pvalues = []
    for test in registry.VERDICT:
        lower = stats.rankdata(statistics[test.name]) / 60
        pvalues.append(test.pvalue(lower, 61 / 60 - lower))
    smallest = np.min(pvalues, axis=0).round(12)
    for row in range(60):
        null = SimulatedNull({name: np.delete(v, row) for name, v in statistics.items()}, 12)
        verdict = null.verdict({name: v[[row]] for name, v in statistics.items()})
        assert_allclose(verdict.value, np.mean(smallest <= smallest[row]))


def test_tables_serve_only_designs_that_pass_for_plain(rng):
    y = rng.normal(size=1000)
    pairs = dummies(np.minimum(np.arange(1000) // 2, 15))
    for design, options, method in [
        (rng.normal(size=(1000, 20)), {}, "table"),
        (rng.normal(size=(1000, 20)), {"method": "simulated"}, "simulated"),
        (rng.normal(size=(1000, 21)), {}, "simulated"),
        (pairs, {}, "simulated"),
    ]:
        report = residnorm.diagnose(y, design=design, tests="core", n_resamples=99, **options)
        assert set(report.table.method) == {method}


def test_results_do_not_depend_on_threads_or_on_the_tests_asked_for(rng, monkeypatch):
    y, x = rng.normal(size=300), rng.normal(size=(300, 9))
    reports = []
    for threads, tests in [("1", "core"), ("3", "all")]:
        monkeypatch.setenv("RESIDNORM_THREADS", threads)
        reports.append(residnorm.diagnose(y, design=x, tests=tests, n_resamples=2999))
    assert reports[0].pvalue == reports[1].pvalue
    pd.testing.assert_frame_equal(reports[0].table, reports[1].table.loc[reports[0].table.index])


def test_rng_follows_spec_7(rng):
    y = rng.normal(size=20)

    def pvalues(**options):
        return residnorm.diagnose(y, method="simulated", n_resamples=999, **options).table.pvalue

    assert_array_equal(pvalues(), pvalues(rng=0))
    assert_array_equal(pvalues(rng=5), pvalues(rng=np.random.default_rng(5)))
    for seed in (None, rng):
        assert not pvalues(rng=seed).equals(pvalues(rng=seed))


def test_the_stream_is_private():
    y = np.random.default_rng(0).standard_normal(20)
    report = residnorm.diagnose(y, method="simulated", tests="core")
    drawn = draws.simulate_statistics(ErrorModel(PlainSample(20)), registry.CORE, 9999, 0, False)
    assert abs(drawn["skewness"] - report.table.statistic["skewness"]).min() > 1e-9


def test_no_generator_spawned_from_the_seed_replays_a_stream():
    """Users make their data from a seed's children, with any bit generator."""
    root = np.random.SeedSequence(0)
    children = root.spawn(max(Purpose) + 1)
    family = [root, *children, *(block for child in children for block in child.spawn(2))]
    own = [stream(0, purpose, *block) for purpose in Purpose for block in [(), (0,), (1,)]]
    kind = type(own[0].bit_generator)
    theirs = {np.random.Generator(kind(sequence)).random() for sequence in family}
    assert theirs.isdisjoint(generator.random() for generator in own)


def test_a_design_reuses_its_null_within_a_bounded_cache(rng, monkeypatch):
    calls, simulate = [], draws.simulate_statistics
    monkeypatch.setattr(draws, "simulate_statistics", lambda *a: calls.append(a) or simulate(*a))
    design = Design.two_way(4, 5)
    for seed in (0, 0, 1, 0, 2, 3, 4, 0):
        residnorm.diagnose(rng.normal(size=20), design=design, n_resamples=99, rng=seed)
    assert len(calls) == 6


def test_simulation_runs_in_bounded_memory(rng, monkeypatch):
    monkeypatch.setenv("RESIDNORM_THREADS", "1")
    y = rng.normal(size=2000)
    tracemalloc.start()
    residnorm.diagnose(y, method="simulated", tests="core")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 9999 * y.nbytes / 4


def test_progress_can_be_forced_or_silenced(rng, capsys, monkeypatch):
    monkeypatch.setattr("residnorm._base.parallel.QUIET_SECONDS", 0)
    for progress, shown in [(None, False), (True, True), (False, False)]:
        residnorm.diagnose(rng.normal(size=99), method="simulated", tests="core", progress=progress)
        assert ("Simulating" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(("n", "unit"), [(1000, 0.5), (1000, 1), (12, 1)])
def test_resolution_restores_the_level(n, unit, rng):
    frame = pd.DataFrame(np.round((rng.normal(size=(n, 2000)) + rng.random(2000)) / unit) * unit)
    as_given = frame.normality.test(tests="shapiro_wilk").pvalue_classical
    assert (as_given <= 0.05).mean() > 0.2
    assert_level(frame.normality.summary(resolution=unit).pvalue.dropna())


def test_the_tables_serve_a_size_too_large_to_hold():
    n = 10**12
    upper = residnorm.null_distribution("skewness", n=n).ppf(0.975)
    assert abs(upper / np.sqrt(6 / n) - 1.96) < 1e-3
