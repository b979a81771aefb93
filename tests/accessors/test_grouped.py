"""Results by group: the groupby accessor, the adjustment, and what small groups are told."""

import gc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

import residnorm
from residnorm._base.arrays import CACHE_VALUES, order_by_code
from residnorm._diagnosis.formatting import pvalue_phrase


@pytest.fixture
def frame(rng):
    n = 240
    days = pd.to_timedelta(rng.choice([1, 2, 70, 71, 130], n), "D")
    columns = {
        "x": rng.exponential(size=n),
        "y": rng.normal(size=n),
        "text": rng.choice(["q", "b", None], n),
        "k": rng.integers(0, 3, n),
        "kind": pd.Categorical(rng.choice(["u", "w", None], n), ["w", "unused", "u"]),
        "day": (pd.Timestamp("2020") + days).where(np.arange(n) > 3),
    }
    return pd.DataFrame(columns, index=rng.integers(0, 50, n))


GROUPBYS = {
    "text": lambda f, **o: f.groupby("text", **o),
    "category": lambda f, **o: f.groupby("kind", **o),
    "two keys": lambda f, **o: f.groupby(["kind", "text"], **o),
    "month": lambda f, **o: f.groupby(pd.Grouper(key="day", freq="MS"), **o),
    "month and key": lambda f, **o: f.groupby([pd.Grouper(key="day", freq="MS"), "k"], **o),
    "sorted Grouper": lambda f, **o: f.groupby(pd.Grouper(key="k", sort=True), **o),
    "levels": lambda f, **o: f.set_index(["text", "k"]).groupby(level=[1, 0], **o),
    "function": lambda f, **o: f.groupby(lambda label: label % 2, **o),
}


@pytest.mark.parametrize("make", GROUPBYS.values(), ids=GROUPBYS)
@pytest.mark.parametrize("sort", [True, False])
@pytest.mark.parametrize("dropna", [True, False])
def test_the_groups_are_those_that_pandas_aggregates(frame, make, sort, dropna):
    options = {"sort": sort, "dropna": dropna}
    column = make(frame, observed=True, **options)["x"]
    expected = column.agg(lambda x: stats.skew(x) if len(x) else np.nan).dropna()
    for observed in (True, False):
        grouped = make(frame, observed=observed, **options)
        for table in (grouped.normality.summary("x"), grouped["x"].normality.summary()):
            assert table.index.names[:-1] == [name or "group" for name in expected.index.names]
            assert [str(key[:-1]) for key in table.index] == [
                str(key if isinstance(key, tuple) else (key,)) for key in expected.index
            ]
            np.testing.assert_allclose(table["skewness"], expected)
            assert table["n"].sum() + table.attrs["n_missing_key"] == len(frame)


@pytest.mark.parametrize("keys", ["k", ["text", "kind"], pd.Grouper(key="day", freq="MS")], ids=str)
def test_each_method_agrees_with_by(frame, keys):
    frame = frame.assign(x=frame.x.round(1))
    before, grouped, plain = frame.copy(), frame.groupby(keys, observed=True), frame.normality
    options = {"resolution": "auto", "adjust": "fdr_bh"}
    assert_frame_equal(grouped.normality.summary(**options), plain.summary(by=keys, **options))
    assert_frame_equal(grouped[["y", "x"]].normality.test(), plain.test(["y", "x"], by=keys))
    assert_series_equal(grouped["x"].normality.sarkadi(), plain.sarkadi("x", by=keys))
    options = {"tests": "core", "n_resamples": 99}
    assert_frame_equal(
        grouped.normality.multisample("y", **options).table,
        plain.multisample("y", by=keys, **options).table,
    )
    options = {"design": np.c_[np.ones(len(frame)), frame.y], "n_resamples": 99}
    assert_frame_equal(
        grouped["x"].normality.summary(**options), plain.summary("x", by=keys, **options)
    )
    assert_frame_equal(frame, before)


