"""What a report shows: its figures, their bands, and its HTML."""

import io
import re
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import assert_level
from matplotlib import dates
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.tsa.stattools import acf

import residnorm
from residnorm import Design
from residnorm._checks.dependence import panel as dependence
from residnorm._checks.mean import check as mean_check
from residnorm._checks.variance import check as variance_check
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.null_bands import Shuffler, banded
from residnorm._diagnosis.panels.scatters import scatter_under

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
    "on selected ranks": lambda rng: Design.one_way(np.arange(1200) // 2),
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


def test_a_figure_of_panels(rng):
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


def points_of(ax):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() != "None"])


def line_of(ax, gid):
    return next(line for line in ax.lines if line.get_gid() == gid).get_xydata().T


def band_of(ax):
    """Its places, and its lower and upper edges there."""
    fill = next(c for c in ax.collections if isinstance(c, PolyCollection))
    corners = pd.DataFrame(np.vstack([path.vertices for path in fill.get_paths()]))
    edges = corners.groupby(0)[1].agg(["min", "max"])
    return edges.index.to_numpy(), *edges.to_numpy().T


def leaves_band(ax):
    return "outside the band" in ax.get_legend_handles_labels()[1]


def title_of(ax):
    return " ".join(ax.get_title().split())


def simulated(rng, n=200, curve=0.0, fan=0.0, errors=None):
    frame = pd.DataFrame({"x": rng.uniform(-2, 2, n), "z": rng.normal(size=n)})
    errors = rng.normal(size=n) if errors is None else errors
    frame["y"] = 3 * frame.x + curve * frame.x**2 + errors * np.exp(fan * frame.x)
    return frame


@pytest.mark.parametrize("kind", ["qq", "detrended"])
def test_the_qq_plots_draw_the_band_and_detrend(kind, labelled):
    qq, ax = labelled.qq(), labelled.plot(kind)
    trend = qq.expected * (kind == "detrended")
    points = points_of(ax)
    assert_allclose(points[points[:, 0].argsort(), 1], qq.observed - trend)
    assert_allclose(band_of(ax), [qq.expected, qq.lower - trend, qq.upper - trend])


def test_the_qq_plot_marks_the_points_on_either_side_of_the_band(labelled):
    qq = labelled.qq()
    below, above = qq.observed < qq.lower, qq.observed > qq.upper
    assert below.any() and above.any()
    marked = next(line for line in labelled.plot().lines if line.get_label() == "outside the band")
    assert_allclose(marked.get_ydata(), qq.observed[below | above])


def test_the_histogram_is_that_of_the_z_scores(rng):
    x = rng.exponential(size=300)
    ax = residnorm.diagnose(x).plot("histogram")
    heights, edges, _ = ax.patches[0].get_data()
    assert_allclose(edges[[0, -1]], np.sort(stats.zscore(x))[[0, -1]])
    assert_allclose(heights, np.histogram(stats.zscore(x), len(heights), density=True)[0])
    assert_allclose(ax.lines[0].get_ydata(), stats.norm.pdf(ax.lines[0].get_xdata()))


def test_the_kurtosis_plot_shows_the_null_distribution(rng):
    x, draws = rng.normal(size=50), 10_000
    ax = residnorm.diagnose(x).plot("kurtosis")
    heights, edges, _ = ax.patches[0].get_data()
    null = stats.kurtosis(rng.normal(size=(draws, 50)), axis=1, fisher=False)
    expected = np.histogram(null, edges)[0].cumsum() / draws
    # Four standard errors at the median, for two simulations.
    assert_allclose(np.cumsum(heights * np.diff(edges)), expected, atol=4 * np.sqrt(0.5 / draws))
    assert_allclose(ax.lines[-1].get_xdata(), stats.kurtosis(x, fisher=False))


def test_groups_of_three_get_the_arcsine_curve(rng):
    ax = residnorm.multisample(rng.normal(size=90), np.arange(90) // 3).plot("histogram")
    x, density = ax.lines[0].get_xydata().T
    assert_allclose(x.max(), 2**0.5, rtol=1e-3)
    # About 20,000 values stand behind each height.
    assert_allclose(density[abs(x) < 1.2], 1 / np.pi / np.sqrt(2 - x[abs(x) < 1.2] ** 2), rtol=0.04)


def test_labels_cover_no_point_and_no_other_label():
    values = np.r_[ideal(stats.norm(), 170), -4.9, -4.6, 4.7, 4.8, 4.9]
    ax = residnorm.diagnose(pd.Series(values).rename("row {}".format)).plot("detrended")
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) == 5
    for box in boxes:
        assert not box.count_contains(ax.transData.transform(points_of(ax)))
        assert box.count_overlaps(boxes) == 1


