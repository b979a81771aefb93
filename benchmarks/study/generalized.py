"""False alarms and power of the checks on generalized linear models."""

from collections.abc import Callable
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import signal, special

import residnorm
from study.trials import repeat, show

CHECKS = ["mean", "variance", "dependence", "dispersion", "zeros", "shape"]
FAMILIES, LOG = sm.families, sm.families.links.Log()
TRIALS = 10


def counts(rng: np.random.Generator, mean: Any, alpha: float = 0, zeros: float = 0) -> Any:
    rate = mean * rng.gamma(1 / alpha, alpha, len(mean)) if alpha else mean
    return rng.poisson(rate) * (rng.random(len(mean)) >= zeros)


def successes(rng: np.random.Generator, odds: Any, correlation: float = 0) -> Any:
    chance = odds / (1 + odds)
    if correlation:
        chance = rng.beta(*np.array([chance, 1 - chance]) * (1 / correlation - 1))
    return rng.binomial(TRIALS, chance)


def glm(family: Any, **options: Any) -> Callable[[Any, Any], Any]:
    return lambda y, exog: sm.GLM(y, exog, family).fit(**options)


def discrete(model: Any, **options: Any) -> Callable[[Any, Any], Any]:
    return lambda y, exog: model(y, exog, **options).fit(disp=0, maxiter=500)


def binomial(y: Any, exog: Any) -> Any:
    return sm.GLM(np.column_stack([y, TRIALS - y]), exog, FAMILIES.Binomial()).fit()


poisson = glm(FAMILIES.Poisson())
# How to fit, and how to draw a response around exp(linear predictor).
MODELS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "Poisson": (poisson, counts),
    "quasi-Poisson": (
        glm(FAMILIES.Poisson(), scale="X2"),
        lambda rng, m: rng.negative_binomial(m / 2, 1 / 3),
    ),
    "negative binomial": (discrete(sm.NegativeBinomial), lambda rng, m: counts(rng, m, 0.5)),
    "zero-inflated Poisson": (
        discrete(sm.ZeroInflatedPoisson),
        lambda rng, m: counts(rng, m, zeros=0.3),
    ),
    "binomial": (binomial, successes),
    "logit": (discrete(sm.Logit), lambda rng, m: rng.binomial(1, m / (1 + m))),
    "probit": (discrete(sm.Probit), lambda rng, m: rng.binomial(1, special.ndtr(np.log(m)))),
    "gamma": (glm(FAMILIES.Gamma(LOG)), lambda rng, m: rng.gamma(2, m / 2)),
    "inverse Gaussian": (glm(FAMILIES.InverseGaussian(LOG)), lambda rng, m: rng.wald(m, 4)),
    "Gaussian, log link": (glm(FAMILIES.Gaussian(LOG)), lambda rng, m: rng.normal(m, 0.5)),
}
# The model, the rows, the regressors, and exp(intercept).
NULLS = [
    ("Poisson", 200, 20, 1),
    ("logit", 200, 20, 1),
    ("gamma", 200, 20, 1),
    ("Poisson", 100, 2, 1),
    ("binomial", 100, 2, 0.2),
    ("negative binomial", 100, 2, 1),
    ("inverse Gaussian", 100, 2, 1),
    ("probit", 200, 2, 0.4),
    ("Gaussian, log link", 100, 2, 5),
    ("quasi-Poisson", 100, 2, 5),
    ("zero-inflated Poisson", 100, 2, 5),
    ("Poisson", 2500, 2, 1),
]
NULL_RUNS = 1000


def drifting(rng: np.random.Generator, n: int) -> Any:
    return np.exp(signal.lfilter([0.2], [1, -0.8], rng.normal(size=n)))


def curved(mean: Any, x: Any, size: float) -> Any:
    return mean * np.exp(size * (x * x - 1))


