"""This part measures the robust intervals of `Report.estimates()` on simulated data.

Where the choice of method does not depend on the data, the trials call the estimator itself, on
whitened data, as the tests show a report to do.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy
import statsmodels.api as sm

import residnorm
from residnorm._advice.estimates import sandwiches
from residnorm._advice.estimates.method import SERIAL_BELOW
from residnorm._core.design.grouping import Grouping
from study.trials import percent, repeat, show

_SERIES_RUNS, _FIT_RUNS, _MIXED_RUNS = 500, 1000, 300
_THRESHOLDS = (0.05, SERIAL_BELOW, 0.5, 1.0)


def half_widths(
    exog: Any, residuals: Any, clusters: Any = None, steps: Any = None, places: slice = slice(None)
) -> Any:
    """Of the robust 95% intervals, for whitened data of full rank; NaN where there is none."""
    q, r = np.linalg.qr(exog)
    directions = np.linalg.inv(r)[places]
    lengths = np.linalg.norm(directions, axis=1)
    given = q.T, directions / lengths[:, None], residuals
    if steps is not None:
        found = sandwiches.by_cosines(*given, steps)
    elif clusters is not None:
        found = sandwiches.by_clusters(*given, Grouping(clusters))
    else:
        found = sandwiches.by_rows(*given)
    halves = -scipy.special.stdtrit(found.df, 0.025) * np.sqrt(found.values) * lengths
    return np.where(found.lone_rows < 0, halves, np.nan)


def _autoregression(rng: np.random.Generator, rho: float, length: int) -> Any:
    return scipy.signal.lfilter([1], [1, -rho], rng.standard_normal(length + 50))[50:]


def _one_series(rng: np.random.Generator, rho: float, length: int) -> Any:
    """For each coefficient: its error, its half-widths as printed, by HC2 and by cosines; and p."""
    steps = np.arange(length)
    columns = {"const": 1.0, "x": _autoregression(rng, rho, length), "trend": steps / length}
    exog = pd.DataFrame(columns | {"step": 1.0 * (steps >= 0.95 * length)})
    fit = sm.OLS(_autoregression(rng, rho, length), exog).fit()
    pvalue = residnorm.diagnose(fit, time=steps)._diagnosis.searched["dependence"].pvalue
    given = exog.to_numpy(), fit.resid.to_numpy()
    halves = [fit.conf_int()[1] - fit.params, half_widths(*given), half_widths(*given, None, steps)]
    return np.array([abs(fit.params), *halves, np.full(4, pvalue)])


def series() -> None:
    rows, choices = [], []
    for length in (100, 200):
        for rho in (0, 0.2, 0.4, 0.7):
            runs = repeat(_one_series, _SERIES_RUNS, rho, length)
            errors, printed, by_rows, by_cosines, pvalues = runs.swapaxes(0, 1)
            halves = {p: np.where(pvalues < p, by_cosines, by_rows) for p in _THRESHOLDS}
            rates = {p: np.mean(errors <= half, axis=0) for p, half in halves.items()}
            cell = {"T": length, "ρ": rho}
            shown = (percent(rate, _SERIES_RUNS) for rate in rates[SERIAL_BELOW])
            worst = percent(np.mean(errors <= printed, axis=0).min(), _SERIES_RUNS)
            terms = dict(zip(["intercept", "x", "trend", "late step"], shown, strict=True))
            rows.append(cell | terms | {"as printed, the worst": worst})
            widths = {p: np.mean(halves[p][:, 1:3] / by_rows[:, 1:3]) for p in _THRESHOLDS}
            choices.append(
                cell
                | {f"p < {p:g}": f"{100 * rates[p].min():.1f} ({widths[p]:.2f})" for p in rates}
            )
    show("series_intervals", rows, f"{_SERIES_RUNS} runs a row.")
    show("series_threshold", choices)


def _covered(fit: Any, truth: Any, *whitened: Any) -> Any:
    """Whether the last coefficient's printed and robust intervals hold its true value."""
    place = fit.model.exog.shape[1] - 1
    error = abs(fit.params[place] - truth)
    return [error <= np.ptp(fit.conf_int()[place]) / 2, error <= half_widths(*whitened)[place]]


def _weighted(rng: np.random.Generator, n: int, groups: int) -> Any:
    g = np.arange(n) % (groups or n)
    x, weights = rng.normal(size=n) + rng.normal(size=n)[g], rng.lognormal(0, 0.7, n)
    y = np.exp(x / 3) * (rng.normal(size=n) + rng.normal(size=n)[g])
    fit = sm.WLS(y, sm.add_constant(x), weights).fit()
    return _covered(fit, 0, fit.model.wexog, fit.wresid, g if groups else None)


def _generalized(rng: np.random.Generator, name: str, n: int, groups: int) -> Any:
    g = np.arange(n) % (groups or n)
    x, shared = (rng.normal(size=n) + rng.normal(size=n)[g]) / np.sqrt(2), rng.normal(size=n)[g]
    if name == "probit":
        family = sm.families.Binomial(sm.families.links.Probit())
        y = 1.0 * (x / 2 + (shared + rng.normal(size=n)) / np.sqrt(2) > 0)
    elif name == "Poisson":
        family, y = sm.families.Poisson(), rng.poisson(np.exp(1 + x / 2 + 0.6 * shared))
    else:
        family = sm.families.Gamma(sm.families.links.Log())
        shape = 4 * np.exp(-x)
        y = np.exp(x / 2) * rng.gamma(shape) / shape
    fit = sm.GLM(y, sm.add_constant(x), family).fit()
    exog = fit.model.exog * np.sqrt(family.weights(fit.mu))[:, None]
    return _covered(fit, 0.5, exog, fit.resid_pearson, g if groups else None)