@pytest.mark.parametrize("n", [60, 30_000])
def test_the_smooth_of_few_values_is_the_mean_of_all_their_rows(n, rng):
    frame = pd.DataFrame({"x": np.arange(n) % 4})
    frame["y"] = frame.x + (frame.x - 1.5) ** 2 + rng.normal(size=n)
    fit = smf.ols("y ~ x", frame).fit()
    residuals = fit.resid / np.sqrt(1 - fit.get_influence().hat_matrix_diag)
    residuals /= np.sqrt(np.mean(residuals**2))
    ax = residnorm.diagnose(fit).plot("fitted")
    expected = [values.groupby(frame.x).mean() for values in (fit.fittedvalues, residuals)]
    assert_allclose(line_of(ax, "smooth"), expected, atol=1e-5)
    assert leaves_band(ax)
    assert len(line_of(ax, "rows")[0]) <= 5000


@pytest.mark.parametrize("n", [400, 12_000])
def test_the_band_of_two_groups_is_that_of_a_z_test(n, rng):
    report = residnorm.diagnose(ideal(stats.norm(), n))
    _, lower, upper = band_of(report.plot("fitted", against=np.arange(n) % 2 == 0))
    # The 95% point of 999 draws has a standard error of 3%.
    assert_allclose([-lower, upper], 1.96 / np.sqrt(n), rtol=0.12)


def test_the_spread_plot_follows_the_true_spread(rng):
    ax = simulated(rng, 4000, fan=0.3).normality.diagnose("y ~ x").plot("spread", against="x")
    low, middle, high = np.interp([-1.5, 0, 1.5], *line_of(ax, "smooth"))
    assert_allclose([low / middle, high / middle], np.exp([-0.45, 0.45]), rtol=0.15)
    assert title_of(ax).startswith("Variance: the spread grows")


def test_the_order_plot_has_the_dates_and_the_correlations(rng):
    x = signal.lfilter([1], [1, -0.6], rng.normal(size=200))
    times = pd.date_range("2001-03-01", periods=200, freq="MS")
    ax = residnorm.diagnose(pd.Series(x, times).sample(frac=1, random_state=1)).plot("order")
    rows = line_of(ax, "rows")
    assert_allclose(rows[:, rows[0].argsort()], [dates.date2num(times), stats.zscore(x)])
    lags = points_of(ax.child_axes[0])
    assert_allclose(lags[lags[:, 0].argsort(), 1], acf(x, adjusted=True, nlags=13)[1:])
    assert leaves_band(ax)


def test_a_band_is_wider_on_the_side_of_the_long_tail(rng):
    draws = rng.exponential(size=(2000, 1))
    curve = banded(np.zeros(1), draws, 0.05)
    assert curve.upper - curve.expected > curve.expected - curve.lower
    fresh = rng.exponential(size=2000)
    assert_level(1.0 * ((curve.lower <= fresh) & (fresh <= curve.upper)), null_draws=2000)


def test_the_band_allows_for_what_the_fit_takes_from_the_residuals(rng):
    n = 400
    frame = pd.DataFrame({"x": np.linspace(-1, 1, n), "y": rng.permutation(ideal(stats.norm(), n))})
    half = (frame.x > 0).to_numpy()
    _, lower, upper = band_of(frame.normality.diagnose("y ~ x").plot("fitted", against=half))
    # The line takes three quarters of the variance of a half's mean.
    error = np.sqrt(sm.OLS(half / half.sum(), sm.add_constant(frame.x)).fit().ssr)
    # The 95% point of 999 draws has a standard error of 3%.
    assert_allclose([-lower, upper], 1.96 * error, rtol=0.12)


def test_a_crowded_plot_shades_each_cell_by_its_rows(rng):
    x, y = rng.uniform(size=8000), rng.exponential(size=8000)
    ax = residnorm.diagnose(y, tests="core").plot("fitted", against=x)
    mesh = next(c for c in ax.collections if isinstance(c, QuadMesh))
    shaded = mesh.get_array().filled(0)
    rows = np.histogram2d(y, x, shaded.shape)[0]
    assert_allclose(shaded[shaded > 0], rows[shaded > 0])
    assert shaded.sum() + len(line_of(ax, "rows")[0]) == 8000


