"""What a report shows: its figures, their bands, and its HTML."""

import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from conftest import assert_level
from numpy.testing import assert_allclose
from scipy import stats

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
    assert_allclose(
        [float(ax.get_title().splitlines()[1].split()[-1]) for ax in axes],
        summary.pvalue,
        atol=5e-4,
    )
