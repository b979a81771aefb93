"""Columns, groups and tables through the accessor."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from conftest import assert_level
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.stats.multitest import multipletests

import residnorm
from residnorm import Design, InputError


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(rng.gamma(3, size=(90, 2)), columns=["a", "b"])
    frame["g"], frame["h"] = rng.choice(list("zyx"), 90), rng.integers(0, 2, 90)
    frame.loc[[3, 7], "b"] = np.nan
    return frame


@pytest.mark.parametrize("options", [{}, {"method": "simulated", "n_resamples": 99}])
def test_each_cell_equals_its_own_diagnosis(frame, options):
    before = frame.copy()
    table = frame.normality.test(by=["g", "h"], tests="all", **options)
    summary = frame.normality.summary(by=["g", "h"], **options)
    assert table.index.names == ["g", "h", "column", "test"]
    assert len(summary) == 12
    for key, row in summary.iterrows():
        values = frame[key[2]][(frame.g == key[0]) & (frame.h == key[1])]
        report = residnorm.diagnose(values, tests="all", **options)
        assert_frame_equal(table.xs(key, level=[0, 1, 2]), report.table)
        assert (row.n, row.n_missing) == (values.count(), values.isna().sum())
        assert_allclose([row.pvalue, row["kurtosis"]], [report.pvalue, report.kurtosis.statistic])
    assert_frame_equal(frame, before)


@pytest.mark.parametrize("adjust", ["holm", "fdr_bh", "sidak", None])
def test_adjustment_spans_the_testable_rows(frame, adjust):
    summary = frame.assign(c=1.0).normality.summary(["a", "b", "c"], by="g", adjust=adjust)
    tested = summary.dropna()
    expected = multipletests(tested.pvalue, method=adjust)[1] if adjust else tested.pvalue
    assert len(tested) == 6
    assert_allclose(tested.pvalue_adjusted, expected)
    assert tested.reject.tolist() == list(expected <= 0.05)
    assert summary.reject.dtype == "boolean"


def test_three_lognormal_groups_are_found_among_ten_thousand(rng):
    values = rng.normal(size=(150, 10_003))
    hidden = [17, 5000, 9999]
    values[:, hidden] = np.exp(values[:, hidden])
    long = pd.DataFrame({"y": values.T.ravel(), "g": np.repeat(range(10_003), 150)})
    design = np.c_[np.ones(150), rng.normal(size=(150, 7))]
    for summary, method in [
        (long.normality.summary(by="g"), "table"),
        (pd.DataFrame(values).normality.summary(design=design), "simulated"),
    ]:
        assert list(np.flatnonzero(summary.reject)) == hidden, method
        assert set(summary["shape"][summary.reject]) == {"right-skewed, heavy-tailed"}


def test_responses_on_one_design_with_their_own_gaps(frame):
    exog = pd.get_dummies(frame.g).assign(h=frame.h)
    for design in (exog, Design.from_exog(exog), exog.iloc[::-1]):
        table = frame.normality.test(["a", "b"], design=design, n_resamples=99)
        for column in "ab":
            fit = smf.ols(f"{column} ~ g + h", frame).fit()
            assert_frame_equal(table.loc[column], residnorm.diagnose(fit, n_resamples=99).table)


def test_groups_on_a_design_use_their_own_rows(frame):
    exog = np.c_[np.ones(90), frame.h]
    table = frame.normality.test("a", by="g", design=exog, n_resamples=99)
    fit = smf.ols("a ~ h", frame[frame.g == "y"]).fit()
    assert_frame_equal(
        table.xs(("y", "a"), level=[0, 1]), residnorm.diagnose(fit, n_resamples=99).table
    )


@pytest.mark.parametrize("name", ["value", "test", "n", "column", "pvalue"])
def test_names_never_collide(frame, name):
    for method in ("test", "summary"):
        as_key = getattr(frame.rename(columns={"g": name}).normality, method)("a", by=name)
        assert as_key.reset_index().columns[0] == (name if name == "value" else f"{name}_group")
        as_column = getattr(frame.rename(columns={"a": name}).normality, method)(name)
        assert set(as_column.reset_index()["column"]) == {name}


@pytest.mark.parametrize("names", [[0, 5], [("a", 1), ("a", 2)], ["größe", "two words"], [1, "1"]])
@pytest.mark.parametrize("tupleize", [True, False])
def test_labels_are_kept(names, tupleize, rng):
    columns = pd.Index(names, tupleize_cols=tupleize)
    frame = pd.DataFrame(rng.normal(size=(12, 2)), index=list("aabbccddeeff"), columns=columns)
    assert list(frame.normality.summary().index) == names
    assert frame.normality.test(names[1], tests="urzua").index[0] == (names[1], "urzua")
    assert frame.iloc[:, 1].normality.summary().index[0] == names[1]
    assert frame.normality.diagnose(names[1]).residuals.index.equals(frame.index)


def test_duplicate_column_names(frame):
    twice = frame[["a", "a", "b"]]
    for call in (twice.normality.summary, lambda: twice.normality.diagnose("a")):
        with pytest.raises(InputError, match="Duplicate column names: 'a'"):
            call()
    assert len(twice.normality.summary("b")) == 1


KEYS = {
    "name": lambda f: "g",
    "list": lambda f: ["h", "g"],
    "level": lambda f: "level",
    "shuffled Series": lambda f: f.g.iloc[::-1],
    "partial Series": lambda f: f.g.iloc[:50],
    "array": lambda f: f.h.to_numpy(),
    "list of labels": lambda f: f.h.tolist(),
    "function": lambda f: lambda label: label[1] % 3,
    "categories": lambda f: pd.Categorical(f.g, ["unused", "z", "y", "x"]),
    "Grouper by key": lambda f: pd.Grouper(key="g"),
    "Grouper by level": lambda f: pd.Grouper(level="level"),
    "Grouper by time": lambda f: pd.Grouper(key="time", freq="MS"),
    "mixed": lambda f: [pd.Grouper(key="time", freq="QS"), "h"],
}


@pytest.mark.parametrize("key", KEYS)
def test_by_means_what_it_does_in_groupby(frame, key, rng):
    days = rng.permutation(np.r_[0:45, 200:245])
    frame["time"] = pd.Timestamp("2021") + pd.to_timedelta(days, unit="D")
    frame.index = pd.MultiIndex.from_arrays([np.arange(90) % 2, range(90)], names=["level", "row"])
    by = KEYS[key](frame)
    expected = (
        frame.groupby(by, observed=True)["a"].agg(["count", "skew"]).query("count > 0").sort_index()
    )
    summary = frame.normality.summary("a", by=by).droplevel("column")
    assert list(summary.index) == list(expected.index)
    assert list(summary.n) == list(expected["count"])
    n = summary.n
    assert_allclose(summary.skewness * np.sqrt(n * (n - 1)) / (n - 2), expected["skew"])


def test_a_series_grouped_by_its_time_index(rng):
    series = pd.Series(rng.normal(size=59), pd.date_range("2021", periods=59, tz="UTC")).iloc[::-1]
    assert list(series.normality.summary(by=pd.Grouper(freq="MS")).n) == [31, 28]


def test_rows_with_a_missing_key_are_counted(frame):
    frame.loc[:3, "g"] = None
    summary = frame.normality.summary("a", by="g")
    assert (len(summary), summary.n.sum(), summary.attrs["n_missing_key"]) == (3, 86, 4)
    assert summary.note.str.contains("4 rows with a missing key").all()
    with pytest.raises(InputError, match="key has 4 rows with missing"):
        frame.normality.test("a", by="g", nan_policy="raise")


def test_small_groups_get_a_reason(rng):
    frame = pd.DataFrame({"y": rng.normal(size=36), "g": np.repeat(list("abcd"), [3, 1, 30, 2])})
    summary = frame.normality.summary(by="g")
    assert list(summary.n) == [3, 1, 30, 2]
    assert (
        list(summary.pvalue.isna()) == list(summary.note.str.contains("at least 3")) == [0, 1, 0, 1]
    )
    assert "at least 8" in frame.normality.test(by="g").note["a", "y", "doornik_hansen"]
    assert frame.iloc[:0].normality.summary(by="g").empty


def test_two_way_tables_wide_and_long(rng):
    wide = pd.DataFrame(rng.normal(size=(4, 5)), index=list("abcd"), columns=list("vwxyz"))
    long = (
        wide.stack()
        .rename_axis(["r", "c"])
        .rename("y")
        .reset_index()
        .sample(frac=1, random_state=0)
    )
    report = wide.normality.twoway()
    from_long = long.normality.twoway("y", row="r", column="c")
    assert_frame_equal(report.table, from_long.table)
    assert report.kurtosis.moments == Design.two_way(4, 5).b2_moments()
    expected = smf.ols("y ~ r + c", long).fit().resid
    assert_allclose(from_long.residuals[long.index], expected)
    assert_allclose(report.residuals["b", "x"], expected[7])

    for irregular in (
        long.iloc[2:],
        pd.concat([long, long.iloc[:3].assign(y=0.5)], ignore_index=True),
    ):
        report = irregular.normality.twoway("y", row="r", column="c")
        assert_allclose(report.residuals, smf.ols("y ~ r + c", irregular).fit().resid)
        assert "general additive design" in report.notes[0]
    wide.iloc[0, 0] = np.nan
    assert wide.normality.twoway().design.df_resid == 11
    with pytest.raises(InputError, match="together"):
        long.normality.twoway("y", row="r")


def test_response_and_design_are_aligned_by_label(regression):
    exog, y = regression[["x", "w"]], regression.y
    expected = residnorm.diagnose(y, design=exog).residuals
    for design in (exog, Design.from_exog(exog)):
        assert_allclose(
            residnorm.diagnose(y.iloc[::-1], design=design).residuals[y.index], expected
        )
        assert_allclose(residnorm.diagnose(expected, design=design).residuals, expected)
        with pytest.raises(InputError, match="cannot be aligned"):
            residnorm.diagnose(y.reset_index(drop=True), design=design)
        with pytest.raises(InputError, match="59"):
            residnorm.diagnose(y.iloc[1:], design=design)


def test_misspelt_names_get_the_nearest(regression):
    accessor = regression.rename(columns={"y": "weight"}).normality
    for call in (
        lambda: accessor.test("wieght"),
        lambda: accessor.summary("x", by="wieght"),
        lambda: accessor.diagnose("wieght ~ x"),
        lambda: accessor.diagnose("x", absorb="wieght"),
        lambda: accessor.multisample("wieght", by="g"),
    ):
        with pytest.raises(InputError, match="Did you mean 'weight'"):
            call()
    with pytest.raises(InputError, match="Did you mean 'holm'"):
        accessor.summary(adjust="holms")
    with pytest.raises(InputError, match="Did you mean 'absorb'"):
        accessor.diagnose("x", absorbs="g")
    with pytest.raises(InputError, match="Did you mean 'shuffle'"):
        accessor.sarkadi("x", by="g", shufle=False)


@pytest.mark.parametrize("gap", [False, True])
def test_a_reports_design_keeps_its_row_labels(regression, gap):
    exog = regression[["x"]].assign(one=1)
    shuffled = regression.w.sort_values()
    shuffled = shuffled.where(shuffled.index != "r7") if gap else shuffled
    response = regression.y.drop("r7") if gap else regression.y
    expected = smf.ols("y ~ x", regression.loc[response.index]).fit().resid
    for design in (exog, Design.from_exog(exog)):
        reused = residnorm.diagnose(shuffled, design=design, n_resamples=99).design
        report = residnorm.diagnose(response, design=reused, n_resamples=99)
        assert_allclose(report.residuals[expected.index], expected)


def test_a_designs_residuals_keep_their_labels(regression):
    design, shuffled = Design.from_exog(regression[["x"]]), regression.sort_values("y")
    expected = smf.ols("y ~ 0 + x", shuffled).fit().resid
    assert_allclose(shuffled.assign(e=design.residuals(shuffled.y)).e, expected)
    assert_allclose(design.residuals(shuffled[["w", "y"]]).loc[shuffled.index, "y"], expected)


def test_a_series_is_never_its_own_key(rng):
    levels = pd.Index(np.repeat(["a", "b"], 10), name="y")
    series = pd.Series(rng.normal(size=20), levels, name="y")
    assert series.normality.summary(by="y").n.tolist() == series.groupby("y").size().tolist()
    unnamed = pd.Series(series.to_numpy())
    assert unnamed.normality.summary(by=[0] * 20).n.tolist() == [20]
    with pytest.raises(InputError, match="index level"):
        unnamed.normality.summary(by=0)


def test_a_grouper_can_keep_the_missing_key(frame):
    frame["g"] = frame.g.where(frame.g != "y")
    summary = frame.normality.summary("a", by=pd.Grouper(key="g", dropna=False))
    assert summary.n.tolist() == frame.groupby("g", dropna=False).size().tolist()
    assert summary.attrs["n_missing_key"] == 0


def test_a_groupby_object_points_to_by(frame):
    with pytest.raises(InputError, match=r"summary\(by="):
        residnorm.diagnose(frame.groupby("g").a)


def test_each_group_is_rounded_to_its_own_unit(rng):
    frame = pd.DataFrame({"g": np.repeat(np.arange(400), 200), "y": rng.normal(50, 2, 80_000)})
    frame["y"] = frame.y.round().where(frame.g % 2 == 0, frame.y.round(1))
    summary = frame.normality.summary("y", by="g", resolution="auto")
    assert_level(summary.pvalue)
    assert summary.note.iloc[::2].str.contains("rounded to 1 ").all()
    assert summary.note.iloc[1::2].str.contains("rounded to 0.1 ").all()
    assert "resolution=1" in frame.normality.summary("y", by="g").note.iloc[0]


@pytest.mark.parametrize("logged", [False, True])
def test_a_unit_that_the_values_do_not_keep_to_is_noted(logged, rng):
    frame = pd.DataFrame({"g": np.arange(200) % 20, "y": rng.normal(100, 10, 200).round()})
    frame["y"] = np.log(frame.y) if logged else frame.y + 0.5
    for notes in (
        frame.normality.diagnose("y", resolution=1).notes,
        frame.normality.summary("y", resolution=1).note,
        frame.normality.sarkadi("y", by="g", resolution=1).attrs["notes"],
    ):
        assert any("does not lie on a grid" in note for note in notes) == logged


def test_an_array_response_takes_the_designs_labels(regression):
    frame = regression.reset_index(drop=True).sort_values("x")
    for design in (frame[["x"]], Design.from_exog(frame[["x"]])):
        report = residnorm.diagnose(frame.y.to_numpy(), design=design, n_resamples=99)
        assert report.residuals.index.equals(frame.index)
        assert_allclose(report.design.residuals(report.residuals), report.residuals)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-200), (0, 1e200), (2.0**30, 1), (500, 1)])
def test_a_summary_is_the_same_at_any_offset_and_scale(offset, unit, rng):
    values = (rng.normal(size=120) + offset) - offset
    frame = pd.DataFrame({"g": np.arange(120) % 4, "y": values})
    moved = frame.assign(y=(values + offset) * unit)
    columns = ["skewness", "kurtosis", "pvalue"]
    expected, found = (f.normality.summary("y", by="g")[columns] for f in (frame, moved))
    np.testing.assert_allclose(found, expected, rtol=1e-8)