def test_the_smooth_on_a_log_axis_lies_over_its_rows(rng):
    x = np.geomspace(1, 1e6, 200)
    ax = residnorm.diagnose(np.log(x), tests="core").plot("fitted", against=x)
    assert ax.get_xscale() == "log"
    places, smooth = line_of(ax, "smooth")
    assert_allclose(places[[0, -1]], [1, 1e6])
    assert_allclose(
        smooth, np.interp(np.log(places), np.log(x), stats.zscore(np.log(x))), atol=1e-6
    )


def test_many_levels_are_shown_as_the_z_scores_of_their_means(rng):
    levels = np.repeat(np.arange(40), np.resize([2, 9], 40))
    values = pd.Series(rng.normal(size=len(levels)))
    ax = residnorm.diagnose(values, tests="core").plot("fitted", against=levels.astype(str))
    by_level = pd.Series(stats.zscore(values)).groupby(levels)
    assert_allclose(np.sort(points_of(ax)[:, 1]), np.sort(by_level.mean() * by_level.size() ** 0.5))


def test_the_correlations_of_a_panel_pair_rows_of_one_unit_only(rng):
    frame = simulated(rng, 120).assign(g=np.arange(120) // 6, t=np.arange(120) % 6)
    ax = frame.normality.diagnose("y", cluster="g", time="t", tests="core").plot("order")
    lags = points_of(ax.child_axes[0])
    z = stats.zscore(frame.y.to_numpy()).reshape(20, 6)
    expected = [np.mean(z[:, lag:] * z[:, :-lag]) for lag in (1, 2, 3)]
    assert_allclose(lags[lags[:, 0].argsort(), 1], expected)


def test_the_band_of_a_long_series_holds_for_all_its_lags_together(rng):
    n = 12_000
    ax = residnorm.diagnose(rng.normal(size=n), time=np.arange(n), tests="core").plot("order")
    _, lower, upper = band_of(ax.child_axes[0])
    # The smooth has the other half of the level.
    limit = stats.norm.isf(0.025 / 2 / len(points_of(ax.child_axes[0]))) / np.sqrt(n)
    # Each lag's standard error is estimated, with a relative error of about 1 / sqrt(n).
    assert_allclose((upper - lower) / 2, limit, rtol=4 / np.sqrt(n))


@pytest.mark.parametrize("check", ["mean", "variance", "dependence"])
def test_the_smooths_hold_their_level_with_skewed_errors(check, rng):
    frame = simulated(rng, 80)
    diagnosis = frame.normality.diagnose("y ~ x + z", time=np.arange(80))._diagnosis
    inside = []
    for seed in range(200):
        response = 3 * frame.x.to_numpy() + rng.exponential(size=80)
        data = replace(diagnosis.fit.observations, response=response)
        model = Model(replace(diagnosis.fit, observations=data), data.residuals())
        settings = replace(diagnosis.settings, seed=seed, alpha=0.2, n_resamples=99)
        choose = {"mean": mean_check, "variance": variance_check, "dependence": dependence}[
            check
        ].abscissa_for
        shown = scatter_under(
            Shuffler(model, settings, check == "variance"),
            Finding(check=check),
            choose,
            None,
            False,
        )
        inside.append(not any(c.outside.any() for c in (shown.curve, shown.correlations) if c))
    assert_level(np.array(inside, float), alpha=0.2)


def test_each_panel_is_titled_with_its_finding_and_allows_for_the_others(rng):
    report = simulated(rng, curve=1, fan=0.6).normality.diagnose("y ~ x")
    axes = report.plot("overview")
    assert report.reject
    assert report.causes == ("mean", "variance")
    assert [ax.get_xlabel() for ax in axes[:2]] == ["Fitted values"] * 2
    assert title_of(axes[3]).startswith("Influence: row")
    for check, place in {"mean": 4, "variance": 5, "shape": 2}.items():
        title = f"{check.capitalize()}: {report.checks.finding[check]}"
        assert title_of(axes[place]).startswith(title)
        assert (axes[place].title.get_fontweight() == "bold") == (check in report.causes)
    assert [leaves_band(ax) for ax in axes] == [True, True, False, False, True, True]
    assert "allowing for the variance" in axes[0].get_ylabel()
    assert leaves_band(report.plot("qq"))
    kurtosis = stats.kurtosis(points_of(axes[2])[:, 1])
    assert_allclose(kurtosis, report.checks.effect["shape"])


def test_the_overview_shows_the_term_that_was_found(rng):
    frame = simulated(rng).assign(g=np.resize([*AWKWARD, "c"], 200), school=np.arange(200) // 5)
    frame["y"] += 2 * frame.z * (frame.g == "c") + 2 * rng.normal(size=40)[frame.school]
    axes = frame.normality.diagnose("y ~ x + z + g", cluster="school").plot("overview")
    axes[0].figure.savefig(io.BytesIO())
    assert [text.get_text() for text in axes[4].get_xticklabels()] == sorted([*AWKWARD, "c"])
    assert "40 levels of school" in axes[-1].get_xlabel()
    assert leaves_band(axes[4])
    assert leaves_band(axes[-1])


def counts(frame, rng):
    frame["y"] = rng.poisson(np.exp(1 + frame.x / 2)) * (rng.random(len(frame)) < 0.7)
    return residnorm.diagnose(smf.poisson("y ~ x", frame).fit(disp=0), n_resamples=199)


REPORTS = {
    "three values": lambda d, rng: residnorm.diagnose([1.0, 2.0, 4.0]),
    "one-way": lambda d, rng: d.normality.diagnose("y ~ C(g)"),
    "panel": lambda d, rng: d.normality.diagnose("y ~ x", absorb="g", time="t"),
    "WLS": lambda d, rng: residnorm.diagnose(smf.wls("y ~ x", d, weights=1.0 + d.t).fit()),
    "GLSAR": lambda d, rng: residnorm.diagnose(sm.GLSAR(d.y, sm.add_constant(d.x), 0.2).fit()),
    "ARIMA": lambda d, rng: residnorm.diagnose(sm.tsa.ARIMA(d.y, order=(0, 1, 0)).fit()),
    "multisample": lambda d, rng: residnorm.multisample(d.y, d.g),
    "mixed": lambda d, rng: residnorm.diagnose(smf.mixedlm("y ~ x", d, groups="g").fit()),
    "binary": lambda d, rng: residnorm.diagnose(sm.Logit(1 * (d.z > 0), d[["x"]]).fit(disp=0)),
    "counts": counts,
    "forecast": lambda d, rng: residnorm.diagnose(d.y, predicted=3 * d.x, scale=1.0),
}


@pytest.mark.parametrize("name", REPORTS)
def test_every_report_has_an_overview_and_each_plot_or_a_reason(name, rng):
    frame = simulated(rng, 60).assign(g=np.arange(60) // 5, t=np.arange(60) % 5)
    frame["y"] += rng.normal(size=12)[frame.g]
    report = REPORTS[name](frame, rng)
    axes = report.plot("overview")
    assert list(axes) == axes[0].figure.axes and any(ax.lines for ax in axes)
    for kind in ["histogram", "fitted", "spread", "order", "influence"]:
        plt.close("all")
        try:
            assert report.plot(kind).lines
        except residnorm.NotTestableError:
            assert name in ("three values", "multisample", "binary")
            assert not plt.get_fignums()


def test_the_overview_returns_those_of_the_given_axes_that_it_drew(rng):
    given, report = plt.subplots(3, 2)[1].ravel(), simulated(rng).normality.diagnose("y ~ x")
    assert not report.causes and list(report.plot("overview", ax=given)) == list(given[:4])
    assert [bool(ax.lines) for ax in given] == [True] * 4 + [False] * 2
    with pytest.raises(residnorm.InputError, match="at least 4"):
        report.plot("overview", ax=given[:3])


def test_a_binary_model_is_calibrated_against_its_outcomes(rng):
    frame = pd.DataFrame({"g": np.arange(400) % 4})
    frame["y"] = rng.binomial(1, np.array([0.1, 0.8, 0.4, 0.9])[frame.g])
    fit = smf.logit("y ~ g", frame).fit(disp=0)
    ax = residnorm.diagnose(fit).plot("overview")[2]
    points = points_of(ax)
    shares = frame.assign(p=fit.predict()).groupby("g")[["p", "y"]].mean()
    assert_allclose(points[points[:, 0].argsort()], shares)
    assert leaves_band(ax)


def test_a_lack_of_sphericity_shows_in_the_spreads_of_the_contrasts(rng):
    values = rng.normal(size=(20, 4)) * [1, 1, 1, 6]
    frame = pd.DataFrame(values).rename_axis("s").melt(ignore_index=False).reset_index()
    ax = residnorm.diagnose(AnovaRM(frame, "value", "s", ["variable"])).plot("overview")[-1]
    spreads = np.sqrt(np.linalg.eigvalsh(np.cov(linalg.helmert(4) @ values.T)))
    assert_allclose(np.sort(points_of(ax)[:, 1]), spreads / spreads.mean())
    assert leaves_band(ax)


def test_the_influence_plot_marks_and_labels_the_rows_that_are_apart(rng):
    frame = simulated(rng, 12).rename("r{}".format)
    report = frame.normality.diagnose("y ~ x")
    table, ax = report.influence(), report.plot("influence")
    assert_allclose(line_of(ax, "rows"), [table.leverage, table.studentized])
    assert ax.texts[0].get_text() == table.cooks_distance.idxmax()
    frame = simulated(rng, 40)
    frame.loc[:1, "x"] = [30, 31]
    report = frame.normality.diagnose("y ~ x")
    ax = report.plot("influence")
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert len(lines["far from the rest"]) == 2
    assert {text.get_text() for text in ax.texts} == {"0", "1"}
    assert {text.get_text() for text in report.plot("fitted").texts} == {"0", "1"}
    leverage, t = lines["Cook's distance 0.5"][150]
    internal = t**2 * 38 / (37 + t**2)
    assert_allclose(internal * leverage / (1 - leverage) / 2, 0.5)


def test_a_qq_plot_says_why_a_sample_can_leave_the_band_and_pass():
    values = ideal(stats.norm(), 200)
    values[85:115] = values[114]
    report = residnorm.diagnose(values)
    ax = report.plot()
    assert leaves_band(ax) and not report.reject
    assert "By chance, 5% of samples" in ax.texts[0].get_text()
    assert not residnorm.diagnose(ideal(stats.norm(), 200)).plot().texts


def test_the_panels_of_a_claimed_scale_and_of_zeros(rng):
    frame = simulated(rng)
    errors = (frame.y - 3 * frame.x) / 0.5
    report = residnorm.diagnose(frame.y, predicted=3 * frame.x, scale=0.5)
    edges = report.plot("overview")[-1].patches[0].get_data()[1]
    assert_allclose(edges[[0, -1]], [errors.min(), errors.max()])
    report = counts(frame, rng)
    ax = next(ax for ax in report.plot("overview") if title_of(ax).startswith("Zeros"))
    zeros, expected = ax.patches[0].get_height(), ax.lines[0].get_ydata()[0]
    assert zeros == (frame.y == 0).sum()
    assert_allclose(zeros / expected, report.checks.effect["zeros"], rtol=0.01)


def test_against_takes_any_column_and_refuses_clearly(rng):
    frame = simulated(rng, 50).assign(other=np.r_[np.nan, 1:50], same=1)
    report = frame.normality.diagnose("y ~ x")
    ax = report.plot("fitted", against="other")
    assert_allclose(line_of(ax, "rows")[0], frame.other[1:])
    assert not ax.get_title()
    for kind, against, reason in [
        ("fitted", "othre", "other"),
        ("order", [1, 2], "2 values"),
        ("qq", "x", "against= goes with"),
    ]:
        with pytest.raises(residnorm.InputError, match=reason):
            report.plot(kind, against=against)
    with pytest.raises(residnorm.NotTestableError, match="one value"):
        report.plot("spread", against="same")
    with pytest.raises(residnorm.InputError, match="4 axes"):
        report.plot("overview", ax=ax)


def test_panels_take_the_kinds_that_suit_a_sample(rng):
    frame = pd.DataFrame(rng.normal(size=(40, 2)), pd.date_range("2020", periods=40))
    for ax in frame.normality.plot(kind="order"):
        assert len(line_of(ax, "rows")[0]) == 40
    ax.figure.savefig(io.BytesIO())
    assert (
        "no fitted"
        in frame.reset_index(drop=True)[0].normality.plot(kind="fitted").texts[0].get_text()
    )
    with pytest.raises(residnorm.InputError, match="diagnose"):
        frame.normality.plot(kind="overview")


def test_html_keeps_small_numbers_whole(labelled):
    assert re.search(r'nowrap">p &lt; [\d.]+e-\d+</span>', labelled._repr_html_())
