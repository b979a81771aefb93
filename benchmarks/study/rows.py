"""How often rows are called apart, two modes are named, and a left-out column is noted."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm

import residnorm
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.modes import modes
from residnorm._diagnosis.rows import rivals, trimming
from residnorm._diagnosis.rows.rivals import Rivals
from study import real_fits
from study.trials import generator, percent, repeat, show

TRIALS = {30: 200, 100: 200, 1000: 100, 10_000: 40}
# The verdict plays no part in which rows are apart.
QUICK: dict[str, Any] = {"n_resamples": 99, "tests": "core"}
GOOD = [
    "normal errors",
    "t3 errors",
    "lognormal errors",
    "a curve",
    "a curve in a skewed x",
    "unequal spread",
    "a log of a skewed x",
    "spread as a skewed x",
    "needs a log",
]
MISCODED = [
    "x times 10",
    "x coded 99",
    "x and y swapped",
    "a cluster far out in x",
    "y times 10",
    "y coded -99",
]
# Each rule in turn is changed, or left out.
VARIANTS: dict[str, tuple[Any, str, Any] | None] = {
    "as it is": None,
    "a gap of 1.25": (trimming, "GAP", 1.25),
    "a gap of 2": (trimming, "GAP", 2),
    "no log": (Rivals, "log_explains", lambda _: False),
    "no spread": (Rivals, "spread_explains", lambda _: False),
    "no curve": (Rivals, "curve_explains", lambda _: False),
    "no rule on remote rows": (rivals, "_REMOTE", np.inf),
    "no rule on turning back": (Rivals, "_turn_back", False),
}


def data_set(rng: np.random.Generator, name: str, n: int) -> tuple[Any, Any, int]:
    """The regressors, the response, and how many of the first rows are miscoded."""
    x, z, errors = rng.normal(size=(3, n))
    if "skewed x" in name:
        x = np.exp(x)
    y = {
        "t3 errors": x + z + rng.standard_t(3, n),
        "lognormal errors": x + z + np.exp(errors),
        "a curve": x + x**2 + z + errors,
        "a curve in a skewed x": x + 0.2 * x**2 + z + errors,
        "a log of a skewed x": 2 * np.log(np.abs(x)) + z + errors,
        "unequal spread": x + z + errors * np.exp(0.6 * x),
        "spread as a skewed x": x + z + errors * x,
        "needs a log": np.exp(0.7 * x + 0.4 * z + 0.6 * errors),
    }.get(name, 30 + 2 * x + z + errors)
    x, count = x + 5, int(rng.integers(1, n // 20 + 1)) if name in MISCODED else 0
    bad = slice(count)
    if name == "x and y swapped":
        x[bad], y[bad] = y[bad].copy(), x[bad].copy()
    x[bad] = {
        "x times 10": 10 * x[bad],
        "x coded 99": 99,
        "a cluster far out in x": x[bad] + 8,
    }.get(name, x[bad])
    y[bad] = {"y times 10": 10 * y[bad], "y coded -99": -99}.get(name, y[bad])
    return sm.add_constant(np.column_stack([x, z])), y, count


def outcome(
    rng: np.random.Generator, name: str, n: int, variant: str = "as it is"
) -> tuple[bool, bool, bool]:
    """Whether any rows are apart, whether the miscoded ones are, and whether those move a term."""
    exog, y, count = data_set(rng, name, n)
    fit = sm.OLS(y, exog).fit()
    with _varied(variant):
        found = residnorm.diagnose(fit, **QUICK)._diagnosis.apart
    rows = set() if found is None else set(found.rows.tolist())
    lower, upper = fit.conf_int().T
    without = np.linalg.lstsq(exog[count:], y[count:], rcond=None)[0]
    is_exact = rows >= set(range(count)) and len(rows) <= count + 2
    return bool(rows), is_exact, bool(((without < lower) | (without > upper)).any())


def scenarios() -> None:
    good, miscoded = [], []
    for name in GOOD + MISCODED:
        row, moving = {"data": name}, {"data": f"{name}, if that moves a term"}
        for n, trials in TRIALS.items():
            fires, is_exact, moves = repeat(outcome, trials, name, n).T
            row[f"n = {n:,}"] = percent(np.mean(fires if name in GOOD else is_exact), trials)
            if moves.any():
                moving[f"n = {n:,}"] = percent(is_exact[moves].mean(), moves.sum())
        if name in GOOD:
            good.append(row)
        else:
            miscoded += [row, moving] if name.startswith("y") else [row]
    sizes = ", ".join(map(str, TRIALS.values()))
    show("apart_good", good, f"{sizes} data sets a cell, from left to right.")
    show("apart_miscoded", miscoded)


@contextlib.contextmanager
def _varied(name: str) -> Iterator[None]:
    """The causes that remain play no part either, and would take most of the time."""
    change = VARIANTS[name]
    varied = contextlib.nullcontext() if change is None else mock.patch.object(*change)
    with varied, mock.patch.object(Diagnosis, "causes", ()):
        yield


def varied_outcomes(rng: np.random.Generator, name: str) -> list[bool]:
    seed, which = rng.integers(2**31), int(name in MISCODED)
    return [outcome(np.random.default_rng(seed), name, 100, v)[which] for v in VARIANTS]


def planted(case: real_fits.Case, fit: Any) -> list[bool]:
    """For each variant, whether rows miscoded in the case's strongest regressor are found."""
    frame, n = case.frame.reset_index(drop=True), len(case.frame)
    slopes = fit.tvalues[[t for t in case.terms if t in fit.tvalues and frame[t].nunique() > 5]]
    if not 100 <= n <= 10_000 or not slopes.abs().max() >= 5:
        return []
    rng, term = generator("planted", case.dataset), slopes.abs().idxmax()
    bad = rng.choice(n, rng.integers(1, n // 20 + 1), replace=False)
    frame[term] = frame[term].astype(float)
    frame.loc[bad, term] = frame[term].max() + 30 * frame[term].std()
    fit, found = replace(case, frame=frame).fit(), []
    for variant in VARIANTS:
        with _varied(variant):
            rows = case.report(fit, **QUICK)._diagnosis.apart
        found.append(rows is not None and set(bad) <= set(rows.rows))
    return found


def sweep() -> None:
    """The real fits, and what each constant is worth on those and on the scenarios."""
    fires, listed, notes, same, finds = [], [], [], [], []
    for case in real_fits.cases("ols"):
        fit, found = case.fit(), []
        try:
            case.report(fit, **QUICK)
        except residnorm.NotTestableError:  # a perfect fit
            continue
        for variant in VARIANTS:
            with _varied(variant):
                diagnosis = case.report(fit, **QUICK)._diagnosis
                found.append(diagnosis.apart)
        fires.append([rows is not None for rows in found])
        finds += filter(None, [planted(case, fit)])
        notes.append(diagnosis.left_out is not None)
        shuffled = case.frame.sample(frac=1, random_state=generator(case.dataset))
        again = replace(case, frame=shuffled).report(rng=1, **QUICK)._diagnosis.apart
        same.append(set(again.labels if again else ()) == set(found[0].labels if found[0] else ()))
        if rows := found[0]:
            moved = rows.moved
            listed.append(
                {
                    "data": f"`{case.dataset}`",
                    "response": f"`{case.response}`",
                    "rows": f"{len(rows.rows)} of {len(case.frame):,}",
                    "term": f"`{moved.term}`",
                    "with": f"{moved.estimate:.3g}",
                    "without": f"{moved.new:.3g}",
                }
            )
    count, trials = len(fires), 100
    show(
        "apart_sweep",
        listed,
        f"Rows are apart in {percent(len(listed) / count, count)}% of {count} fits. Shuffled, and "
        f"with another seed, {sum(same)} give the same rows. A left-out column is noted in "
        f"{percent(np.mean(notes), count)}%.",
    )
    rates = {
        "the sweep": np.array(fires),
        "no bad rows": np.vstack([repeat(varied_outcomes, trials, name) for name in GOOD]),
        "planted in real fits, found": np.array(finds),
        "miscoded x, found": np.vstack([repeat(varied_outcomes, trials, m) for m in MISCODED[:4]]),
    }
    show(
        "apart_rules",
        [
            {"rule": variant} | {k: percent(v[:, place].mean(), len(v)) for k, v in rates.items()}
            for place, variant in enumerate(VARIANTS)
        ],
        f"The scenarios are pooled, with {trials} data sets of 100 rows from each. Rows are "
        f"planted in the {len(finds)} real fits with 100 to 10,000 rows and a slope of |t| ≥ 5: in "
        "up to 5% of the rows, that regressor is set 30 standard deviations past its greatest "
        "value.",
    )


SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.uniform(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "t3": lambda rng, n: rng.standard_t(3, n),
    "normal, rounded to half a deviation": lambda rng, n: rng.normal(0, 2, n).round(),
    "uniform, rounded to ten values": lambda rng, n: rng.integers(10, size=n) * 1.0,
    "exponential, rounded": lambda rng, n: rng.exponential(3, n).round(),
    "log of a rounded lognormal": lambda rng, n: np.log(np.ceil(rng.lognormal(1.5, 0.7, n))),
    "two normals, 4 deviations apart": lambda rng, n: rng.normal(4 * (rng.random(n) < 0.5)),
    "two normals, 6 apart, one of 25%": lambda rng, n: rng.normal(6 * (rng.random(n) < 0.25)),
}


def has_modes(rng: np.random.Generator, shape: str, n: int) -> bool:
    return modes(SHAPES[shape](rng, n)) is not None


def two_modes() -> None:
    trials, rows = 500, []
    for shape in SHAPES:
        rates = {n: repeat(has_modes, trials, shape, n).mean() for n in (30, 100, 1000, 10_000)}
        rows.append(
            {"values": shape} | {f"n = {n:,}": percent(r, trials) for n, r in rates.items()}
        )
    show("modes", rows, f"{trials} samples a cell.")


def is_noted(rng: np.random.Generator, share: float, n: int) -> bool:
    """With t3 errors, 30 columns of groups that mean nothing, and one that holds this share."""
    frame = pd.DataFrame({f"g{k}": rng.integers(2 + k % 10, size=n) for k in range(30)})
    frame["site"], frame["x"] = rng.integers(5, size=n), rng.normal(size=n)
    effects = np.array([1, -2, 0, 2, -1]) * np.sqrt(1.5 * share / (1 - share))
    frame["y"] = frame.x + effects[frame.site] + rng.standard_t(3, n)
    found = residnorm.diagnose("y ~ x", frame, **QUICK)._diagnosis.left_out
    return found is not None and (found.name == "site" or not share)


def left_out() -> None:
    trials, rows = 100, []
    for share in (0, 0.1, 0.3, 0.6):
        rates = {n: repeat(is_noted, trials, share, n).mean() for n in (30, 100, 3000)}
        cells = {f"n = {n:,}": percent(rate, trials) for n, rate in rates.items()}
        rows.append({"true share": f"{share:.0%}", **cells})
    show("left_out", rows, f"{trials} data sets a cell.")