def test_selections(frame):
    def columns(grouped):
        return list(grouped.normality.summary().index.unique("column"))

    assert columns(frame.groupby("k", as_index=False)) == ["x", "y"]
    assert columns(frame.groupby("text")[["k", "y"]]) == ["k", "y"]
    assert columns(frame.x.rename(None).groupby(frame.k)) == [0]
    assert columns(frame.rename(columns={"x": "normality"}).groupby("k")["normality"]) == [
        "normality"
    ]
    with pytest.raises(residnorm.InputError, match="Unknown column 'y'"):
        frame.groupby("k")[["x"]].normality.summary("y")
    with pytest.raises(residnorm.InputError, match="Name the one column"):
        frame.groupby("k").normality.multisample()
    with pytest.raises(residnorm.InputError, match="Unknown option 'by'"):
        frame.groupby("k").normality.summary(by="text")


def test_a_design_is_not_matched_by_position_to_reordered_rows(frame):
    frame = frame.reset_index(drop=True)
    grouped = frame.groupby(pd.Grouper(key="k", sort=True))["x"].normality
    design = frame[["y"]].assign(one=1.0)
    with pytest.raises(residnorm.InputError, match="as a DataFrame"):
        grouped.summary(design=design.to_numpy())
    options = {"design": design, "n_resamples": 99}
    expected = frame.normality.summary("x", by="k", **options)
    np.testing.assert_allclose(grouped.summary(**options)["skewness"], expected["skewness"])


def test_holm_matches_statsmodels_without_collecting_garbage(rng, monkeypatch):
    frame = pd.DataFrame({"g": np.r_[np.repeat(np.arange(60), 40), 60]})
    frame["x"] = rng.gamma(1 + frame.g)
    monkeypatch.setattr(gc, "collect", None)
    table = frame.normality.summary(by="g")
    monkeypatch.undo()
    tested = table[:-1]
    assert 0 < tested["reject"].sum() < 60
    expected = multipletests(tested["pvalue"], method="holm")[1]
    np.testing.assert_array_equal(table["pvalue_adjusted"], np.r_[expected, np.nan])


@pytest.mark.parametrize("groups", [1, 300, 100_000])
def test_many_rows_are_ordered_stably(rng, groups):
    codes = rng.integers(0, groups, CACHE_VALUES + 1)
    np.testing.assert_array_equal(order_by_code(codes), np.argsort(codes, kind="stable"))


def test_small_batches_show_the_adjustment_and_their_size(rng):
    frame = pd.DataFrame({"batch": np.repeat(np.arange(10), 6), "y": rng.exponential(size=60)})
    table = frame.normality.summary(by="batch")
    axes = frame.groupby("batch").normality.plot()
    for ax, row in zip(axes, table.itertuples(), strict=True):
        own, adjusted = (float(line.split()[-1]) for line in ax.get_title().splitlines()[1:])
        assert (own, adjusted) == pytest.approx((row.pvalue, row.pvalue_adjusted), abs=5e-4)
        assert ("too small to detect much: multisample" in row.note) != row.reject
    assert "too small to detect much" in " ".join(axes[0].figure._suptitle.get_text().split())
    plt.close("all")
    assert frame.groupby("batch").normality.multisample("y", tests="core").reject


def test_a_panel_of_something_else_names_its_pvalue(frame):
    for ax in frame.groupby("text")["y"].normality.plot(kind="order", n_resamples=99):
        assert "normality p" in ax.get_title()
    plt.close("all")


def test_the_note_on_size_counts_degrees_of_freedom(rng):
    frame = pd.DataFrame({"y": stats.norm.ppf(np.linspace(0.02, 0.98, 35))})
    assert frame.normality.summary()["note"].item() == ""
    design = np.c_[np.ones(35), rng.normal(size=(35, 9))]
    table = frame.normality.summary(design=design, n_resamples=99, alpha=1e-3)
    assert table["note"].item() == "too small to detect much"


@pytest.mark.parametrize("adjust", ["bonferroni", "fdr_bh", None])
def test_every_plot_takes_the_adjustment(adjust, rng):
    frame = pd.DataFrame({"y": rng.gamma(4, size=90), "k": np.arange(90) % 3})
    expected = frame.normality.summary(by="k", adjust=adjust).pvalue_adjusted
    options = {"kind": "histogram", "adjust": adjust}
    for axes in (
        frame.normality.plot(by="k", **options),
        frame.y.normality.plot(by=frame.k, **options),
        frame.groupby("k").normality.plot(**options),
    ):
        shown = [ax.get_title().partition("adjusted ")[2] for ax in axes]
        assert shown == [pvalue_phrase(p, False) if adjust else "" for p in expected]
    plt.close("all")
