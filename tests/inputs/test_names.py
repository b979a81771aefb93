"""Columns under unusual labels and dtypes, and tests under the names that other software uses."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import residnorm
from residnorm import InputError

QUICK = {"n_resamples": 19}


@pytest.mark.parametrize(
    "labels",
    [
        pd.interval_range(0, 3),
        pd.IntervalIndex.from_tuples([(0, 5), (1, 6), (2, 7)]),
        pd.CategoricalIndex(pd.interval_range(0, 3)),
        pd.Index([pd.Interval(0, 1), "b", 2]),
        pd.date_range("2020", periods=3),
        pd.period_range("2020", periods=3, freq="M"),
        pd.to_timedelta([1, 2, 3], "D"),
        pd.Index([0.5, 1.5, 2.5]),
        pd.Index([7, 8, 9], dtype="Int64"),
        pd.Index([frozenset("a"), frozenset("b"), frozenset("c")]),
    ],
    ids=lambda labels: type(labels[0]).__name__,
)
def test_a_column_is_found_by_any_label(regression, labels):
    named = regression[["y", "g", "w"]]
    frame, (y, g, w) = named.set_axis(labels, axis=1), labels
    for call in (
        lambda f, y, g, w: f.normality.diagnose(y, absorb=g, weights=w, **QUICK),
        lambda f, y, g, w: f.normality.multisample(y, by=g, **QUICK),
        lambda f, y, g, w: f[y].normality.diagnose(**QUICK),
    ):
        assert_frame_equal(call(frame, y, g, w).table, call(named, "y", "g", "w").table)
    expected = named.normality.summary(by="g").pvalue.tolist()
    assert frame.normality.summary(by=g).pvalue.tolist() == expected
    assert frame.normality.summary([y, w], by=[g]).pvalue.tolist() == expected
    assert frame[y].normality.summary().index.tolist() == [y]


@pytest.mark.parametrize("values", [np.arange(60) % 7, (np.arange(60) % 7).astype(str)])
def test_an_arrow_dictionary_is_a_category(regression, values):
    arrow = pytest.importorskip("pyarrow")
    coded = pd.arrays.ArrowExtensionArray(arrow.array(values).dictionary_encode())
    frame = regression[["y"]].assign(code=coded)
    assert frame.normality.summary().index.tolist() == ["y"]
    with pytest.raises(InputError, match="'code' has dtype dictionary"):
        frame.normality.diagnose("code")
    expected = frame.assign(code=values).normality.summary(by="code")
    assert frame.normality.summary(by="code").pvalue.tolist() == expected.pvalue.tolist()


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("AD", "anderson_darling"),
        ("ad.test", "anderson_darling"),
        ("ks", "lilliefors"),
        ("Kolmogorov-Smirnov", "lilliefors"),
        ("ryan_joiner", "shapiro_francia"),
        ("normaltest", "dagostino_pearson"),
        ("JB", "jarque_bera"),
        ("Shapiro-Wilk", "shapiro_wilk"),
    ],
)
def test_another_name_for_a_test_points_to_ours(regression, name, meant):
    with pytest.raises(InputError) as error:
        residnorm.diagnose(regression.y, tests=name)
    assert re.search(r"Did you mean '(\w+)'", str(error.value))[1] == meant
    assert meant in residnorm.diagnose(regression.y, tests=meant).table.index


def test_calls_with_fixed_tests_accept_the_option(regression):
    accessor = regression.normality
    assert_frame_equal(accessor.summary(tests="lilliefors"), accessor.summary())
    joint = {"by": "g", "approach": "wilk_shapiro", **QUICK}
    given = accessor.multisample("y", tests="lilliefors", **joint)
    assert_frame_equal(given.table, accessor.multisample("y", **joint).table)
