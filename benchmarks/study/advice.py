"""This part follows the next step for up to three rounds, and measures what it does."""

from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal, special, stats

import residnorm
from residnorm._fit.recipe import Estimator
from study import scenarios
from study.following import ROUNDS, Stage, follow
from study.trials import generator, percent, repeat, show

ROWS, DRAWS = 200, 99
RUNS, FEW_RUNS = 100, 20
#: A case gives a fit or a report, the options of its diagnosis, and the true coefficients.
Case = tuple[Any, dict[str, Any], dict[str, float]]


def regression(rng: np.random.Generator, name: str, errors: str = "normal") -> Case:
    """One of the checks' scenarios, fitted from a formula."""
    design, _, faults = scenarios.SCENARIOS.get(name, (name, set(), []))
    data = scenarios.DESIGNS[design](rng, ROWS, errors)
    frame = pd.DataFrame(data.x).add_prefix("x")
    formula, truth = f"y ~ {' + '.join(frame)}", _true_coefficients(data, faults)
    for fault in faults:
        fault(data, rng)
    frame = frame.assign(y=data.signal + data.errors, **data.options)
    options = {name: name for name in data.options}
    if data.absorb is None:
        return smf.ols(formula, frame).fit(), options, truth
    frame, options = frame.join(data.absorb), {"time": "year", "cluster": "unit"}
    absorb = list(data.absorb)
    return residnorm.diagnose(formula, frame, absorb=absorb, n_resamples=DRAWS), options, truth


def _true_coefficients(data: scenarios.Data, faults: list[Any]) -> dict[str, float]:
    """Of the first three regressors, those that no fault of the mean involves."""

    def added(x: Any) -> Any:
        changed = deepcopy(data)
        changed.x = x
        for fault in faults:
            fault(changed, generator())
        return changed.signal - data.signal

    effects = [] if data.absorb is None else [pd.get_dummies(data.absorb.astype(str))]
    exog = np.column_stack([data.x, np.ones(len(data.x)), *effects]).astype(float)
    slopes, width = np.linalg.lstsq(exog, data.signal, rcond=None)[0], data.x.shape[1]
    truth = {} if effects or added(data.x).any() else {"Intercept": slopes[width]}
    for place in range(min(width, 3)):
        if np.array_equal(added(data.x), added(data.x * (1 + np.eye(width)[place]))):
            truth[f"x{place}"] = slopes[place]
    return truth


def _with_own_times(rng: np.random.Generator, name: str) -> Case:
    return scenarios.OTHER_SCENARIOS[name][1](rng, ROWS), {}, {"x0": 1, "x1": 0.75, "x2": 0.5}


def _missing_slopes(rng: np.random.Generator) -> Case:
    d = pd.DataFrame({"g": np.repeat(range(18), 10), "x": np.tile(range(10), 18)})
    d["y"] = rng.normal(0, 1, 18)[d.g] + rng.normal(0.4, 0.25, 18)[d.g] * d.x + rng.normal(size=180)
    return smf.mixedlm("y ~ x", d, groups="g").fit(), {}, {"Intercept": 0, "x": 0.4}


def _crossed(rng: np.random.Generator) -> Case:
    d = pd.DataFrame({"g": np.repeat(range(12), 20), "word": np.tile(range(20), 12)})
    d["x"] = d.word % 2
    d["y"] = d.x + rng.normal(0, 2, 12)[d.g] + rng.normal(size=20)[d.word] + rng.normal(size=240)
    return smf.mixedlm("y ~ x", d, groups="g").fit(), {"cluster": "word"}, {"x": 1}


def _mixed_spread(rng: np.random.Generator) -> Case:
    d = pd.DataFrame({"g": np.repeat(range(10), 12), "x": rng.normal(size=120)})
    d["y"] = d.x + rng.normal(size=10)[d.g] + rng.normal(size=120) * np.exp(0.5 * d.x)
    return smf.mixedlm("y ~ x", d, groups="g").fit(), {}, {"Intercept": 0, "x": 1}


def _sites(rng: np.random.Generator) -> Case:
    d = pd.DataFrame({"site": np.repeat(range(15), 15), "year": np.tile(range(15), 15)})
    d["x"], errors = signal.lfilter([1], [1, -0.6], rng.normal(size=(2, 15, 45)))[..., 30:].reshape(
        2, -1
    )
    fit = smf.ols("y ~ x + C(site)", d.assign(y=d.x + errors)).fit()
    return fit, {"time": "year"}, {"Intercept": 0, "x": 1}


