"""How often rows are named or apart, two modes are named, and a left-out column is noted."""

import contextlib
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.api as sm

import residnorm
from residnorm._advice.estimates.estimates import estimates_of
from residnorm._diagnosis.rows.competing import CompetingModels
from residnorm._explanations.left_out import left_out_column
from residnorm._explanations.modes import modes
from study import real_fits
from study.trials import generator, percent, repeat, show

GOOD_TRIALS = {15: 400, 30: 400, 100: 400, 500: 200}
MISCODED_TRIALS = {25: 200, 100: 200, 1000: 100, 10_000: 40}
# The verdict plays no part in which rows are named.
QUICK: dict[str, Any] = {"n_resamples": 99, "tests": "core"}
GOOD = [
    "normal errors",
    "needs a log",
    "a curve",
    "a steep curve",
    "a curve in a skewed x",
    "a log of a skewed x",
    "unequal spread",
    "spread as a skewed x",
    "t3 errors",
    "lognormal errors",
]
MISCODED = [
    "x plus 6σ",
    "x times 10",
    "x coded 99",
    "x and y swapped",
    "y plus 6σ",
    "y plus or minus 8σ",
    "y times 10",
    "y coded -99",
]
# Each rival in turn is left out.
VARIANTS: dict[str, tuple[str, Any] | None] = {
    "as it is": None,
    "no log": ("_logs", lambda *_: []),
    "no heavy tail": ("tail_explains", lambda *_: False),
    "no curve": ("_curves", lambda *_: []),
    "no spread": ("_spreads", lambda *_: []),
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
        "a steep curve": np.exp(x) + z + errors,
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
    x[bad] = {"x plus 6σ": x[bad] + 6, "x times 10": 10 * x[bad], "x coded 99": 99}.get(
        name, x[bad]
    )
    y[bad] = {
        "y plus 6σ": y[bad] + 6,
        "y plus or minus 8σ": y[bad] + rng.choice([-8, 8], count),
        "y times 10": 10 * y[bad],
        "y coded -99": -99,
    }.get(name, y[bad])
    return sm.add_constant(np.column_stack([x, z])), y, count


def _report(rng: np.random.Generator, name: str, n: int) -> tuple[residnorm.Report, int]:
    exog, y, count = data_set(rng, name, n)
    return residnorm.diagnose(sm.OLS(y, exog).fit(), **QUICK), count


def false_alarms(rng: np.random.Generator, name: str, n: int) -> tuple[bool, bool]:
    """Whether any row is named, and whether any is apart."""
    report, _ = _report(rng, name, n)
    return bool(report._diagnosis.named), bool(report.influence().apart.any())


def finds(rng: np.random.Generator, name: str, n: int) -> tuple[float, float]:
    """The shares of the miscoded rows that are in `outliers`, and that are named."""
    report, count = _report(rng, name, n)
    found = report.outliers.index, report._diagnosis.named.labels
    return tuple(np.isin(range(count), labels).mean() for labels in found)


def _remark(trials: dict[int, int]) -> str:
    return f"{', '.join(map(str, trials.values()))} data sets a cell, from left to right."


def scenarios() -> None:
    good, miscoded = [], []
    for name in GOOD:
        named, apart = {"data": name, "rows": "named"}, {"data": "", "rows": "apart"}
        for n, trials in GOOD_TRIALS.items():
            rates = repeat(false_alarms, trials, name, n).mean(axis=0)
            named[f"n = {n:,}"], apart[f"n = {n:,}"] = (percent(rate, trials) for rate in rates)
        good += [named, apart]
    show("rows_good", good, _remark(GOOD_TRIALS))
    for name in MISCODED:
        labels = ("each in `outliers`", "all in `outliers`", "each named")
        rows = [{"data": "" if k else name, "rows": label} for k, label in enumerate(labels)]
        for n, trials in MISCODED_TRIALS.items():
            found, named = repeat(finds, trials, name, n).T
            for row, shares in zip(rows, (found, found == 1, named), strict=True):
                error = 100 * shares.std() / np.sqrt(trials)
                row[f"n = {n:,}"] = f"{100 * shares.mean():.1f} ± {error:.1f}"
        miscoded += rows
    show("rows_miscoded", miscoded, _remark(MISCODED_TRIALS))


def _named_by_variant(fit: Any) -> list[set[int]]:
    found = []
    for change in VARIANTS.values():
        with (
            contextlib.nullcontext()
            if change is None
            else mock.patch.object(CompetingModels, *change)
        ):
            found.append({*residnorm.diagnose(fit, **QUICK)._diagnosis.named.positions})
    return found


def varied_false_alarms(rng: np.random.Generator, name: str) -> list[bool]:
    exog, y, _ = data_set(rng, name, 100)
    return list(map(bool, _named_by_variant(sm.OLS(y, exog).fit())))


def planted(case: real_fits.Case, fit: Any) -> list[bool]:
    """For each variant, whether rows miscoded in the case's strongest regressor are named."""
    frame, n = case.frame.reset_index(drop=True), len(case.frame)
    slopes = fit.tvalues[[t for t in case.terms if t in fit.tvalues and frame[t].nunique() > 5]]
    if not 100 <= n <= 10_000 or not slopes.abs().max() >= 5:
        return []
    rng, term = generator("planted", case.dataset), slopes.abs().idxmax()
    bad = rng.choice(n, rng.integers(1, n // 20 + 1), replace=False)
    frame[term] = frame[term].astype(float)
    frame.loc[bad, term] = frame[term].max() + 30 * frame[term].std()
    return [{*bad} <= rows for rows in _named_by_variant(replace(case, frame=frame).fit())]


def sweep() -> None:
    """The real fits, and what each rival is worth on those and on the scenarios."""
    fires, apart, notes, same, found = [], [], [], [], []
    for case in real_fits.cases("ols"):
        try:
            diagnosis = case.report(fit := case.fit(), **QUICK)._diagnosis
        except residnorm.NotTestableError:  # a perfect fit
            continue
        fires.append(list(map(bool, _named_by_variant(fit))))
        apart.append(estimates_of(diagnosis).are_rows_apart)
        found += filter(None, [planted(case, fit)])
        notes.append(left_out_column(diagnosis.plain) is not None)
        shuffled = case.frame.sample(frac=1, random_state=generator(case.dataset))
        again = replace(case, frame=shuffled).report(rng=1, **QUICK)._diagnosis
        same.append({*again.named.labels} == {*diagnosis.named.labels})
    count, trials = len(fires), 100
    rates = {
        "the sweep": np.array(fires),
        "no bad rows": np.vstack([repeat(varied_false_alarms, trials, name) for name in GOOD]),
        "planted in real fits": np.array(found),
    }
    show(
        "rows_rivals",
        [
            {"competing models": variant}
            | {k: percent(v[:, place].mean(), len(v)) for k, v in rates.items()}
            for place, variant in enumerate(VARIANTS)
        ],
        f"Of the sweep's {count} least-squares fits, rows are apart in "
        f"{percent(np.mean(apart), count)}%, and a left-out column is noted in "
        f"{percent(np.mean(notes), count)}%. Shuffled, and with another seed, {sum(same)} name the "
        f"same rows. The scenarios with no bad rows are pooled, with {trials} data sets of 100 "
        f"rows from each. Rows are planted in the {len(found)} real fits with 100 to 10,000 rows "
        "and a slope of |t| ≥ 5: in up to 5% of the rows, that regressor is set 30 standard "
        "deviations past its greatest value, and all of those must be named.",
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
    found = left_out_column(residnorm.diagnose("y ~ x", frame, **QUICK)._diagnosis.plain)
    return found is not None and (found.name == "site" or not share)


def left_out() -> None:
    trials, rows = 100, []
    for share in (0, 0.1, 0.3, 0.6):
        rates = {n: repeat(is_noted, trials, share, n).mean() for n in (30, 100, 3000)}
        cells = {f"n = {n:,}": percent(rate, trials) for n, rate in rates.items()}
        rows.append({"true share": f"{share:.0%}", **cells})
    show("left_out", rows, f"{trials} data sets a cell.")
