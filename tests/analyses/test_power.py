"""Power against the published studies, and the verdict against its rivals."""

import numpy as np
import pytest
from conftest import normal, reference
from numpy.testing import assert_allclose
from scipy import stats

import residnorm

STUDY = "domanski_szczepocki_2020"


def test_the_2020_study_is_reproduced():
    expected = reference("power").query("reproducible and n in (10, 50)")
    result = residnorm.power(STUDY, n=[10, 50], tests=expected.test.unique(), n_trials=4000)
    names = expected.alternative.str.replace(" ", ", ")
    ours = result.power.droplevel("alpha")[list(zip(names, expected.n, expected.test, strict=True))]
    theirs = expected.recomputed.to_numpy() / 100
    assert (abs(ours - theirs) <= margin(ours, theirs, 4000, 20_000)).all()


def margin(ours, theirs, our_trials, their_trials):
    """Four standard errors: of both trial counts, and of critical values from 100,000 draws."""
    p = np.clip((ours + theirs) / 2, 0.005, 0.995)
    slope = stats.norm.pdf(stats.norm.ppf(p)) / stats.norm.pdf(1.645)
    critical = slope**2 * 0.05 * 0.95 * 2 / 100_000
    return 4 * np.sqrt(p * (1 - p) * (1 / our_trials + 1 / their_trials) + critical)


def test_dagostino_table_3_is_reproduced():
    theirs = reference("dagostino_table_3", index_col=0).power / 100
    result = residnorm.power("dagostino_1971", n=50, tests="dagostino_d", alpha=0.1, n_trials=2000)
    ours = result.power.xs("dagostino_d", level="test").droplevel(["n", "alpha"])
    assert list(ours.index[abs(ours - theirs) > margin(ours, theirs, 2000, 200)]) == []


def test_the_verdict_beats_each_test_on_average_and_is_never_far_behind():
    power = residnorm.power(STUDY, n=[20, 50, 100], n_trials=1500).power.unstack("test")
    verdict = power.pop("verdict")
    assert verdict.mean() > power.mean().max() + 0.01
    # The largest of 45 gaps, each with a standard error of at most 0.013.
    assert (power.max(axis=1) - verdict).max() < 0.12 + 3 * 0.013


def test_layout_and_repeatability():
    both = residnorm.power(
        {"a": normal, "t": stats.t(4)}, n=[9, 30], alpha=[0.01, 0.1], n_trials=500
    )
    assert both.index.names == ["distribution", "n", "alpha", "test"]
    assert len(both) == 2 * 2 * 2 * 15
    assert_allclose(both.stderr, np.sqrt(both.power * (1 - both.power) / 500))
    alone = residnorm.power({"t": stats.t(4)}, n=30, alpha=0.1, n_trials=500)
    assert_allclose(both.loc[alone.index], alone)


def test_a_design_dilutes_the_departure(rng):
    designs = [{"n": 40}, {"design": rng.normal(size=(40, 20))}]
    plain, fitted = (
        residnorm.power({"e": stats.expon()}, tests="core", n_trials=1000, **d) for d in designs
    )
    assert fitted.power.iloc[-1] < plain.power.iloc[-1] - 0.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"distributions": {"a": normal}}, "either n"),
        ({"distributions": [normal], "n": 9}, "map names"),
        ({"distributions": {"a": 3}, "n": 9}, "SciPy distribution"),
        ({"distributions": {"a": lambda rng, size: rng.random(3)}, "n": 9}, "shape"),
        ({"distributions": "dagostino", "n": 9}, "dagostino_1971"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(residnorm.InputError, match=message):
        residnorm.power(**arguments)


@pytest.mark.filterwarnings("error")
def test_the_result_can_be_indexed_in_the_order_given():
    distributions = {"t5": stats.t(5), "expon": stats.expon()}
    result = residnorm.power(distributions, n=[20, 50], tests="core", n_trials=50)
    assert result.loc[("t5", 20)].equals(result.head(5).droplevel([0, 1]))
    assert result.loc[(slice(None), slice(20, 50)), :].equals(result)


@pytest.mark.parametrize(
    ("sampler", "n", "message"),
    [(normal, [[10]], "n must be"), (lambda rng, size: np.full(size, "a"), 10, "'d' must be")],
)
def test_bad_sizes_and_samplers(sampler, n, message):
    with pytest.raises(residnorm.InputError, match=message):
        residnorm.power({"d": sampler}, n=n)
