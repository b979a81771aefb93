"""What every adapter owes its users. A new adapter inherits these tests by a row in CASES."""

import dataclasses
import functools
import importlib
import pickle
from collections.abc import Callable

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

import residnorm
from residnorm._adapters.libraries import LIBRARIES
from residnorm._adapters.registry import ADAPTERS
from residnorm._advice.remedies.reach import obstacle, refit_for
from residnorm._advice.remedies.running import Runner
from residnorm._fit.recipe import Recipe

pytestmark = [
    pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels"),
    pytest.mark.filterwarnings(r"ignore:\s*Inputs contain missing values"),
]
N = 72
LOG = sm.families.links.Log()


def sample_frame(unit=1.0):
    """Monthly rows in 12 groups. `y` and the series `level` are positive, and in these units."""
    rng = np.random.default_rng(20)
    frame = pd.DataFrame(index=pd.date_range("2000", periods=N, freq="MS"))
    frame["x"], frame["w"] = rng.normal(size=N), rng.uniform(0.5, 4, N)
    frame["g"], frame["count"] = np.arange(N) % 12, rng.poisson(np.exp(1 + frame.x / 2))
    frame["y"] = unit * (20 + 2 * frame.x + rng.normal(size=12)[frame.g] + rng.normal(size=N))
    frame["level"] = unit * (50 + signal.lfilter([1], [1, -0.7], rng.normal(size=N)))
    return frame


@dataclasses.dataclass(frozen=True)
class Case:
    #: From `sample_frame(unit)` and the unit to a fit. Where an optimizer would not follow the
    #: units, give the parameters instead.
    fit: Callable
    #: The tested residuals, from the fit's own attributes.
    residuals: Callable
    #: The labels of the rows that are tested.
    rows: Callable = lambda frame: frame.index
    #: From the fit and the frame to further arguments of `diagnose`.
    arguments: Callable = lambda fit, frame: {}
    #: Empty for a response that has no units. The Kalman filter has absolute tolerances, so some
    #: of its fits go wrong in small units; `test_small_units_get_a_note` covers those.
    units: tuple = (1e-6, 1e9)
    #: The column in which a gap loses one row, and is counted; None if the fit cannot tell.
    gap_in: str | None = "y"
    #: Relative to the largest residual.
    tolerance: float = 1e-7
    #: The optional package that the case needs.
    needs: str = "statsmodels"


def after(lost):
    return lambda frame: frame.index[lost:]


def whitened(fit):
    return fit.wresid


def one_step(lost):
    def centred(fit):
        errors = np.ravel(fit.standardized_forecasts_error)[lost:]
        return errors - errors.mean()

    return centred


def marginal(fit):
    """Whitened by the symmetric root of the dense covariance."""
    groups, model = np.asarray(fit.model.groups), fit.model
    shared = model.exog_re @ np.asarray(fit.cov_re) @ model.exog_re.T / fit.scale
    covariance = np.eye(N) + np.equal.outer(groups, groups) * shared
    return np.linalg.solve(linalg.sqrtm(covariance), model.endog - model.exog @ fit.fe_params)


def within_jumps(fit, distribution):
    """The randomized residuals, moved into their jumps if they lie outside."""
    ends = (stats.norm.ppf(distribution.cdf(fit.model.endog - k)) for k in (1, 0))
    return np.clip(residnorm.diagnose(fit, n_resamples=19).residuals, *ends)


def sigma(frame):
    return linalg.toeplitz(0.6 ** np.arange(len(frame)))


def ets(frame, unit, error):
    return sm.tsa.ETSModel(frame.level, error=error).smooth([0.6, 50 * unit])


def panel(estimator, formula="y ~ 1 + x"):
    def fit(frame, unit):
        rows = frame.set_index(["g", frame.index])
        model = getattr(importlib.import_module("linearmodels"), estimator)
        return model.from_formula(formula, rows, weights=rows.w / rows.w.mean()).fit()

    return fit


def by_group(frame):
    return pd.MultiIndex.from_arrays([frame.g, frame.index])


