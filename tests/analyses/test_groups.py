"""Columns and groups as they are recorded: tied, coarse, censored, and in any layout."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from conftest import assert_level
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

import residnorm
from residnorm import InputError, multisample

APPROACHES = ["pooled", "sarkadi", "wilk_shapiro"]
QUICK = {"n_resamples": 199}
COLUMNS = ["n", "mean", "std", "skewness", "shapiro_wilk", "pvalue", "pvalue_adjusted"]


def text(report):
    return " ".join(report.summary().split())


def ideal(distribution, n):
    return distribution.ppf((np.arange(n) + 0.5) / n)


@pytest.fixture
def sites(rng):
    """Lognormal values at four sites, each with its own mean and variance on the log scale."""
    site = rng.permutation(np.repeat(list("dbca"), 25))
    scale = pd.Series(site).map({"a": 0.7, "b": 0.8, "c": 0.9, "d": 1.0})
    return pd.DataFrame({"site": site, "dose": np.exp(scale * (2 + rng.normal(size=100)))})


@pytest.mark.parametrize("change", [np.asarray, np.log, np.float32, lambda x: 2.54 * x - 7])
@pytest.mark.parametrize("values", [[24.1, 24.1, 24.3], [7.0, 7.0, 7.0, 7.0, 7.1], [3, 3, 4, 4]])
def test_a_tie_does_not_decide_the_verdict(values, change):
    sample = pd.Series(change(np.array(values)))
    report = sample.normality.diagnose()
    assert not report.reject
    assert "approximate" in report.method
    row = sample.normality.test(tests="shapiro_wilk").iloc[0]
    assert_allclose(row.statistic, stats.shapiro(values).statistic, rtol=1e-5)
    assert_allclose(report.table.loc["shapiro_wilk", "statistic"], row.statistic)
    assert_allclose(sample.normality.summary().pvalue, report.pvalue)


def test_ties_are_spread_evenly_over_their_cell():
    tied, spread = [1, 1, 2, 2, 2, 5], [0.75, 1.25, 2 - 1 / 3, 2, 2 + 1 / 3, 5]
    assert_allclose(residnorm.diagnose(tied).pvalue, residnorm.diagnose(spread).pvalue)


@pytest.mark.parametrize("values", [[5.0] * 5 + [50], [5, 5, 5.1, 5.1, 51], [0] * 10 + [1] * 10])
def test_ties_do_not_hide_a_typo_or_a_binary_column(values):
    assert residnorm.diagnose(values).reject


@pytest.mark.parametrize("unit", [0.2, 1, 2])
@pytest.mark.parametrize("size", [3, 5, 10])
def test_rounded_groups_are_not_rejected_too_often(size, unit, rng):
    columns = 3000
    frame = pd.DataFrame(rng.uniform(9, 99, columns) + rng.normal(size=(size, columns)) / unit)
    pvalues = frame.round().normality.summary().pvalue.dropna()
    for alpha in (0.002, 0.05):
        assert (pvalues <= alpha).mean() < alpha + 4 * np.sqrt(alpha / len(pvalues))


def test_a_coarse_gauge_holds_the_level_and_says_so(rng):
    # Uniform noise in the cells rejects about 40% of these.
    groups, trials = np.repeat(range(25), 10), 60
    reports = [
        multisample(rng.normal(99.5, 0.5, 250).round(), groups, n_resamples=59, rng=trial)
        for trial in range(trials)
    ]
    assert np.mean([report.reject for report in reports]) < 0.05 + 4 * np.sqrt(0.05 / trials)
    assert text(reports[0]).startswith("The values are too coarse")
    assert not any(report.causes for report in reports)


@pytest.mark.parametrize(("size", "unit", "change"), [(5, 2, np.asarray), (3, 1, np.log)])
def test_sarkadi_holds_the_level_on_a_coarse_or_uneven_grid(size, unit, change, rng):
    groups, samples = np.repeat(range(25), size), []
    for trial in range(300):
        y = change(np.round(rng.normal(rng.uniform(20, 40), 1, len(groups)) / unit))
        samples.append(residnorm.sarkadi(y, groups, rng=trial).reset_index(drop=True))
    assert_level(pd.concat(samples, axis=1).normality.summary().pvalue)


def test_a_coarse_gauge_ignores_row_order_and_labels(rng):
    y, groups, order = rng.normal(9, 0.5, 125).round(), np.arange(125) // 5, rng.permutation(125)
    first, second = multisample(y, groups, **QUICK), multisample(y[order], -groups[order], **QUICK)
    assert_allclose(np.sort(first.residuals), np.sort(second.residuals))


def test_rounded_groups_pass_after_a_log(rng):
    groups = np.repeat(range(300), 3)
    y = np.log((rng.uniform(20, 40, 300)[groups] + rng.normal(size=900)).round())
    assert multisample(y, groups, **QUICK).pvalue > 0.005
    assert multisample(y, groups, resolution=None, **QUICK).pvalue <= 0.005


@pytest.mark.parametrize("points", [2, 3])
def test_true_scores_are_still_rejected(points, rng):
    scores = pd.Series(rng.integers(1, points + 1, 200))
    assert scores.normality.summary().reject.item()
    assert multisample(scores, np.arange(200) // 20, **QUICK).reject


def test_tiny_groups_say_what_a_common_variance_would_show(rng):
    groups = np.repeat(range(100), 3)
    y = rng.normal(size=300) * np.where(np.arange(300) == 7, 25, 1) + 9 * (np.arange(300) == 7)
    common = multisample(y, groups, equal_var=True, **QUICK)
    (note,) = (note for note in multisample(y, groups, **QUICK).notes if "equal_var" in note)
    assert common.reject
    assert "hide heavy tails" in note and "rejects" in note


@pytest.mark.parametrize("constant", [0.0, 5.0])
def test_a_constant_group_is_evidence_of_unequal_spread(constant, rng):
    samples = {"stuck": [constant] * 5, "b": rng.normal(size=5), "c": rng.normal(size=5)}
    report = multisample(samples, equal_var=True, **QUICK)
    assert (report.n, report.causes[0]) == (15, "variance")
    assert "constant in group stuck" in text(report)
    assert "equal_var=False" in report.remedies().index


def test_the_share_of_sarkadis_choices_that_reject():
    y, groups = np.tile(ideal(stats.gamma(3.2), 18), 3), np.repeat(range(3), 18)
    report = multisample(y, groups, approach="sarkadi")
    share = int(re.search(r"(\d+)% of 100 such choices", text(report))[1]) / 100
    transformed = [residnorm.sarkadi(y, groups, rng=seed).to_numpy() for seed in range(100)]
    rate = (pd.DataFrame(transformed).T.normality.summary().pvalue <= 0.05).mean()
    assert 0.1 < rate < 0.9
    assert abs(share - rate) < 4 * np.sqrt(2 * rate * (1 - rate) / 100)


@pytest.mark.parametrize("marker", ["<2", "< 0.5", ">100", "ND", "<LOD", "0.5 U", "Undetermined"])
def test_censored_values_are_named(marker):
    with pytest.raises(InputError, match=r"censored.*distorts the shape"):
        residnorm.diagnose([3.1, 4.7, marker, 2.2, 9.0])


def test_non_detects_have_one_name_on_every_route(rng):
    x = rng.lognormal(1, 0.8, 120).round(1)
    frame = pd.DataFrame({"x": np.where(x < 2, 1, x), "well": np.arange(120) % 3})
    name = "pile up at a floor of 1"
    assert name in frame.normality.summary("x")["shape"].item()
    assert frame.normality.summary("x", by="well").note.str.contains(name).all()
    for report in (
        frame.normality.diagnose("x"),
        frame.normality.diagnose("x", resolution=0.1),
        *(frame.normality.multisample("x", by="well", approach=a, **QUICK) for a in APPROACHES),
    ):
        assert "a pile of values at 1" in text(report)
        assert "resolution" not in text(report)


def test_a_short_series_shows_its_non_detects():
    assert "floor of 1" in pd.Series([1, 1, 1, 2.3, 2.6, 4.1, 9.5]).normality.summary().note.item()


def test_resolution_is_not_advised_where_it_cannot_help(rng):
    frame = pd.DataFrame({"x": rng.normal(size=2000)})
    frame["y"] = np.log((np.exp(3 + 0.3 * frame.x + 0.2 * rng.standard_t(5, 2000))).round())
    assert not any("tied" in note for note in frame.normality.diagnose("y ~ x", **QUICK).notes)
    assert "resolution" not in text(frame.normality.diagnose("y"))


@pytest.mark.parametrize("approach", APPROACHES)
def test_the_table_of_groups(sites, approach):
    sites.loc[100], sites.loc[101] = ("pair", 1.0), ("pair", 2.0)
    report = sites.normality.multisample("dose", by="site", approach=approach, **QUICK)
    table, doses = report.groups, sites.groupby("site")["dose"]
    assert (table.index.name, list(table.columns)) == ("site", COLUMNS)
    assert_allclose(table[["n", "mean", "std"]], doses.agg(["size", "mean", "std"]))
    assert table.loc["pair"].isna().sum() == 4
    tested = table.drop("pair")
    outside = [(stats.skew(doses.get_group(g)), *stats.shapiro(doses.get_group(g))) for g in "abcd"]
    assert_allclose(tested[["skewness", "shapiro_wilk"]], np.array(outside)[:, :2], rtol=1e-5)
    assert_allclose(tested.pvalue, np.array(outside)[:, 2], atol=0.005)
    assert_allclose(tested.pvalue_adjusted, multipletests(tested.pvalue, method="holm")[1])
    assert pickle.loads(pickle.dumps(report)).groups.equals(table)
    other = residnorm.diagnose(sites.dose).groups
    assert other.empty and list(other.columns) == COLUMNS


def test_the_report_names_the_groups_that_depart():
    normal, skewed = ideal(stats.norm(), 40), ideal(stats.lognorm(1), 40)
    assert "Group odd departs on its own;" in text(
        multisample({"a": normal, "b": normal + 1e-3 * np.pi, "odd": skewed}, **QUICK)
    )
    mild = [ideal(stats.expon(), 8) * np.sqrt(scale) for scale in range(2, 30)]
    assert "No group departs on its own" in text(multisample(mild, **QUICK))


def test_groups_as_columns_lists_and_dicts(sites):
    samples = {site: doses.to_numpy() for site, doses in sites.groupby("site")["dose"]}
    long = np.concatenate(list(samples.values())), np.repeat(list(samples), 25)
    expected, wide = multisample(*long, **QUICK), pd.DataFrame(samples)
    for given in (samples, wide, list(samples.values()), (list(s) for s in samples.values())):
        report = multisample(given, **QUICK)
        assert (report.pvalue, report.causes) == (expected.pvalue, expected.causes)
        assert_allclose(report.groups, expected.groups)
    assert list(wide.normality.multisample(["d", "a"], **QUICK).groups.index) == ["d", "a"]
    transformed = wide.normality.sarkadi()
    assert_allclose(transformed, residnorm.sarkadi(*long))
    assert transformed.index[0][0] == "a"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1.0, 2.0, 3.0], "Item 0 is not a sample"),
        ([[1, 2, 3], "abc"], "Item 1 is not a sample"),
        ({"a": [1, 2, 3], "b": ["x", "y", "z"]}, "Sample 'b'"),
        (pd.DataFrame({"y": [1.0, 2, 4], "g": list("abc")}), "got 1 numeric column"),
        (np.ones((4, 3)), "for its rows"),
    ],
)
def test_what_is_not_a_set_of_samples(given, message):
    for function in (multisample, residnorm.sarkadi):
        with pytest.raises(InputError, match=message):
            function(given)


@pytest.mark.parametrize("approach", ["pooled", "sarkadi"])
def test_box_cox_keeps_each_groups_mean_and_variance(sites, approach):
    samples = [doses.to_numpy() for _, doses in sites.groupby("site")["dose"]]
    best = optimize.minimize_scalar(lambda p: -sum(stats.boxcox_llf(p, s) for s in samples))
    report = sites.normality.multisample("dose", by="site", approach=approach, **QUICK)
    result = residnorm.box_cox(report)
    assert_allclose(result.power, best.x, atol=1e-5)
    assert result.transform().index.equals(sites.index)


def test_max_w_scales_each_group(sites):
    report = sites.normality.multisample("dose", by="site", **QUICK)
    result = residnorm.max_w(report, family="box_cox", n_resamples=39)
    scaled = result.transform().groupby(sites.site).transform(stats.zscore)
    assert_allclose(result.statistic, stats.shapiro(scaled).statistic, rtol=1e-6)


def test_max_w_searches_the_powers_that_box_cox_does():
    years = np.array([2001, 2008, 2012, 2014, 2016, 2017, 2018, 2019, 2020, 2021])
    result = residnorm.max_w(years, family="box_cox", n_resamples=99)
    rival = stats.shapiro(residnorm.box_cox(years).transform()).statistic
    assert result.params["lambda"] > 50 and result.statistic >= rival - 1e-6


def test_the_remedies_of_groups_run(sites):
    samples = {site: list(doses) for site, doses in sites.groupby("site")["dose"]}
    wide = pd.DataFrame(samples).assign(remark="x")
    for report in [
        sites.normality.multisample("dose", by="site", **QUICK),
        multisample(sites.dose, sites.site, **QUICK),
        multisample(samples, **QUICK),
        wide.normality.multisample(**QUICK),
    ]:
        after = eval(
            next(how for how in report.remedies().how if "np.log" in how), {"report": report}
        )
        assert_allclose(after.groups["mean"], np.log(sites.dose).groupby(sites.site).mean())


@pytest.mark.parametrize("name", ["yield", "it's", "a b"])
def test_the_suggested_formula_runs(name, rng):
    frame = pd.DataFrame({name: rng.normal(size=24), "a": np.arange(24) % 3, "in": range(24)})
    frame["in"] //= 6
    (note,) = (n for n in frame.normality.twoway(name, row="a", column="in").notes if "F test" in n)
    formula = eval(note.partition("the formula ")[2].removesuffix("."))
    assert frame.normality.diagnose(formula, **QUICK).design.df_resid == 12


def test_a_table_with_one_value_a_cell(rng):
    grid = np.outer(np.geomspace(2, 0.05, 11), np.linspace(1, 2, 6))
    curved = pd.DataFrame(grid * rng.lognormal(0, 0.2, grid.shape)).normality.twoway(**QUICK)
    assert "mean" in curved.causes
    flat = pd.DataFrame(rng.normal(size=(20, 5))).normality.twoway(**QUICK)
    assert "additivity" in flat.checks.finding["mean"]


def test_the_printed_report_shows_the_tests_and_b2(sites):
    fit = smf.ols("np.log(dose) ~ site", sites).fit()
    for report in (
        residnorm.diagnose(sites.dose),
        sites.normality.multisample("dose", by="site", **QUICK),
        residnorm.diagnose(fit, **QUICK),
    ):
        printed, b2 = text(report), report.kurtosis
        assert printed.count("not checked") == 1
        assert f"b2 = {b2.statistic:.2f}" in printed and f"z = {b2.zscore:.2f}" in printed
        assert len(report.checks) == 4 and "not checked" in report._repr_html_()
    row = sites.dose.normality.diagnose().table.loc["shapiro_wilk"]
    assert f"shapiro_wilk any departure {row.statistic:.4g}" in text(residnorm.diagnose(sites.dose))
    joint = sites.normality.multisample("dose", by="site", approach="wilk_shapiro")
    assert f"G, from each group's W {joint.table.statistic.item():.4g}" in text(joint)


def test_a_flag_is_not_blamed_on_a_gauge(rng):
    report = multisample(rng.integers(2, size=80), np.arange(80) % 8, **QUICK)
    assert text(report).startswith("Only two distinct values occur")