def _counts(family: Callable[[], Any]) -> Callable[[np.random.Generator], Case]:
    def case(rng: np.random.Generator) -> Case:
        d = pd.DataFrame({"x": rng.normal(size=ROWS)})
        d["y"] = rng.poisson(np.exp(2 + 0.5 * d.x) * rng.gamma(4, 1 / 4, ROWS))
        return smf.glm("y ~ x", d, family=family()).fit(), {}, {"Intercept": 2, "x": 0.5}

    return case


def _correlated_trials(rng: np.random.Generator) -> Case:
    d = pd.DataFrame({"trials": rng.integers(5, 70, 100), "x": rng.normal(size=100)})
    p = special.expit(0.5 * d.x)
    d["y"] = rng.binomial(d.trials, rng.beta(6 * p, 6 * (1 - p))) / d.trials
    fit = smf.glm("y ~ x", d, family=sm.families.Binomial(), var_weights=d.trials).fit()
    return fit, {}, {"Intercept": 0, "x": 0.5}


OTHER_FITS: dict[str, Callable[[np.random.Generator], Case]] = {
    "no fault": lambda rng: regression(rng, "3 regressors"),
    "lognormal errors": lambda rng: regression(rng, "3 regressors", "lognormal"),
    "t4 errors": lambda rng: regression(rng, "3 regressors", "t4"),
    "irregular times": lambda rng: _with_own_times(rng, "irregular times"),
    "shared dates": lambda rng: _with_own_times(rng, "shared dates"),
    "dummies for sites, AR(1)": _sites,
    "mixed, missing slopes": _missing_slopes,
    "mixed, missing crossed factor": _crossed,
    "mixed, 10 groups, spread": _mixed_spread,
    "Poisson, overdispersed": _counts(sm.families.Poisson),
    "negative binomial, alpha fixed": _counts(lambda: sm.families.NegativeBinomial(alpha=1)),
    "binomial, correlated trials": _correlated_trials,
}


def covered(stages: list[Stage], truth: dict[str, float]) -> pd.DataFrame:
    """For each coefficient, whether each interval on the way holds the truth.

    Column 0 is the user's fit, and 1 to 3 the rounds. "estimates" is the interval that the first
    report shows. A coefficient that a change turns into another quantity is NaN from then on.
    """

    def inside(intervals: pd.DataFrame) -> "pd.Series[float]":
        found, values = intervals.reindex(list(truth)), pd.Series(truth, dtype=float)
        return (1.0 * values.between(found.lower, found.upper)).where(found.lower.notna())

    columns, lost = {0: inside(stages[0].intervals())}, set()
    for number in range(1, ROUNDS + 1):
        if number >= len(stages):
            columns[number] = columns[number - 1]
            continue
        lost |= _changed_by(stages[number], truth)
        columns[number] = inside(stages[number].intervals().drop(lost, errors="ignore"))
    is_shown = stages[0].report.causes
    columns["estimates"] = inside(stages[0].intervals("robust_")) if is_shown else columns[0]
    return pd.DataFrame(columns)


def _changed_by(stage: Stage, truth: dict[str, float]) -> set[str]:
    recipe = stage.remedy.recipe
    is_link = recipe.estimator in (Estimator.GAMMA, Estimator.POISSON, Estimator.FRACTIONAL)
    if recipe.response or recipe.lags or is_link:
        return set(truth)
    terms = {name for name, _ in recipe.forms} | {name for pair in recipe.products for name in pair}
    moves_origin = terms or recipe.cluster_effects or recipe.drifts or recipe.season
    return terms | ({"Intercept"} if moves_origin else set())


def followed(rng: np.random.Generator, name: str) -> dict[str, Any]:
    result, options, truth = OTHER_FITS[name](rng) if name in OTHER_FITS else regression(rng, name)
    stages = follow(result, n_resamples=DRAWS, rng=rng, **options)
    return {
        "covered": covered(stages, truth),
        "first": stages[1].remedy.name if stages[1:] else "no change",
        "faults": [stage.fault for stage in stages if stage.fault],
    }


def _least_change(tables: list[pd.DataFrame], columns: list[Any]) -> str:
    """Over the coefficients and these intervals: paired, with its standard error."""
    runs, found = pd.concat(tables), []
    for _, rows in runs.groupby(level=0):
        for column in columns:
            changes = (rows[column] - rows[0]).dropna()
            if len(changes) >= len(tables) / 2:
                found.append((changes.mean(), changes.sem()))
    return "{:+.1f} ± {:.1f}".format(*100 * np.array(min(found))) if found else ""


