"""This part tries columns and groups as they are recorded: rounded, counted, and in the sweep."""

from typing import Any

import numpy as np
import pandas as pd

import residnorm
from study.real_fits import cases
from study.trials import percent, repeat, show

TRIALS = 600
DRAWS = 199
#: The number of groups, their size, the unit in standard deviations, and what else differs.
ROUNDED = [
    *((25, size, unit, "one mean") for size in (3, 5, 10) for unit in (0.2, 1.0, 1.3, 2.0)),
    (6, 3, 0.67, "own means"),
    (25, 5, 2.0, "own means"),
    (100, 5, 2.0, "one mean"),
    (25, 5, 2.0, "equal_var"),
    (25, 3, 1.0, "then logged"),
]
DISCRETE = {
    "yes or no": lambda rng, n: rng.integers(0, 2, n),
    "scores of 1 to 3": lambda rng, n: rng.integers(1, 4, n),
    "scores of 1 to 5": lambda rng, n: rng.choice(5, n, p=[0.05, 0.1, 0.15, 0.3, 0.4]) + 1,
    "Poisson(1)": lambda rng, n: rng.poisson(1, n),
}


def rounded_trial(
    rng: np.random.Generator, count: int, size: int, unit: float, variant: str
) -> list[bool]:
    groups = np.repeat(np.arange(count), size)
    # With one mean, every group meets the grid at the same place, which is the hardest case.
    means = rng.uniform(20, 40, 1 if variant in ("one mean", "equal_var") else count)
    y = pd.Series((means[groups % len(means)] + rng.normal(size=len(groups)) / unit).round())
    y = np.log(y) if variant == "then logged" else y
    report = residnorm.multisample(
        y, groups, equal_var=variant == "equal_var", n_resamples=DRAWS, rng=rng
    )
    return [y.normality.summary(by=groups).reject.any(), report.reject]


def rounded_groups() -> None:
    rows = []
    for case in ROUNDED:
        some_group, together = repeat(rounded_trial, TRIALS, *case).mean(axis=0)
        rows.append(
            {
                "groups": f"{case[0]} of {case[1]}, {case[3]}",
                "unit": f"{case[2]:g}σ",
                "`summary` rejects some group": percent(some_group, TRIALS),
                "`multisample` rejects": percent(together, TRIALS),
            }
        )
    show("rounded groups", rows)
    discrete()


def discrete_trial(rng: np.random.Generator, name: str) -> list[bool]:
    y, groups = pd.Series(DISCRETE[name](rng, 100)), np.arange(100) // 20
    together = residnorm.multisample(y, groups, n_resamples=DRAWS, rng=rng)
    return [y.normality.summary().reject.item(), together.reject]


def discrete() -> None:
    trials, rows = TRIALS // 3, []
    for name in DISCRETE:
        alone, together = repeat(discrete_trial, trials, name).mean(axis=0)
        rates = {"`summary`": alone, "`multisample`, 5 groups": together}
        rows.append({"100 values": name, **{k: percent(v, trials) for k, v in rates.items()}})
    show("true scores", rows)


def _sweep_calls(case: Any) -> dict[str, Any]:
    accessor, value, factors = case.frame.normality, case.response, case.factors
    calls = {
        "`multisample`": lambda: accessor.multisample(value, by=factors),
        "`multisample`, `equal_var`": lambda: accessor.multisample(
            value, by=factors, equal_var=True
        ),
    }
    if len(factors) > 1:
        calls["`twoway`"] = lambda: accessor.twoway(value, row=factors[0], column=factors[1])
    return calls


def groups_sweep() -> None:
    """Any error but a refusal of untestable data ends the study."""
    found = []
    for case in cases("groups"):
        case.frame.normality.summary(case.response, by=case.factors)
        for name, call in _sweep_calls(case).items():
            try:
                report = call()
            except residnorm.NotTestableError:
                found.append({"call": name, "not testable": 1})
                continue
            text = report.summary()
            found.append(
                {
                    "call": name,
                    "reports": 1,
                    "with a cause": bool(report.causes),
                    'say "unknown"': "unknown" in text,
                    "over 35 lines": text.count("\n") >= 35,
                }
            )
    counts = pd.DataFrame(found).set_index("call").astype(float).groupby("call").sum().astype(int)
    show("groups sweep", counts.reset_index())
