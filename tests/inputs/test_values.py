"""Awkward values: each kind has one right result."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import residnorm
from residnorm import InputError, NotTestableError, ResidnormError

WHOLE = np.round(np.random.default_rng(3).gamma(4, size=40) * 1000)
NUMBERS = ["statistic", "pvalue", "pvalue_classical"]


def numbers(data, **options):
    return residnorm.diagnose(data, tests="all", **options).table[NUMBERS]


def summary_row(values, **options):
    return pd.DataFrame({"x": values}).normality.summary("x", **options).iloc[0]


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


FORMS = {
    **{
        str(dtype): lambda x, dtype=dtype: pd.Series(x).astype(dtype)
        for dtype in (
            *("int64", "uint16", "float32", "Int64", "Float64", "object"),
            *("double[pyarrow]", "int32[pyarrow]", "Sparse[float]"),
        )
    },
    "Decimal": lambda x: [Decimal(v) for v in x],
    "text": lambda x: [f" {v} " for v in x],
    "string dtype": lambda x: pd.Series(x).astype("string[pyarrow]"),
    "timedelta": lambda x: pd.Series(pd.to_timedelta(x, unit="ms")),
    "Arrow duration": lambda x: pd.Series(pd.to_timedelta(x, unit="s")).astype(
        "duration[s][pyarrow]"
    ),
    "timedelta objects": lambda x: pd.Series(pd.to_timedelta(x, unit="s")).astype(object),
    "read-only": read_only,
    "strided": lambda x: np.repeat(x, 2)[::2],
    "big-endian": lambda x: x.astype(">f8"),
    "tiny": lambda x: x * 1e-150,
    "huge": lambda x: x * 1e150,
    "near the largest float": lambda x: x / x.max() * 1.7e308,
    "shifted": lambda x: x + 1e9,
    "float32 near 1.6e12": lambda x: (1.6e12 + x * 2**17).astype("float32"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_result_of_float64(form):
    data, expected = FORMS[form](WHOLE), numbers(WHOLE)
    assert_allclose(numbers(data), expected, rtol=1e-8)
    assert_allclose(pd.DataFrame({"x": data}).normality.test(tests="all")[NUMBERS], expected, 1e-8)


@pytest.mark.parametrize("wrap", [tuple, iter, pd.Index, pd.DataFrame, lambda x: x[:, None]])
def test_containers(wrap):
    assert_allclose(numbers(wrap(WHOLE)), numbers(WHOLE))


@pytest.mark.parametrize(
    "data",
    [
        np.r_[np.nan, WHOLE, np.nan],
        [None, *WHOLE, pd.NA],
        pd.array([None, *WHOLE, None], "Int64"),
        np.ma.masked_less(np.r_[-1, WHOLE, -1].astype(int), 0),
    ],
)
def test_missing_values_are_left_out_and_counted(data):
    report = residnorm.diagnose(data)
    assert report.pvalue == residnorm.diagnose(WHOLE).pvalue
    assert "2 rows with missing" in report.notes[0]
    assert sorted(report.qq().index) == list(range(1, 41))
    assert summary_row(data)[["n", "n_missing"]].tolist() == [40, 2]
    for call in (residnorm.diagnose, summary_row):
        with pytest.raises(InputError, match="2 rows with missing"):
            call(data, nan_policy="raise")


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ([np.inf, -np.inf, *WHOLE], "2 values are infinite"),
        ([14.3] * 7, "constant"),
        ([0.1 + 0.2, 0.3, 0.7 - 0.4] * 5, "constant"),
        ([0.0] * 9, "constant"),
        ([], "at least 3"),
        ([None] * 5, "at least 3"),
        ([1.0], "at least 3"),
        ([1.0, 2.0], "at least 3"),
    ],
)
def test_not_testable(data, reason):
    for call in (residnorm.diagnose, residnorm.anscombe_glynn):
        with pytest.raises(NotTestableError, match=reason):
            call(data)
    row = summary_row(data)
    assert np.isnan(row.pvalue)
    assert row.reject is pd.NA
    assert reason in row.note


def test_the_least_possible_w():
    row = residnorm.diagnose([0.7, 0, 0]).table.loc["shapiro_wilk"]
    assert_allclose(row.statistic, 0.75)
    # The tie alone makes W so low, and shows only that the values were rounded.
    assert 0.05 < row.pvalue <= 1
    assert 0 <= row.pvalue_classical < 0.001


def test_two_values():
    report = residnorm.diagnose([0] * 100 + [1] * 100, tests="all")
    assert (report.reject, report.shape) == (True, "light-tailed")
    assert any("two distinct values" in note for note in report.notes)
    assert report.table.pvalue.notna().all()


def test_a_wild_value(rng):
    report = residnorm.diagnose(np.r_[rng.normal(size=200), 1e6], tests="all")
    assert report.reject
    assert np.isfinite(report.table[["statistic", "pvalue"]]).all(axis=None)
    assert list(report.outliers.index) == [200]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_coarse_grid_is_named(dtype, rng):
    x = (np.round(rng.normal(50, 0.4, 1000), 1) + 0.03).astype(dtype)
    report = residnorm.diagnose(x)
    assert report.reject
    assert_allclose(report.residuals, x - x.mean(dtype=float), atol=1e-5)
    for note in (report.notes[0], summary_row(x).note):
        assert "grid of 0.1 " in note
        assert "resolution=0.1" in note
    restored = residnorm.diagnose(x, resolution="auto")
    assert "approximate" in restored.method
    assert_allclose(restored.pvalue, residnorm.diagnose(x, resolution=0.1).pvalue, rtol=1e-3)
    assert_allclose(restored.pvalue, summary_row(x, resolution="auto").pvalue)


def test_a_fine_grid_needs_no_note(rng):
    x = rng.normal(size=1000)
    assert not any("grid" in note for note in residnorm.diagnose(x.round(2)).notes)
    assert residnorm.diagnose(x, resolution="auto").pvalue == residnorm.diagnose(x).pvalue


@pytest.mark.parametrize("bad", ["1,5", "12%", "n/a", "", True])
def test_an_unreadable_value_is_shown(bad):
    frame = pd.DataFrame({"dose": [*map(str, WHOLE), bad], "fine": np.r_[WHOLE, 1]})
    message = "'dose'.*" + re.escape(repr(bad))
    for call in (frame.normality.test, frame.normality.diagnose):
        with pytest.raises(InputError, match=message):
            call("dose")
    summary = frame.normality.summary()
    assert re.search(message, summary.note["dose"])
    assert summary.pvalue.isna().tolist() == [True, False]


def test_a_column_of_decimal_commas_is_not_skipped():
    frame = pd.DataFrame({"x": ["1,5", "2,25", "3,1", "4,7"]})
    assert "'1,5'" in frame.normality.summary().note["x"]


@pytest.mark.parametrize(
    "column",
    [
        list("abcdefgh"),
        pd.date_range("2020", periods=8),
        pd.date_range("2020", periods=8).date,
        pd.period_range("2020", periods=8),
        [True, False] * 4,
        pd.array([True, None] * 4, "boolean"),
        pd.Categorical(range(8)),
        np.arange(8) * 1j,
        [[1]] * 8,
    ],
)
def test_other_kinds_are_refused_by_name_and_skipped_otherwise(column):
    frame = pd.DataFrame({"odd": column, "x": WHOLE[:8]})
    with pytest.raises(InputError, match="'odd' has dtype " + re.escape(str(frame.odd.dtype))):
        frame.normality.test("odd")
    assert list(frame.normality.summary().index) == ["x"]


@pytest.mark.parametrize("data", [3.0, "abc", None, {"a": 1}, np.ones((4, 2)), [[1, 2], [3, 4]]])
def test_what_is_not_a_sample(data):
    with pytest.raises(InputError, match="one-dimensional"):
        residnorm.diagnose(data)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"tests": "shapiro"}, "Did you mean 'shapiro_wilk'"),
        ({"tests": []}, "empty"),
        ({"n_resample": 99}, "Did you mean 'n_resamples'"),
        ({"method": "simulate"}, "Did you mean 'simulated'"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"n_resamples": 99.5}, "whole number"),
        ({"nan_policy": "propagate"}, "'omit', 'raise'"),
        ({"resolution": -1}, "positive unit"),
        ({"rng": "seed"}, "Generator"),
        ({"progress": "yes"}, "True or False"),
    ],
)
def test_bad_options(option, message):
    with pytest.raises(InputError, match=message):
        residnorm.diagnose(WHOLE, **option)


@given(st.integers(3, 120), st.integers(0, 999), st.floats(-1e4, 1e4), st.integers(-150, 150))
def test_pvalues_are_unchanged_by_shift_scale_dtype_and_reflection(n, seed, shift, exponent):
    x = np.random.default_rng(seed).gamma(9, size=n).astype("float32")
    frame = pd.DataFrame(
        {"x": x, "moved": (x.astype(float) + shift) * 10.0**exponent, "mirror": -x}
    )
    pvalues = frame.normality.test(tests="all").pvalue.unstack("column")
    assert pvalues.stack().dropna().between(0, 1).all()
    assert_allclose(pvalues.moved, pvalues.x, rtol=1e-5, atol=1e-7)
    # A two-sided p-value doubles the tables' error, here in each of two tails.
    assert_allclose(pvalues.mirror, pvalues.x, atol=4 * np.sqrt(1 / 200_000) * 2)


LARGEST = np.finfo(float).max


@settings(max_examples=200)
@given(
    arrays(float, st.integers(0, 25)),
    st.sampled_from([None, "auto", 1e-300, 0.5, 1e300]),
    st.sampled_from(["sample", "design", "frame", "pooled", "sarkadi", "wilk_shapiro"]),
)
@example(np.r_[LARGEST, 0, np.full(15, -4e297)], None, "sample")
@example(np.r_[3.4e307, np.zeros(6)], None, "design")
@example(np.r_[np.full(4, -LARGEST), 0], None, "design")
def test_any_floats_give_a_result_or_our_error_and_are_not_changed(x, resolution, call):
    x, groups = read_only(x), np.arange(len(x)) % 3
    options = {"tests": "all", "resolution": resolution, "n_resamples": 19}
    try:
        if call == "frame":
            table = pd.Series(x).normality.test(by=groups, **options)
        else:
            if call in ("sample", "design"):
                design = np.c_[np.ones(len(x)), groups] if call == "design" else None
                report = residnorm.diagnose(x, design=design, **options)
            else:
                report = residnorm.multisample(x, groups, approach=call, **options)
            assert 0 <= report.pvalue <= 1
            assert "nan" not in report.summary().replace("_nan", "").split()
            table = report.table
    except ResidnormError:
        return
    assert table.pvalue.dropna().between(0, 1).all()
    assert (table.note[table.pvalue.isna()] != "").all()


def test_a_stray_value_neither_hides_a_grid_nor_invents_one(rng):
    frame = pd.DataFrame(rng.normal(170, 4, (1000, 50)).round())
    frame.iloc[0] = frame.mean()
    assert frame.normality.summary().note.str.contains("grid of 1 ").all()
    logs = np.log(frame.iloc[1:] - 140).normality.summary(resolution="auto").note
    assert logs.str.contains("more values are tied").all()