def summary(name: str, runs: Any) -> dict[str, Any]:
    tables = [run["covered"] for run in runs]
    by_term = pd.concat(tables).groupby(level=0)
    counts = by_term.count()
    rates = by_term.mean().where(counts >= len(runs) / 2)
    worst = rates[0].idxmin()

    def rate(column: Any, term: str | None = None) -> str:
        """Of the least covered term, unless one is named."""
        known = rates[column].dropna()
        term = term or min(known.index, key=known.get, default=None)
        return percent(known[term], counts[column][term], 0) if term in known else "none"

    return {
        "scenario": name,
        "runs": len(runs),
        "usual first change": Counter(run["first"] for run in runs).most_common(1)[0][0],
        "least coverage": rate(0),
        "after the changes": rate(ROUNDS, worst),
        "by estimates()": rate("estimates", worst),
        "least after the changes": rate(ROUNDS),
        "least gain from a change": _least_change(tables, list(range(1, ROUNDS + 1))),
        "least gain from estimates()": _least_change(tables, ["estimates"]),
        "faults": sum(bool(run["faults"]) for run in runs),
    }


def runs_of(name: str) -> Any:
    """New terms keep the estimator, and so move a paired coverage little. Wide fits are slow."""
    design, causes, _ = scenarios.SCENARIOS.get(name, ("", set(), []))
    needs_few = causes == {"mean"} or design == "60 regressors"
    return repeat(followed, FEW_RUNS if needs_few else RUNS, name)


def _where_all_was_well(studies: dict[str, Any]) -> str:
    """One scenario is too noisy to show a loss of two points, so those with most to lose pool."""
    gains = []
    for runs in studies.values():
        rates = pd.concat(run["covered"] for run in runs)[0].groupby(level=0).mean()
        tables = [run["covered"][rates.reindex(run["covered"].index) >= 0.92] for run in runs]
        gains += [table[[ROUNDS, "estimates"]].sub(table[0], axis=0).mean() for table in tables]
    table = 100 * pd.DataFrame(gains)
    changes, robust = (f"{table[c].mean():+.1f} ± {table[c].sem():.1f}" for c in table)
    return (
        f"Pooled over the coefficients that were covered in 92% or more of their runs, the changes "
        f"gain {changes} points, and `estimates()` gains {robust}."
    )


def coefficients() -> None:
    studies = {name: runs_of(name) for name in [*scenarios.SCENARIOS, *OTHER_FITS]}
    rows = [summary(name, runs) for name, runs in studies.items()]
    show("advice_coverage", rows, _where_all_was_well(studies))


#: Each has its number of errors, their correlation, their bias, and the scale that is claimed.
FORECASTS = {
    "right, independent": (60, 0.0, 0.0, 1.0),
    "right, correlation 0.6": (60, 0.6, 0.0, 1.0),
    "right, correlation 0.9": (60, 0.9, 0.0, 1.0),
    "right, one path": (24, 1.0, 0.0, 1.0),
    "biased, correlation 0.6": (120, 0.6, 1.0, 1.0),
    "half the scale, 15 errors": (15, 0.0, 0.0, 0.5),
    "half the scale, correlation 0.6": (120, 0.6, 0.0, 0.5),
    "twice the scale, correlation 0.6": (120, 0.6, 0.0, 2.0),
}


def followed_forecast(rng: np.random.Generator, name: str) -> list[float]:
    """How often the limits would hold a new error, before and after; and what was done."""
    n, rho, bias, claimed = FORECASTS[name]
    errors = signal.lfilter([1], [1, -rho], rng.normal(size=2 * n if rho < 1 else n))[-n:]
    spread = np.full(n, (1 - rho**2) ** -0.5) if rho < 1 else np.sqrt(np.arange(1, n + 1))
    predicted = rng.normal(0, 5, n)
    y = pd.Series(predicted + bias * spread + errors, pd.date_range("2000", periods=n, freq="MS"))
    stages = follow(
        residnorm.diagnose(y, predicted=predicted, scale=claimed * spread, n_resamples=DRAWS)
    )

    def coverage(stage: Stage) -> float:
        fit = stage.report._diagnosis.fit
        limits = fit.predictions + np.outer([-1.96, 1.96], fit.claimed_scale)
        return float(np.diff(special.ndtr((limits - predicted) / spread - bias), axis=0).mean())

    faults = any(stage.fault for stage in stages)
    return [coverage(stages[0]), coverage(stages[-1]), len(stages) > 1, faults]


def forecasts() -> None:
    rows = []
    for name in FORECASTS:
        before, after, is_changed, faults = repeat(followed_forecast, RUNS, name).T
        rows.append(
            {
                "forecast": name,
                "changed": percent(is_changed.mean(), RUNS, 0),
                "coverage before": f"{100 * before.mean():.1f}",
                "after": f"{100 * after.mean():.1f} ± {100 * stats.sem(after):.1f}",
                "faults": int(faults.sum()),
            }
        )
    show("advice_forecasts", rows)