# The model, exp(intercept), and a response from its mean and the first regressor.
FAULTS: dict[str, tuple[str, float, Callable[..., Any]]] = {
    "overdispersed, α = 0.2": ("Poisson", 5, lambda rng, m, x: counts(rng, m, 0.2)),
    "overdispersed, α = 0.7": ("Poisson", 1, lambda rng, m, x: counts(rng, m, 0.7)),
    "15% more zeros": ("Poisson", 5, lambda rng, m, x: counts(rng, m, zeros=0.15)),
    "30% more zeros": ("Poisson", 1, lambda rng, m, x: counts(rng, m, zeros=0.3)),
    "α = 0.3 and 25% more zeros": ("Poisson", 5, lambda rng, m, x: counts(rng, m, 0.3, 0.25)),
    "a curved mean": ("Poisson", 5, lambda rng, m, x: counts(rng, curved(m, x, 0.15))),
    "a drifting rate": ("Poisson", 5, lambda rng, m, x: counts(rng, m * drifting(rng, len(m)))),
    "25% more zeros": ("negative binomial", 5, lambda rng, m, x: counts(rng, m, 0.3, 0.25)),
    "correlated trials, ρ = 0.1": ("binomial", 1, lambda rng, m, x: successes(rng, m, 0.1)),
    "a curved logit": ("logit", 1, lambda rng, m, x: MODELS["logit"][1](rng, curved(m, x, 0.6))),
    "lognormal values": ("gamma", 1, lambda rng, m, x: m * rng.lognormal(0, 0.8, len(m))),
    "a spread that grows": (
        "gamma",
        1,
        lambda rng, m, x: m * rng.gamma(shape := 8 * np.exp(-0.6 * x), 1 / shape),
    ),
}
FAULT_RUNS = 100


def design(rng: np.random.Generator, n: int, regressors: int, level: float) -> tuple[Any, Any]:
    x = rng.normal(size=(n, regressors))
    return sm.add_constant(x), level * np.exp(0.5 * x.sum(axis=1) / np.sqrt(regressors))


def diagnosed(rng: np.random.Generator, model: str, y: Any, exog: Any) -> Any:
    try:
        fit = MODELS[model][0](y, exog)
        return residnorm.diagnose(fit, time=np.arange(len(y)), n_resamples=199, rng=rng)
    except residnorm.UnsupportedModelError:  # statsmodels did not converge
        return None


def null_trial(rng: np.random.Generator, model: str, n: int, regressors: int, level: float) -> Any:
    exog, mean = design(rng, n, regressors, level)
    if (report := diagnosed(rng, model, MODELS[model][1](rng, mean), exog)) is None:
        return [np.nan] * (1 + len(CHECKS))
    return [report.pvalue, *report.checks.pvalue.reindex(CHECKS)]


def fault_trial(rng: np.random.Generator, name: str) -> Any:
    model, level, draw = FAULTS[name]
    exog, mean = design(rng, 200, 2, level)
    if (report := diagnosed(rng, model, draw(rng, mean, exog[:, 1]), exog)) is None:
        return [np.nan] * (1 + len(CHECKS))
    return [report.reject, *(check in report.causes for check in CHECKS)]


def rates(outcomes: Any, made: Any, digits: int) -> dict[str, str]:
    shares = outcomes.sum(axis=0) / np.maximum(made.sum(axis=0), 1)
    cells = zip(["verdict", *CHECKS], shares, made.any(axis=0), strict=True)
    return {name: f"{100 * share:.{digits}f}" if known else "" for name, share, known in cells}


def levels() -> None:
    rows = []
    for model, n, regressors, level in NULLS:
        pvalues = repeat(null_trial, NULL_RUNS, model, n, regressors, level)
        setting = {"model": model, "n": n, "regressors": regressors, "level": level}
        rows.append(setting | rates(pvalues <= 0.05, ~np.isnan(pvalues), 1))
    show("generalized_levels", rows)


def power() -> None:
    rows = []
    for name, (model, level, _) in FAULTS.items():
        flags = repeat(fault_trial, FAULT_RUNS, name)
        setting = {"fitted": model, "level": level, "fault": name}
        rows.append(setting | rates(flags == 1, ~np.isnan(flags), 0))
    show("generalized_power", rows)
