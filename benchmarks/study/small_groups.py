"""Level and power of the three multisample approaches."""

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
    y = y.round() if rounded else y
    options = {"tests": "core", "n_resamples": 199, "rng": rng}
    ours = [residnorm.multisample(y, groups, approach=a, **options).pvalue for a in APPROACHES]
    return [*ours, stats.shapiro(residnorm.Design.one_way(groups).residuals(y)).pvalue]


def rates(trials: int, *case: object) -> dict[str, str]:
    rejected = (repeat(multisample_trial, trials, *case) <= 0.05).mean(axis=0)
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
