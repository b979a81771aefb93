"""False alarms of the approximate model adapters, when the model is right."""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import signal

import residnorm
from study.trials import at_each_level, repeat, show


def arma(rng: np.random.Generator, ar: list[float], ma: list[float]) -> Any:
    return signal.lfilter([1, *ma], [1, *np.negative(ar)], rng.normal(size=200))[100:]


def glsar(rng: np.random.Generator) -> Any:
    exog = sm.add_constant(rng.normal(size=(100, 2)))
    return sm.GLSAR(exog.sum(axis=1) + arma(rng, [0.6], []), exog, rho=1).iterative_fit()


def noisy_walk(rng: np.random.Generator) -> Any:
    return pd.Series(0.5 * rng.normal(size=100).cumsum() + rng.normal(size=100))


MODELS = {
    "GLSAR, AR(1) errors with ρ = 0.6": (4000, glsar),
    "AutoReg, two lags": (4000, lambda rng: sm.tsa.AutoReg(arma(rng, [0.5, 0.3], []), 2).fit()),
    "ARIMA(1, 1, 1)": (
        1500,
        lambda rng: sm.tsa.ARIMA(arma(rng, [0.6], [0.3]).cumsum(), order=(1, 1, 1)).fit(),
    ),
    "UnobservedComponents, local level": (
        1500,
        lambda rng: sm.tsa.UnobservedComponents(noisy_walk(rng), "llevel").fit(disp=False),
    ),
    "ETSModel, simple smoothing": (
        1500,
        lambda rng: sm.tsa.ETSModel(noisy_walk(rng)).fit(disp=False),
    ),
}


def model_trial(rng: np.random.Generator, name: str) -> float:
    return residnorm.diagnose(MODELS[name][1](rng), tests="core", n_resamples=199, rng=rng).pvalue


def approximate_models() -> None:
    rows = [
        {"model": name, **at_each_level(repeat(model_trial, trials, name))}
        for name, (trials, _) in MODELS.items()
    ]
    show("models", rows)