def _mixed(rng: np.random.Generator, groups: int, fault: str) -> Any:
    g = np.repeat(np.arange(groups), rng.integers(4, 13, groups))
    x = 1.0 * (g % 2) if fault == "between" else rng.normal(size=len(g))
    y = rng.normal(size=len(g)) + rng.normal(size=groups)[g]
    y = y * (1 + x) if fault == "between" else y + 0.7 * rng.normal(size=groups)[g] * x
    fit = sm.MixedLM(y, sm.add_constant(x), g).fit()
    covariance = fit.scale * np.eye(len(g)) + fit.cov_re[0, 0] * (g == g[:, None])
    residuals = y - fit.model.exog @ fit.fe_params
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), np.c_[fit.model.exog, residuals])
    return _covered(fit, 0, whitened[:, :2], whitened[:, 2], g)


def _crossed(rng: np.random.Generator, subjects: int, words: int) -> Any:
    subject, word = np.divmod(np.arange(subjects * words), words)
    x = rng.normal(size=subjects)[subject] + rng.normal(size=words)[word]
    y = rng.normal(size=subjects)[subject] + rng.normal(size=words)[word] + rng.normal(size=len(x))
    fit = sm.MixedLM(y, sm.add_constant(x), subject).fit()
    estimates = residnorm.diagnose(fit, cluster=word, n_resamples=19)._impact.estimates
    errors = estimates.printed, estimates.robust
    return [abs(fit.fe_params[1]) <= some.half_widths(0.95)[1] for some in errors]


def _is_changed(rng: np.random.Generator) -> bool:
    exog = sm.add_constant(rng.normal(size=(200, 5)))
    # Slopes from nothing to plain, so that some lie near the edge of significance.
    fit = sm.OLS(exog @ [1, 0, 0.1, 0.2, 0.5, 1] + rng.normal(size=200), exog).fit()
    return any(residnorm.diagnose(fit).estimates().changed)


def models() -> None:
    cases: dict[str, tuple[Any, ...]] = {
        "WLS, wrong weights, n = 100": (_weighted, 100, 0),
        "WLS, wrong weights, 15 clusters of 10": (_weighted, 150, 15),
        "Poisson, overdispersed, n = 200": (_generalized, "Poisson", 200, 0),
        "Poisson, 20 clusters of 10": (_generalized, "Poisson", 200, 20),
        "probit, 20 clusters of 10": (_generalized, "probit", 200, 20),
        "gamma, unequal shape, n = 200": (_generalized, "gamma", 200, 0),
        "mixed, 8 groups, two arms of unequal spread": (_mixed, 8, "between"),
        "mixed, 8 groups, slopes left out": (_mixed, 8, "slopes"),
        "mixed, 30 groups, slopes left out": (_mixed, 30, "slopes"),
        "mixed, 15 subjects, crossed with 12 words as `cluster=`": (_crossed, 15, 12),
    }
    rows = []
    for name, (trial, *arguments) in cases.items():
        runs = _MIXED_RUNS if trial in (_mixed, _crossed) else _FIT_RUNS
        printed, robust = (percent(rate, runs) for rate in repeat(trial, runs, *arguments).mean(0))
        rows.append({"fit and fault": name, "runs": runs, "as printed": printed, "robust": robust})
    changed = percent(repeat(_is_changed, _FIT_RUNS).mean(), _FIT_RUNS)
    remark = (
        f"In {_FIT_RUNS:,} correct models with n = 200 and slopes of 0, 0.1, 0.2, 0.5 and 1, some "
        f"term is `changed` in {changed}%."
    )
    show("model_intervals", rows, remark)


#: Each distribution's draws, and its mean.
SAMPLES = {
    "normal": (lambda rng, n: rng.normal(size=n), 0.0),
    "t(3)": (lambda rng, n: rng.standard_t(3, n), 0.0),
    "exponential": (lambda rng, n: rng.exponential(size=n), 1.0),
    "lognormal": (lambda rng, n: rng.lognormal(size=n), np.exp(0.5)),
}


def covers_the_mean(rng: np.random.Generator, name: str, n: int) -> tuple[bool, bool]:
    """As printed, and when robust."""
    draw, mean = SAMPLES[name]
    row = residnorm.diagnose(draw(rng, n), n_resamples=99, tests="core").estimates().iloc[0]
    return row.lower <= mean <= row.upper, row.robust_lower <= mean <= row.robust_upper


def means() -> None:
    trials, rows = 3000, []
    for name in SAMPLES:
        rates = {
            n: repeat(covers_the_mean, trials, name, n).mean(axis=0) for n in (15, 30, 60, 200)
        }
        for place, interval in enumerate(["t", "robust"]):
            cells = {f"n = {n}": percent(rate[place], trials) for n, rate in rates.items()}
            rows.append({"values": "" if place else name, "interval": interval} | cells)
    show("mean_intervals", rows, f"{trials:,} samples a cell.")
