"""Level and power of the three multisample approaches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import residnorm
from study.levels import groups_of
from study.trials import percent, repeat, show

APPROACHES = ("pooled", "sarkadi", "wilk_shapiro")
LAYOUTS = {
    "30 groups of 3": [3] * 30,
    "30 groups of 4": [4] * 30,
    "20 groups of 8": [8] * 20,
    "24 groups of 3–10": [*range(3, 11)] * 3,
}
ERRORS = {
    "normal": stats.norm(),
    "t(3)": stats.t(3),
    "exponential": stats.expon(),
    "uniform": stats.uniform(),
}


def multisample_trial(
    rng: np.random.Generator, layout: str, errors: str, rounded: bool
) -> list[float]:
    groups, r = groups_of(LAYOUTS[layout]), len(LAYOUTS[layout])
    deviations = rng.permutation(np.geomspace(1, 5, r))[groups] * ERRORS[errors].rvs(
        size=len(groups), random_state=rng
    )
    y = rng.normal(0, 10, r)[groups] + deviations
    return pvalues(rng, y.round() if rounded else y, groups)


def pvalues(rng: np.random.Generator, y: Any, groups: Any) -> list[float]:
    options = {"tests": "core", "n_resamples": 199, "rng": rng}
    ours = [residnorm.multisample(y, groups, approach=a, **options).pvalue for a in APPROACHES]
    return [*ours, stats.shapiro(residnorm.Design.one_way(groups).residuals(y)).pvalue]


def significant_digits_trial(
    rng: np.random.Generator, r: int, digits: int, cv: float
) -> list[float]:
    groups = groups_of([4] * r)
    y = 10 ** rng.uniform(0, 3, r)[groups] * rng.normal(1, cv, len(groups))
    return pvalues(rng, np.array([float(f"{value:.{digits}g}") for value in y]), groups)


def rates(
    trials: int, *case: object, trial: Callable[..., Any] = multisample_trial
) -> dict[str, str]:
    rejected = (repeat(trial, trials, *case) <= 0.05).mean(axis=0)
    names = [*(f"`{name}`" for name in APPROACHES), "`shapiro` on the residuals"]
    return {name: percent(rate, trials) for name, rate in zip(names, rejected, strict=True)}


def multisample() -> None:
    level = [
        {
            "groups": layout,
            "values": "rounded" if rounded else "exact",
            **rates(2500, layout, "normal", rounded),
        }
        for layout in ("30 groups of 3", "30 groups of 4", "24 groups of 3–10")
        for rounded in (False, True)
    ]
    level += [
        {
            "groups": f"{r} groups of 4, σ = {cv:.0%} of the mean",
            "values": f"{digits} significant digits",
            **rates(2500, r, digits, cv, trial=significant_digits_trial),
        }
        for r, digits, cv in ((30, 2, 0.1), (30, 3, 0.01), (200, 3, 0.01))
    ]
    show("multisample", level)
    power = [
        {
            "groups": layout,
            "errors": errors,
            **dict(list(rates(500, layout, errors, False).items())[:3]),
        }
        for layout in ("30 groups of 4", "20 groups of 8")
        for errors in list(ERRORS)[1:]
    ]
    show("multisample power", power, page="power.md")
