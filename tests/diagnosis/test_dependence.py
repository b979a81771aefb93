"""Dependence that other faults imitate: slopes, uneven and shared times, and forecast paths."""

import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import signal, stats
from statsmodels.tsa.arima_process import arma_acf

import residnorm
from residnorm._diagnosis.serial.autoregression import Autoregression
from residnorm._diagnosis.serial.exponential import ExponentialCorrelation, fitted_exponential
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline, read_times

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
# At this level a check that holds is seldom flagged by chance.
diagnose = functools.partial(residnorm.diagnose, alpha=0.005, tests="core", n_resamples=399)


def panel(rng, units=40, periods=10):
    g, t = np.divmod(np.arange(units * periods), periods)
    level, slope = rng.normal(size=(2, units))[:, g]
    x, e = rng.normal(size=(2, len(g)))
    return pd.DataFrame({"g": g, "t": t, "level": level, "slope": slope, "x": x, "e": e})


def fading_errors(rng, times, reach, noise):
    correlation = (1 - noise) * np.exp(-abs(times[:, None] - times) / reach)
    return np.linalg.cholesky(correlation + noise * np.eye(len(times))) @ rng.normal(
        size=len(times)
    )


def said(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize("time", [None, "t"])
@pytest.mark.parametrize("term", ["t", "arm"])
def test_missing_random_slopes_are_the_one_cause(term, time, rng):
    f = panel(rng).assign(arm=lambda f: np.where(f.t % 2, "a", "b"))
    f["y"] = f.level + (0.4 + 0.4 * f.slope) * (f.t if term == "t" else 6 * (f.t % 2)) + f.e
    report = diagnose(smf.mixedlm(f"y ~ {term}", f, groups="g").fit(), time=time)
    assert (report.causes, report.checks.term["dependence"]) == (("dependence",), term)
    assert "missing random slopes" in str(report)


def test_a_second_slope_is_missed_beside_the_first(rng):
    f = panel(rng)
    f["y"] = f.level + 0.3 * f.slope * f.t + rng.normal(size=40)[f.g] * f.x + f.e
    report = diagnose(smf.mixedlm("y ~ t + x", f, groups="g", re_formula="~t").fit())
    assert (report.causes, report.checks.term["dependence"]) == (("dependence",), "x")


def test_slopes_do_not_take_the_blame_for_a_curve_or_for_serial_correlation(rng):
    f = panel(rng)
    f["growth"] = np.exp(0.5 * f.level + 0.15 * f.t + 0.1 * f.e)
    assert {*diagnose("growth ~ t", f, absorb="g").causes} & {"mean", "dependence"} == {"mean"}
    f["y"] = f.t + signal.lfilter([1], [1, -0.7], rng.normal(size=(40, 40)))[:, 30:].ravel()
    assert "serial" in diagnose("y ~ t", f, absorb="g", time="t").checks.finding["dependence"]


@pytest.mark.parametrize(
    ("effects", "cluster", "words"),
    [
        ("word", "word", "of word, crossed with"),
        ("cell", "cell", "of cell, nested in"),
        ("cell", "word", "of word within g, nested in"),
        ("site", "site", "of site, which hold"),
    ],
)
def test_a_missing_factor_is_named_with_its_layout(effects, cluster, words, rng):
    f = panel(rng).assign(word=lambda f: f.t % 5, cell=lambda f: 5 * f.g + f.t % 5)
    f["site"] = f.g // 4
    f["y"] = f.level + 2 * rng.normal(size=200)[f[effects]] + f.e
    report = diagnose(smf.mixedlm("y ~ x", f, groups="g").fit(), cluster=cluster)
    assert report.causes == ("dependence",) and words in report.checks.finding["dependence"]


def test_the_fading_filter_whitens_its_correlation_matrix(rng):
    times, units = rng.uniform(0, 6, 40).round(1), Factor("g", rng.integers(3, size=40))
    line = read_times("t", pd.Series(times), [], units)
    assert line.is_shared and line.units is units
    fading, same = ExponentialCorrelation(line, 1.5, 0.2), units.codes[:, None] == units.codes
    correlation = 0.8 * same * np.exp(-abs(times[:, None] - times) / 1.5) + 0.2 * np.eye(40)
    whitening = fading.whiten(np.eye(40))
    assert_allclose(whitening.T @ correlation @ whitening, np.eye(40), atol=1e-10)
    assert fading.log_determinant == pytest.approx(np.linalg.slogdet(correlation)[1])


def test_the_reach_and_the_noise_are_recovered(rng):
    times = rng.uniform(0, 1500, 1500)
    line = read_times("t", pd.Series(times), [])
    found = fitted_exponential(fading_errors(rng, times, 3, 0.2), line, False)
    # Each has a standard error of about 12%.
    assert (found.reach, found.noise) == pytest.approx((3, 0.2), rel=0.4)


@pytest.mark.parametrize("noise", [1e-9, 0.1])
def test_uneven_times_are_dependence_alone(noise, rng):
    f = pd.DataFrame({"t": rng.uniform(0, 400, 600), "x": rng.normal(size=600)})
    f["y"] = f.x + fading_errors(rng, f.t.to_numpy(), 2, noise)
    report = diagnose("y ~ x", f, time="t")
    assert report.causes == ("dependence",) and "season" not in said(report)


def test_subjects_with_times_of_their_own_are_a_panel(rng):
    f = panel(rng).assign(t=rng.uniform(0, 20, 400))
    errors = [fading_errors(rng, t.to_numpy(), 3, 0.02) for _, t in f.t.groupby(f.g)]
    f["y"] = f.level + np.concatenate(errors)
    report = diagnose(smf.mixedlm("y ~ x", f, groups="g").fit(), time="t")
    assert report.causes == ("dependence",) and "serial" in report.checks.finding["dependence"]


@pytest.mark.parametrize(("rho", "words"), [(0, "within date"), (0.9, "lag 1 of date")])
def test_shared_dates_are_checked_within_and_across_in_any_order(rho, words, rng):
    f = panel(rng, 80, 5).assign(date=pd.date_range("2020", periods=80).repeat(5))
    f["y"] = f.x + signal.lfilter([1], [1, -rho], rng.normal(size=80))[f.g] + f.e
    report = diagnose("y ~ x", f, time="date")
    assert report.causes == ("dependence",) and words in report.checks.finding["dependence"]
    shuffled = diagnose("y ~ x", f.sample(frac=1, random_state=0).set_index("date"))
    assert_frame_equal(shuffled.checks.iloc[:3], report.checks.iloc[:3], rtol=1e-4)


def test_growth_has_no_season_but_months_do(rng):
    f = panel(rng, 50, 12)
    f["y"] = f.level + f.slope * (f.t - 5.5) ** 2 + f.e
    assert "season" not in said(diagnose("y ~ t", f, absorb="g", time="t"))
    y = signal.lfilter([1], np.r_[1, np.zeros(11), -0.7], rng.normal(size=240))
    assert "seasonal" in diagnose(y, time=np.arange(240)).checks.finding["dependence"]
    assert "seasonal" not in diagnose(y, time=1780 + np.arange(240)).checks.finding["dependence"]


def test_a_name_that_is_taken_for_time_says_so_and_changes_no_other_test(rng):
    f = panel(rng).assign(y=lambda f: f.x + f.e, week=lambda f: f.t, batch=lambda f: f.t)
    named, plain = (diagnose("y ~ x", f, absorb=["g", name]) for name in ("week", "batch"))
    assert "week was taken for the time" in said(named) and "taken for" not in said(plain)
    others = ["mean", "variance", "shape"]
    assert_allclose(named.checks.pvalue[others], plain.checks.pvalue[others])


def test_dependence_is_allowed_for_at_any_level(rng):
    f = panel(rng)
    within = f.e - f.e.groupby(f.g).transform("mean")
    level = stats.zscore(f.level) * np.sqrt(stats.f.isf(0.06, 39, 360) / 9 * 39 / 40) * within.std()
    report = diagnose(within + level, cluster=f.g, alpha=0.3)
    assert report.checks.pvalue["dependence"] > 0.05 and "dependence" in report.causes
    assert "dependence" in report.checks.allows_for["shape"]


@pytest.mark.parametrize("dated", [True, False])
def test_a_forecast_path_is_not_judged(dated, rng):
    index = pd.date_range("2020", periods=24, freq="MS") if dated else None
    for _ in range(10):
        errors = pd.Series(rng.normal(size=24).cumsum(), index)
        report = residnorm.diagnose(errors, predicted=0, scale=np.sqrt(np.arange(1, 25)))
        assert report.causes == () and not report.reject and report.remedies().empty
    assert "about one observation" in said(report) and "one-step errors" in said(report)
    assert report.impact().coverage.isna().all()


def test_many_independent_errors_outweigh_a_growing_scale(rng):
    scale = np.sqrt(np.arange(1, 201))
    report = diagnose(2 * scale * rng.normal(size=200), predicted=0, scale=scale)
    assert report.causes == ("dispersion",)


@pytest.mark.parametrize("slope", [0, 1])
def test_errors_that_wander_are_no_bias(slope, rng):
    """A test beside the estimated lags finds one in over half of these."""
    trials, time = 15, np.arange(24)
    reports = (
        residnorm.diagnose(
            slope * time + rng.normal(size=24).cumsum(),
            predicted=slope * time,
            time=time,
            n_resamples=19,
        )
        for _ in range(trials)
    )
    assert sum("mean" in report.causes for report in reports) <= stats.binom.isf(
        0.001, trials, 0.05
    )
    biased = residnorm.diagnose(3 + rng.normal(size=24), predicted=0, time=time)
    assert "mean" in biased.causes


def test_an_autoregression_is_drawn_stationary_in_each_unit():
    steps, units = np.array([3, 0, 1, 2, 3, 4, 5]), np.array([0, 0, 0, 0, 1, 1, 1])
    time = Timeline("t", steps, pd.Index(steps), Factor("unit", units))
    root = Autoregression(time, (1, 2), np.array([0.5, 0.3])).draw(np.eye(7))
    acf = arma_acf([1, -0.5, -0.3], [1], 8)
    expected = acf[np.abs(steps - steps[:, None])] * (units == units[:, None])
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-12)


def test_an_autoregression_fades_across_missing_times():
    steps = np.array([0, 1, 2, 30, 31, 34, 35])
    process = Autoregression(Timeline("t", steps, pd.Index(steps)), (1,), np.array([0.9]))
    root = process.draw(np.eye(7))
    np.testing.assert_allclose(root.T @ root, 0.9 ** np.abs(steps - steps[:, None]), atol=1e-12)


def test_an_exponential_correlation_is_drawn_as_it_is_whitened(rng):
    clock, units = rng.integers(0, 9, 30) ** 1.5, rng.integers(0, 2, 30)
    steps = np.unique(clock, return_inverse=True)[1]
    time = Timeline("t", steps, pd.Index(clock), Factor("unit", units), clock=clock)
    process = ExponentialCorrelation(time, reach=4.0, noise=0.3)
    root = process.draw(np.eye(30))
    slow = np.exp(-np.abs(clock - clock[:, None]) / 4) * (units == units[:, None])
    np.testing.assert_allclose(root.T @ root, 0.7 * slow + 0.3 * np.eye(30), atol=1e-12)
    np.testing.assert_allclose(process.whiten(root), np.eye(30), atol=1e-12)