def first_differences(frame, unit):
    rows = frame.set_index(["g", np.arange(N) // 12])
    return importlib.import_module("linearmodels").FirstDifferenceOLS(rows.y, rows.x).fit()


def absorbing_ls(frame, unit):
    absorbing = importlib.import_module("linearmodels.iv.absorbing")
    return absorbing.AbsorbingLS(
        frame.y, frame[["x"]], absorb=frame[["g"]].astype("category")
    ).fit()


def iv2sls(frame, unit):
    return importlib.import_module("linearmodels").IV2SLS.from_formula("y ~ 1 + x", frame).fit()


def feols(frame, unit):
    return importlib.import_module("pyfixest").feols("y ~ x | g", frame, fixef_rm="none")


def estimator(name):
    def fit(frame, unit):
        rows = frame.dropna()
        model = getattr(importlib.import_module("sklearn.linear_model"), name)()
        return model.fit(rows[["x"]], rows.y)

    return fit


def with_rows(fit, frame):
    return {"X": frame[["x"]], "y": frame.y}


def prediction_errors(fit):
    return sample_frame().y - fit.predict(sample_frame()[["x"]])


def garch(dist, *shape):
    def fit(frame, unit):
        model = importlib.import_module("arch").arch_model(
            frame.level, mean="AR", lags=1, dist=dist, rescale=False
        )
        return model.fix([15 * unit, 0.7, 0.2 * unit**2, 0.1, 0.7, *shape])

    return fit


def centred(values):
    return values[1:] - values[1:].mean()


CASES = {
    "OLS": Case(lambda f, _: smf.ols("y ~ x", f).fit(), whitened),
    "OLS on arrays": Case(
        lambda f, _: sm.OLS(f.y.to_numpy(), np.vander(f.x, 2), missing="drop").fit(),
        whitened,
        rows=lambda f: pd.RangeIndex(len(f)),
    ),
    "WLS": Case(lambda f, u: smf.wls("y ~ x", f, weights=f.w / u**2).fit(), whitened),
    "diagonal GLS": Case(lambda f, _: smf.gls("y ~ x", f, sigma=f.w).fit(), whitened, gap_in=None),
    "GLS": Case(lambda f, _: smf.gls("y ~ x", f, sigma=sigma(f)).fit(), whitened, gap_in=None),
    "GLSAR": Case(lambda f, _: smf.glsar("y ~ x", f, rho=2).iterative_fit(), whitened, after(2)),
    "Gaussian GLM": Case(
        lambda f, u: smf.glm("y ~ x", f, var_weights=f.w, offset=u * f.x**2).fit(),
        lambda fit: fit.resid_pearson,
    ),
    "Poisson GLM": Case(
        lambda f, _: smf.glm("count ~ x", f, family=sm.families.Poisson()).fit(),
        lambda fit: within_jumps(fit, stats.poisson(fit.mu)),
        units=(),
        gap_in="count",
    ),
    "Gamma GLM": Case(
        lambda f, _: smf.glm("y ~ x", f, family=sm.families.Gamma(LOG)).fit(),
        lambda fit: stats.norm.ppf(
            stats.gamma.cdf(fit.model.endog, 1 / fit.scale, scale=fit.mu * fit.scale)
        ),
    ),
    "negative binomial": Case(
        lambda f, _: smf.negativebinomial("I(count**2) ~ x", f).fit(disp=0),
        lambda fit: within_jumps(fit, fit.get_distribution()),
        units=(),
        gap_in="count",
    ),
    "Logit": Case(
        lambda f, _: smf.logit("I(1 * (count > 2)) ~ x", f).fit(disp=0),
        lambda fit: within_jumps(fit, stats.bernoulli(fit.predict())),
        units=(),
        gap_in="x",
    ),
    "PanelOLS": Case(
        panel("PanelOLS", "y ~ x + EntityEffects"),
        lambda fit: fit.wresids,
        by_group,
        needs="linearmodels",
    ),
    "PooledOLS": Case(panel("PooledOLS"), lambda fit: fit.wresids, by_group, needs="linearmodels"),
    "RandomEffects": Case(
        panel("RandomEffects"), lambda fit: fit.wresids, by_group, needs="linearmodels"
    ),
    "BetweenOLS": Case(
        panel("BetweenOLS"),
        lambda fit: fit.wresids * 6**0.5,
        lambda f: pd.RangeIndex(12),
        gap_in=None,
        needs="linearmodels",
    ),
    "FirstDifferenceOLS": Case(
        first_differences,
        lambda fit: fit.wresids,
        lambda f: pd.MultiIndex.from_arrays([f.g, np.arange(N) // 12])[12:],
        gap_in=None,
        needs="linearmodels",
    ),
    "AbsorbingLS": Case(absorbing_ls, lambda fit: fit.wresids, needs="linearmodels"),
    "IV2SLS without instruments": Case(iv2sls, lambda fit: fit.wresids, needs="linearmodels"),
    "feols": Case(feols, lambda fit: fit.resid(), lambda f: pd.RangeIndex(N), needs="pyfixest"),
    "LinearRegression": Case(
        estimator("LinearRegression"), prediction_errors, arguments=with_rows, needs="sklearn"
    ),
    "Ridge": Case(estimator("Ridge"), prediction_errors, arguments=with_rows, needs="sklearn"),
    "GARCH": Case(
        garch("normal"), lambda fit: centred(fit.std_resid), after(1), gap_in=None, needs="arch"
    ),
    "GARCH with t errors": Case(
        garch("t", 6),
        lambda fit: centred(stats.norm.ppf(stats.t.cdf(fit.std_resid * 1.5**0.5, 6))),
        after(1),
        gap_in=None,
        needs="arch",
    ),
    "MixedLM": Case(
        lambda f, _: smf.mixedlm("y ~ x", f, groups="g").fit(),
        marginal,
        gap_in=None,
        tolerance=1e-4,
    ),
    "MixedLM, slopes": Case(
        lambda f, _: smf.mixedlm("y ~ x", f, groups="g", re_formula="0 + w").fit(),
        marginal,
        gap_in=None,
        tolerance=1e-4,
    ),
    "AutoReg": Case(
        lambda f, _: sm.tsa.AutoReg(f.level, 2, trend="ct").fit(),
        lambda fit: fit.resid,
        after(2),
        gap_in=None,
    ),
    "ARDL": Case(
        lambda f, _: sm.tsa.ARDL(f.y, 1, f[["x"]], 3).fit(),
        lambda fit: fit.resid,
        after(3),
        gap_in=None,
    ),
    "ARIMA": Case(
        lambda f, u: sm.tsa.ARIMA(f.level, order=(1, 0, 0)).smooth([50 * u, 0.7, u**2]),
        one_step(0),
        gap_in="level",
    ),
    "SARIMAX, exact start": Case(
        lambda f, u: sm.tsa.SARIMAX(f.level, order=(1, 1, 0), use_exact_diffuse=True).smooth(
            [-0.2, u**2]
        ),
        one_step(1),
        after(1),
        gap_in="level",
    ),
    "local level": Case(
        lambda f, u: sm.tsa.UnobservedComponents(
            f.level, "llevel", initial_variance=1e6 * u**2
        ).smooth([0.2 * u**2, u**2]),
        one_step(1),
        after(1),
        units=(1e-2, 1e9),
        gap_in="level",
    ),
    "RecursiveLS": Case(
        lambda f, _: sm.RecursiveLS.from_formula("y ~ x", f).fit(),
        one_step(2),
        after(2),
        units=(1e-2, 1e9),
    ),
    "additive ETS": Case(lambda f, u: ets(f, u, "add"), one_step(0), gap_in=None),
    "multiplicative ETS": Case(lambda f, u: ets(f, u, "mul"), one_step(0), gap_in=None),
}
NOT_ESTIMATED = (
    "ARIMA",
    "SARIMAX, exact start",
    "local level",
    "additive ETS",
    "multiplicative ETS",
)
UNREPEATABLE = {
    **dict.fromkeys(NOT_ESTIMATED, "not estimated by likelihood"),
    **dict.fromkeys(("GARCH", "GARCH with t errors"), "given, not estimated"),
    **dict.fromkeys(("ARDL", "RecursiveLS"), "cannot repeat"),
}
every_case = pytest.mark.parametrize("name", CASES)


def fitted(name, frame, unit=1.0):
    pytest.importorskip(CASES[name].needs)
    return CASES[name].fit(frame, unit)


def diagnosed(name, fit, frame, **options):
    arguments = CASES[name].arguments(fit, frame)
    return residnorm.diagnose(fit, tests="core", n_resamples=99, **arguments, **options)


@functools.cache
def baseline(name):
    fit = fitted(name, frame := sample_frame())
    return fit, diagnosed(name, fit, frame)


def assert_close(actual, expected, tolerance):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def test_every_statsmodels_adapter_has_a_case():
    served = set()
    for name in (name for name, case in CASES.items() if case.needs == "statsmodels"):
        ancestors = (cls.__name__ for cls in type(baseline(name)[0].model).__mro__)
        served.add(ADAPTERS[next(cls for cls in ancestors if cls in ADAPTERS)])
    assert served == {adapter for adapter in ADAPTERS.values() if callable(adapter)}


def test_every_other_library_has_a_case():
    assert {case.needs for case in CASES.values()} >= set(LIBRARIES)


@every_case
def test_rows_and_labels(name):
    report, rows = baseline(name)[1], CASES[name].rows(sample_frame())
    assert report.n == len(rows)
    assert report.residuals.index.tolist() == rows.tolist()


@every_case
def test_residuals_are_the_fits_own(name):
    fit, report = baseline(name)
    assert_close(report.residuals, np.ravel(CASES[name].residuals(fit)), CASES[name].tolerance)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.gap_in])
def test_a_missing_row_is_left_out_and_counted(name):
    frame, column = sample_frame(), CASES[name].gap_in
    frame[column] = frame[column].mask(np.arange(N) == 30)
    fit, whole = fitted(name, frame), baseline(name)[1].residuals.index
    report = diagnosed(name, fit, frame)
    assert report.residuals.index.tolist() == whole.delete(30 - N).tolist()
    assert "Left out 1 row with missing values." in report.notes
    with pytest.raises(residnorm.InputError, match="nan_policy"):
        diagnosed(name, fit, frame, nan_policy="raise")


@pytest.mark.parametrize(
    ("name", "unit"), [(name, unit) for name, case in CASES.items() for unit in case.units]
)
def test_the_units_do_not_matter(name, unit):
    frame, expected = sample_frame(unit), baseline(name)[1]
    report, tolerance = diagnosed(name, fitted(name, frame, unit), frame), CASES[name].tolerance
    shapes = (r.residuals / r.residuals.std() for r in (report, expected))
    assert_close(*shapes, 10 * tolerance)
    assert_allclose(report.table.statistic, expected.table.statistic, atol=100 * tolerance)
    assert report.pvalue == pytest.approx(expected.pvalue, abs=0.02)
    assert [note for note in report.notes if "Rescale" not in note] == expected.notes


@pytest.mark.parametrize("name", [n for n, case in CASES.items() if min(case.units or [0]) > 1e-6])
def test_small_units_get_a_note(name):
    frame = sample_frame(1e-6)
    report = diagnosed(name, fitted(name, frame, 1e-6), frame)
    assert any("Rescale" in note for note in report.notes)


def estimates_of(result):
    """The coefficients and standard errors, from whichever library."""
    if hasattr(result, "coef"):
        return result.coef(), result.se()
    errors = next(
        getattr(result, n) for n in ("bse", "std_errors", "std_err") if hasattr(result, n)
    )
    return result.params, errors


@every_case
def test_the_line_for_no_change_gives_the_fit_back(name):
    fit, report = baseline(name)
    diagnosis, case = report._diagnosis, CASES[name]
    new_scale = Recipe(response="I(2 * {0})")
    reason = obstacle(diagnosis, new_scale)
    assert UNREPEATABLE[name] in reason if name in UNREPEATABLE else not reason
    if reason:
        return
    Runner(diagnosis).refit_for(new_scale)
    again = refit_for(diagnosis, new_scale)[0].refit(Recipe()).make()
    repeated = residnorm.diagnose(again, tests="core", n_resamples=99)
    assert repeated.residuals.index.equals(report.residuals.index)
    assert_close(repeated.residuals, report.residuals, 1e-3)
    if case.needs != "sklearn":
        assert_allclose(estimates_of(again), estimates_of(fit), rtol=2e-3)


def contents(holder, path="", depth=4):
    """Copies of the arrays and numbers that an object holds, by their paths."""
    if isinstance(holder, np.ndarray | pd.Series | pd.DataFrame | float | int | str | None):
        return {path: np.array(holder)}
    members = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
    parts = (contents(part, f"{path}.{key}", depth - 1) for key, part in members.items() if depth)
    return {key: value for part in parts for key, value in part.items()}


@every_case
def test_the_fit_and_the_data_are_unchanged(name):
    fit = fitted(name, frame := sample_frame())
    before, attributes = contents(fit), set(vars(fit))
    assert len(before) > 3
    str(diagnosed(name, fit, frame))
    now = contents(fit)
    for path, value in before.items():
        assert_array_equal(now[path], value, err_msg=path)
    assert set(vars(fit)) == attributes
    pd.testing.assert_frame_equal(frame, sample_frame())


@pytest.mark.parametrize("name", [n for n, case in CASES.items() if case.needs == "statsmodels"])
def test_saving_without_data_leaves_the_original_whole(name, tmp_path):
    fit = fitted(name, frame := sample_frame())
    before = contents(fit)
    assert fit.bse is not None  # MixedLM's remove_data fails until some result is cached
    residnorm.with_normality(fit).save(tmp_path / "fit", remove_data=True)
    now = contents(fit)
    for path, value in before.items():
        assert_array_equal(now[path], value, err_msg=path)
    assert_array_equal(diagnosed(name, fit, frame).pvalue, baseline(name)[1].pvalue)
    loaded = pickle.loads((tmp_path / "fit").read_bytes())
    assert_allclose(loaded.params, fit.params)
    with pytest.raises(residnorm.InputError, match="remove_data"):
        loaded.normality()
