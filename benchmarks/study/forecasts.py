"""These parts measure false alarms and power for forecasts, volatility and random effects."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

import residnorm
from study.trials import percent, repeat, show

LAWS = {
    "normal": stats.norm(),
    "t₅": stats.t(5),
    "t₆": stats.t(6),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(1),
    "GED(1.4)": stats.gennorm(1.4),
    "gamma(16)": stats.gamma(16),
}


def standard(rng: np.random.Generator, law: str, n: int) -> Any:
    return (LAWS[law].rvs(n, random_state=rng) - LAWS[law].mean()) / LAWS[law].std()


# The law of the errors, the rows, and what else is wrong.
FORECASTS = [
    ("normal", 30, "nothing"),
    ("normal", 250, "nothing"),
    ("t₅", 30, "nothing"),
    ("t₅", 250, "nothing"),
    ("exponential", 30, "nothing"),
    ("exponential", 250, "nothing"),
    ("lognormal", 250, "nothing"),
    ("normal", 250, "AR(1), ρ = 0.7"),
    ("normal", 250, "a bias of 0.25 sd"),
    ("normal", 250, "1.2 times the claimed spread"),
    ("normal", 250, "0.8 times the claimed spread"),
]


def forecast_trial(rng: np.random.Generator, law: str, n: int, fault: str) -> Any:
    predicted, scale = rng.normal(size=n), np.exp(rng.normal(size=n) / 3)
    errors = standard(rng, law, n)
    if fault.startswith("AR"):
        errors = signal.lfilter([0.51**0.5], [1, -0.7], standard(rng, law, n + 50))[50:]
    errors = errors + 0.25 * ("bias" in fault)
    errors *= float(fault.split()[0]) if "spread" in fault else 1
    report = residnorm.diagnose(
        predicted + scale * errors,
        predicted=predicted,
        scale=scale,
        time=np.arange(n),
        n_resamples=99,
        rng=rng,
    )
    return report.checks.flagged.fillna(False).to_numpy(bool)


# The law of the innovations, the one that the fit assumes, and the trials.
VOLATILITY = [
    ("normal", "normal", 200),
    ("t₆", "t", 200),
    ("t₆", "skewt", 80),
    ("GED(1.4)", "ged", 80),
    ("t₆", "normal", 30),
    ("gamma(16)", "t", 30),
]


def volatility_trial(rng: np.random.Generator, law: str, assumed: str) -> Any:
    from arch import arch_model

    returns, variance = standard(rng, law, 500), 1.0
    for t in range(len(returns)):
        returns[t] *= variance**0.5
        variance = 0.05 + 0.1 * returns[t] ** 2 + 0.85 * variance
    fit = arch_model(returns, dist=assumed).fit(disp="off")
    report = residnorm.diagnose(fit, tests="core", n_resamples=99, rng=rng)
    return report.reject, residnorm.diagnose(report.residuals, tests="core").reject


def random_effects_trial(rng: np.random.Generator, errors: str, effects: str) -> bool:
    from linearmodels import RandomEffects

    index = pd.MultiIndex.from_product([range(40), range(5)])
    exog = pd.DataFrame({"constant": 1.0, "x": rng.normal(size=200)}, index)
    response = exog.x + standard(rng, effects, 40).repeat(5) + standard(rng, errors, 200)
    return residnorm.diagnose(RandomEffects(response, exog).fit(), n_resamples=99, rng=rng).reject


def rates(outcomes: Any, names: list[str]) -> dict[str, str]:
    shares = np.reshape(outcomes, (len(outcomes), -1)).mean(axis=0)
    return {name: percent(rate, len(outcomes)) for name, rate in zip(names, shares, strict=True)}


def forecasts() -> None:
    checks = ["mean", "variance", "dependence", "dispersion", "shape"]
    rows = [
        {"errors": law, "n": n, "wrong": fault}
        | rates(repeat(forecast_trial, 300 if fault == "nothing" else 100, law, n, fault), checks)
        for law, n, fault in FORECASTS
    ]
    show("forecasts", rows)


def volatility() -> None:
    rows = [
        {"innovations": law, "`dist=`": assumed}
        | rates(repeat(volatility_trial, trials, law, assumed), ["verdict", "as a plain sample"])
        for law, assumed, trials in VOLATILITY
    ]
    show("volatility", rows)


def random_effects() -> None:
    cases = [("normal", "normal", 200), ("t₅", "normal", 50), ("normal", "exponential", 50)]
    rows = [
        {"errors": errors, "effects": effects}
        | rates(repeat(random_effects_trial, trials, errors, effects), ["verdict"])
        for errors, effects, trials in cases
    ]
    show("random_effects", rows)
