"""Predictions with a claimed scale, scikit-learn estimators, and volatility models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from residnorm import InputError, NotTestableError, diagnose

N = 300


@pytest.fixture(scope="module")
def frame():
    """The errors are normal quantiles in a random order, so that their moments are known."""
    rng = np.random.default_rng(8)
    frame = pd.DataFrame({"p": rng.normal(10, 3, N), "z": rng.normal(size=N)}, np.arange(N) + 500)
    frame["e"] = rng.permutation(stats.norm.ppf((np.arange(N) + 0.5) / N))
    return frame.assign(y=frame.p + frame.e, s=np.exp(frame.z / 3))


def test_the_shape_is_that_of_the_errors_as_a_sample(frame):
    errors = 5 + frame.z**3
    report, sample = diagnose(frame.p + errors, predicted=frame.p), diagnose(errors)
    pd.testing.assert_frame_equal(report.table, sample.table)
    assert report.kurtosis.pvalue == pytest.approx(sample.kurtosis.pvalue)
    pd.testing.assert_series_equal(report.residuals, errors, check_names=False)
    assert "dispersion" not in report.checks.index


def test_a_bias_counts_under_the_mean_alone(frame):
    report = diagnose(frame.y + 2, predicted=frame.p, scale=1)
    assert report.causes == ("mean",)
    assert report.checks.finding["mean"] == "biased: the predictions average 2 too low"
    assert "intercept" not in str(report)


def test_predictions_that_vary_too_little(frame):
    assert diagnose(frame.y, predicted=5 + frame.p / 2).causes == ("mean",)


def test_a_claimed_scale_is_judged_as_it_stands(frame):
    report = diagnose(frame.y, predicted=frame.p, scale=0.4)
    assert (report.causes, report.reject) == (("dispersion",), False)
    assert report.checks.effect["dispersion"] == pytest.approx(1 / 0.4**2, rel=0.01)
    assert report.coverage == pytest.approx(2 * stats.norm.cdf(1.96 * 0.4) - 1, abs=0.005)
    assert (
        "57% of the errors are inside the claimed 95% limits" in report.checks.finding["dispersion"]
    )
    assert "too large" in str(diagnose(frame.y, predicted=frame.p, scale=2))
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


def test_a_scale_for_each_row(frame):
    assert diagnose(frame.p + frame.s * frame.e, predicted=frame.p, scale=frame.s).causes == ()
    wrong = diagnose("y", data=frame, predicted="p", scale="s", n_resamples=99)
    assert "the claimed scale varies more" in wrong.checks.finding["variance"]


@pytest.mark.parametrize(("law", "rho"), [(stats.t(5), 0), (stats.norm(), 0.8)])
def test_the_dispersion_check_holds_its_level(law, rho):
    """The plain chi-square test rejects about 30% of the time in both cases."""
    trials, rng, flagged = 50, np.random.default_rng(1), 0
    for _ in range(trials):
        errors = law.rvs(250, random_state=rng) / law.std()
        errors = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], errors)[50:]
        time = np.arange(200) if rho else None
        report = diagnose(errors, predicted=0, scale=1, time=time, n_resamples=19)
        flagged += "dispersion" in report.causes
    assert flagged <= stats.binom.isf(0.001, trials, 0.05)


def test_clusters(frame):
    groups = np.arange(N) // 10
    report = diagnose(frame.y + frame.z.to_numpy()[groups], predicted=frame.p, cluster=groups)
    assert report.causes == ("dependence",)


def test_rows_are_aligned_and_counted(frame):
    report = diagnose(
        frame.y, predicted=frame.p.mask(frame.index == 503)[::-1], scale=frame.s[::-1]
    )
    assert_allclose(report.residuals, (frame.e / frame.s).drop(503))
    assert report.notes[0] == "Left out 1 row with missing values."
    assert diagnose(frame.y.to_numpy(), predicted=frame.p).residuals.index.equals(frame.index)


def test_bad_forecasts(frame):
    for arguments, message in [
        ({"predicted": frame.p[1:]}, "same rows"),
        ({"predicted": frame.p.reset_index(drop=True)}, "cannot be aligned"),
        ({"predicted": frame[["p", "z"]]}, "2 columns"),
        ({"predicted": "p"}, "names a column"),
        ({"predicted": frame.p, "scale": 0}, "positive"),
        ({"predicted": frame.p, "scale": frame.z}, "positive"),
        ({"predicted": frame.p, "design": frame.z}, "own design"),
    ]:
        with pytest.raises(InputError, match=message):
            diagnose(frame.y, **arguments)
    with pytest.raises(NotTestableError, match="has not seen"):
        diagnose(frame.y, predicted=frame.y)


def pipeline(*steps):
    return pytest.importorskip("sklearn.pipeline").make_pipeline(*steps)


@pytest.fixture
def linear():
    return pytest.importorskip("sklearn.linear_model").LinearRegression()


def test_least_squares_is_exact_on_its_training_rows_only(frame, linear):
    from sklearn.preprocessing import PolynomialFeatures, StandardScaler

    old, new = frame[:40], frame[40:]
    model = pipeline(StandardScaler(), PolynomialFeatures(2), linear).fit(old[["p"]], old.y)
    report = diagnose(model, X=old[["p"]], y=old.y, n_resamples=99)
    expected = diagnose("y ~ p + I(p**2)", old, n_resamples=99)
    assert_allclose(report.residuals, expected.residuals, atol=1e-9)
    assert (report.pvalue, report.method) == (pytest.approx(expected.pvalue), expected.method)

    report = diagnose(model, X=new[["p"]], y=new.y, scale=1)
    expected = diagnose(new.y, predicted=model.predict(new[["p"]]), scale=1)
    pd.testing.assert_frame_equal(report.checks, expected.checks)
    assert "must be new" in diagnose(model, X=new[["p"]], y=new.y).notes[0]


def test_sparse_features_and_sample_weights(frame, linear):
    from sklearn.preprocessing import OneHotEncoder

    frame = frame.assign(g=np.arange(N) % 5)
    model = pipeline(OneHotEncoder(), linear)
    model.fit(frame[["g"]], frame.y, linearregression__sample_weight=frame.s)
    report = diagnose(model, X=frame[["g"]], y=frame.y, weights=frame.s)
    assert_allclose(report.residuals, diagnose("y ~ C(g)", frame, weights="s").residuals, atol=1e-9)
    assert "weights=" in diagnose(model, X=frame[["g"]], y=frame.y).notes[0]
    with pytest.raises(InputError, match="not the least-squares fit"):
        diagnose(model, X=frame[["g"]], y=frame.y, weights=1 / frame.s)


def test_features_chosen_by_the_response_are_not_exact(frame, linear):
    from sklearn.feature_selection import SelectKBest, f_regression

    model = pipeline(SelectKBest(f_regression, k=1), linear).fit(frame[["p", "z"]], frame.y)
    assert "approximate" in diagnose(model, X=frame[["p", "z"]], y=frame.y).method


def test_settings_chosen_by_a_search_are_not_exact(frame, linear):
    from sklearn.model_selection import GridSearchCV

    search = GridSearchCV(linear, {"fit_intercept": [True, False]}, cv=2).fit(frame[["p"]], frame.y)
    assert "approximate" in diagnose(search, X=frame[["p"]], y=frame.y).method
    assert "approximate" not in diagnose(search.best_estimator_, X=frame[["p"]], y=frame.y).method


def garch(innovations, dist, **options):
    returns, variance = np.array(innovations), 1.0
    for t in range(len(returns)):
        returns[t] *= variance**0.5
        variance = 0.05 + 0.1 * returns[t] ** 2 + 0.85 * variance
    return pytest.importorskip("arch").arch_model(returns, dist=dist, **options)


def test_a_volatility_model_is_tested_against_its_own_distribution():
    innovations = np.random.default_rng(2).standard_t(4, 1000) / 2**0.5
    normal, t = (diagnose(garch(innovations, d).fit(disp="off")) for d in ("normal", "t"))
    assert normal.pvalue < 1e-4 and t.pvalue > 0.001
    assert "the t distribution" in str(t) and "approximate" in t.method


def test_neglected_volatility_and_a_fitted_span():
    innovations = np.random.default_rng(2).normal(size=2000)
    fit = garch(innovations, "normal", vol="Constant").fit(disp="off", last_obs=1900)
    report = diagnose(fit, n_resamples=99)
    assert report.n == 1900
    assert "volatility clustering" in report.checks.finding["variance"]


@pytest.mark.parametrize(("dist", "shape"), [("skewt", [6, -0.3]), ("ged", [1.3])])
def test_normal_scores(dist, shape):
    fit = garch(np.random.default_rng(2).normal(size=200), dist).fix([0, 0.05, 0.1, 0.85, *shape])
    scores = stats.norm.ppf(fit.model.distribution.cdf(fit.std_resid, shape))
    assert_allclose(diagnose(fit).residuals, scores - scores.mean(), atol=1e-9)


def test_the_null_repeats_the_estimate_of_the_tails():
    """Against maximum-likelihood fits of the t distribution to independent samples."""
    rng, n, trials = np.random.default_rng(4), 400, 16
    fit = garch(rng.standard_t(6, n) / 1.5**0.5, "t").fit(disp="off")
    null, kurtoses = diagnose(fit, n_resamples=19).kurtosis.moments, []
    for sample in rng.standard_t(df := fit.params["nu"], (trials, n)):
        scores = stats.norm.ppf(stats.t.cdf(sample, *stats.t.fit(sample, df, loc=0, scale=1)))
        kurtoses.append(stats.kurtosis(scores, fisher=False))
    # A plain sample's b2 has a standard deviation of 0.24, which is three times as large.
    assert np.log(np.std(kurtoses) / null.variance**0.5) == pytest.approx(
        0, abs=3 / np.sqrt(trials)
    )
