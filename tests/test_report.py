"""What a report says and shows."""

import io
import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from conftest import assert_level, reference_sample
from numpy.testing import assert_allclose
from scipy import signal, stats

import residnorm
from residnorm import Design

KINDS = ["qq", "detrended", "histogram", "kurtosis"]
AWKWARD = ["<b>x</b>", r"$\frac$"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def ideal(distribution, n):
    return distribution.ppf((np.arange(n) + 0.5) / n)


def notes_with(report, text):
    return [note for note in report.notes if text in note]


@pytest.mark.parametrize(
    ("distribution", "shape"),
    [
        (stats.norm(), "no clear departure"),
        (stats.t(3), "heavy-tailed"),
        (stats.uniform(), "light-tailed"),
        (stats.expon(), "right-skewed, heavy-tailed"),
        (stats.beta(5, 2), "left-skewed"),
    ],
)
def test_shape(distribution, shape):
    assert residnorm.diagnose(ideal(distribution, 400)).shape == shape


def test_symmetric_heavy_tails_are_seldom_called_skewed(rng):
    shapes = pd.DataFrame(rng.standard_t(3, (300, 400))).normality.summary(adjust=None)["shape"]
    assert shapes.str.contains("skewed").mean() < 0.25


def test_outliers_and_coverage_match_statsmodels():
    fit = reference_sample("grunfeld_ols")
    report = residnorm.diagnose(fit, tests="core")
    expected = fit.outlier_test(order=True, cutoff=0.05)
    assert len(expected) > 1
    assert report.outliers.index.equals(expected.index)
    assert_allclose(
        report.outliers[["studentized", "pvalue"]], expected[["student_resid", "bonf(p)"]]
    )
    assert_allclose(report.outliers.residual, fit.resid[expected.index])
    inside = abs(fit.get_influence().resid_studentized_internal) < stats.norm.ppf(0.975)
    assert report.coverage == inside.mean()


def test_a_few_rows_are_blamed_only_when_they_are_the_cause():
    x = pd.Series(ideal(stats.norm(), 100), [f"r{i}" for i in range(100)])
    x["r40"] = 7
    assert ": r40." in notes_with(residnorm.diagnose(x), "alone causes")[0]
    skewed = residnorm.diagnose(ideal(stats.lognorm(1), 100))
    assert len(skewed.outliers)
    assert not notes_with(skewed, "alone")


def test_dependence_is_suggested_only_when_present(rng):
    def suggested(values):
        report = residnorm.diagnose(values, tests="core")
        assert report.reject
        return any("Neighbouring rows" in note for note in report.notes)

    errors = rng.lognormal(size=400)
    assert suggested(signal.lfilter([1], [1, -0.7], errors))
    assert not suggested(errors)
    assert not suggested(np.sort(errors))


def test_small_samples_are_noted():
    assert notes_with(residnorm.diagnose(ideal(stats.norm(), 30)), "too small to detect much")
    assert not residnorm.diagnose(ideal(stats.norm(), 31)).notes
    # The note's claim, at the largest size that gets it.
    power = residnorm.power(
        {"gumbel": stats.gumbel_r(), "laplace": stats.laplace()}, n=30, tests="core"
    )
    assert (power.power.xs("verdict", level="test") < 0.5).all()


def test_the_summary_leads_with_the_verdict_and_never_claims_normality():
    passed = residnorm.diagnose(reference_sample("stackloss_ols"))
    assert repr(passed) == passed.summary()
    assert passed.summary().startswith("No evidence against normality at the 5% level (p = 0.")
    rejected = residnorm.diagnose(reference_sample("engel"), alpha=0.01)
    assert rejected.summary().startswith("Normality is rejected at the 1% level (p < ")


def test_a_test_that_the_design_makes_meaningless_says_so(rng):
    report = residnorm.diagnose(rng.normal(size=30), design=Design.one_way(np.arange(30) // 2))
    row = report.table.loc["skewness"]
    assert np.isnan(row.pvalue)
    assert "design fixes the statistic" in row.note
    assert report.table.pvalue.drop("skewness").notna().all()


def test_a_report_pickles_and_keeps_its_own_data(regression):
    y = regression.y.copy()
    report = residnorm.diagnose(y, design=regression[["x"]], n_resamples=99)
    copy = pickle.loads(pickle.dumps(report))
    y.iloc[:] = 0
    table = report.table
    table.iloc[0, 0] = 99
    assert copy.summary() == report.summary()


BAND_DESIGNS = {
    "sample": lambda rng: Design.sample(25),
    "three values": lambda rng: Design.sample(3),
    "paired": lambda rng: Design.one_way(np.arange(60) // 2),
    "high leverage": lambda rng: Design.from_exog(rng.standard_cauchy((40, 6))),
    "on a grid of ranks": lambda rng: Design.one_way(np.arange(1200) // 2),
    "from spacings": lambda rng: Design.sample(4000),
}


@pytest.mark.parametrize("name", BAND_DESIGNS)
def test_the_band_is_simultaneous(name, rng):
    design = BAND_DESIGNS[name](rng)
    qq = residnorm.diagnose(rng.normal(size=design.n), design=design, tests="core").qq()
    z = np.sort(stats.zscore(design.residuals(rng.normal(size=(design.n, 4000)))).T)
    outside = (z < qq.lower.to_numpy()) | (z > qq.upper.to_numpy())
    assert_level(np.where(outside.any(axis=1), 0, 1), null_draws=9999)
    assert ((qq.lower <= qq.expected) & (qq.expected <= qq.upper)).all()


def test_the_band_has_equal_local_levels(rng):
    qq = residnorm.diagnose(rng.normal(size=40)).qq()
    z = np.sort(stats.zscore(rng.normal(size=(100_000, 40)), axis=1))
    local = ((z < qq.lower.to_numpy()) | (z > qq.upper.to_numpy())).mean(axis=0)
    assert local.max() < 3 * local.min()


@pytest.fixture
def labelled():
    return residnorm.diagnose(
        pd.Series(np.r_[9, -8, ideal(stats.norm(), 80)], [*AWKWARD, *range(80)])
    )


@pytest.mark.parametrize("kind", KINDS)
def test_plots_follow_matplotlib_conventions(kind, labelled):
    style = dict(plt.rcParams)
    figure, ax = plt.subplots()
    assert labelled.plot(kind, ax=ax) is ax
    assert plt.get_fignums() == [figure.number]
    figure.savefig(io.BytesIO())
    assert ax.get_xlabel()
    assert labelled.plot(kind).figure is not figure
    assert dict(plt.rcParams) == style


def test_the_qq_plot_shows_the_qq_data_and_labels_as_text(labelled):
    ax = labelled.plot()
    assert sorted(text.get_text() for text in ax.texts) == sorted(AWKWARD)
    points = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() != "None"])
    assert_allclose(np.sort(points, axis=0), labelled.qq()[["expected", "observed"]])


def test_a_large_plot_is_thinned_but_keeps_its_extremes(rng):
    report = residnorm.diagnose(rng.standard_t(5, 200_000), tests="core")
    drawn = np.concatenate([line.get_ydata() for line in report.plot().lines[1:]])
    assert len(drawn) < 5000
    assert {*report.qq().observed.iloc[[0, -1]]} <= set(drawn)


def test_html_escapes_labels_and_sets_no_text_colour(labelled):
    html = labelled._repr_html_()
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert "<b>" not in html
    assert html.index("rejected") < html.index("<table")
    assert html.count("color:") == html.count("color:inherit")


def test_a_grid_of_panels(rng):
    frame = pd.DataFrame({"y": rng.normal(size=41), "g": [*np.repeat(AWKWARD, 20), "lone"]})
    frame.loc[0, "y"] = np.nan
    axes = frame.normality.plot(by="g")
    axes[0].figure.savefig(io.BytesIO())
    assert [ax.get_title().split("\n")[0] for ax in axes] == sorted([*AWKWARD, "lone"])
    assert "n = 19, 1 missing" in axes[1].get_title()
    assert "not testable" in axes[2].texts[0].get_text()
    ax = plt.subplots()[1]
    assert frame.y.normality.plot(ax=ax) is ax
    with pytest.raises(residnorm.LimitError, match="panels"):
        pd.DataFrame(np.ones((3, 101))).normality.plot()


def test_a_missing_matplotlib_names_the_extra(labelled, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"residnorm\[plot\]"):
        labelled.plot()


def test_ax_must_be_axes(labelled):
    figure, axes = plt.subplots(1, 2)
    for ax in (figure, axes):
        with pytest.raises(residnorm.InputError, match="one Matplotlib Axes"):
            labelled.plot(ax=ax)
    with pytest.raises(residnorm.InputError, match="one Matplotlib Axes"):
        pd.Series([1.0, 2.0]).normality.plot(ax=figure)


@pytest.mark.parametrize("resolution", ["auto", 1])
def test_panels_undo_rounding_as_the_summary_does(resolution, rng):
    frame = pd.DataFrame({"g": np.repeat(np.arange(9), 8), "y": rng.normal(50, 1, 72).round()})
    assert frame.groupby("g").y.nunique().min() < 4
    summary = frame.normality.summary("y", by="g", resolution=resolution)
    axes = frame.normality.plot("y", by="g", kind="histogram", resolution=resolution)
    assert_allclose([float(ax.get_title().split()[-1]) for ax in axes], summary.pvalue, atol=5e-4)
