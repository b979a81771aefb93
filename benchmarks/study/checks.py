"""These parts measure the checks' levels, and how often they name exactly the true causes.

Single rows can be run again, from benchmarks/, and the others are kept:

    python -m study.checks causes "irregular times" "panel, AR(1)"
    python -m study.checks levels "clusters of 10, normal, n = 500"
"""

import argparse
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import DOCS
from scipy import stats
from statsmodels.stats import diagnostic, stattools

from study.scenarios import DESIGNS, ERRORS, OTHER_SCENARIOS, SCENARIOS, Data, scenario
from study.trials import percent, repeat, show

_CHECKS = ["mean", "variance", "dependence", "shape"]
_SMALL = ["3 regressors", "skewed regressors", "trend and persistent regressor", "clusters of 10"]
_SIZES = [
    (30, _SMALL, 1500),
    (500, list(DESIGNS), 800),
    (10_000, _SMALL[:1] + list(DESIGNS)[6:7], 500),
]
_LEVELS = DOCS / "calibration" / "checks.csv"
# The trials of each scenario, by its rows.
_RUNS = {100: 300, 500: 400, 3000: 100}
# The other scenarios are slower, since some of their fits and nulls iterate.
_OTHER_RUNS = {100: 100, 500: 200}


def _trial(rng: np.random.Generator, name: str, n: int, errors: str, usual: bool) -> list[float]:
    """Each check's p-value and flag, the verdict, and the usual separate tests' flags."""
    data = scenario(rng, name, n, errors)
    report = data.report(rng)
    checks = report.checks.loc[_CHECKS]
    flags = checks["flagged"].fillna(False)
    return [*checks["pvalue"], *flags, report.reject, *(_usual_tests(data) if usual else [])]


def _usual_tests(data: Data) -> list[bool]:
    """RESET, Breusch–Pagan, Durbin–Watson and Shapiro–Wilk, each at 5%."""
    exog = own = data.exog
    if data.absorb is not None:
        own = exog.assign(const=1.0)
        exog = own.join(pd.get_dummies(data.absorb.astype(str), drop_first=True, dtype=float))
    fit = sm.OLS(data.signal + data.errors, exog.to_numpy()).fit(method="qr")
    # statsmodels gives no p-value for Durbin and Watson's statistic, so this is its normal limit.
    z = (1 - stattools.durbin_watson(fit.resid) / 2) * np.sqrt(fit.nobs)
    pvalues = [
        diagnostic.linear_reset(fit, use_f=True).pvalue,
        diagnostic.het_breuschpagan(fit.resid, own)[1],
        2 * stats.norm.sf(abs(z)),
        stats.shapiro(fit.resid).pvalue,
    ]
    return [pvalue <= 0.05 for pvalue in pvalues]


def _rate(flags: Any) -> str:
    return percent(np.mean(flags), len(flags))


def _pooled(rates: "pd.Series[str]", trials: int) -> str:
    """Of rows with equally many trials."""
    known = [float(rate.split()[0]) / 100 for rate in rates if rate]
    return percent(np.mean(known), trials * len(known)) if known else ""


def _refuse_unknown(only: Collection[str], known: Collection[str]) -> None:
    if unknown := [name for name in only if name not in known]:
        raise SystemExit(f"There is no row {unknown[0]!r}. The rows are: {'; '.join(known)}.")


def _level_row(n: int, design: str, errors: str, trials: int) -> dict[str, str]:
    results = repeat(_trial, trials, design, n, errors, False)
    row = (
        {"n": f"{n:,}", "design": design, "errors": errors}
        | {check: _rate(results[:, place] <= 0.05) for place, check in enumerate(_CHECKS[:3])}
        | {"shape": _rate(results[:, 7]), "verdict": _rate(results[:, 8])}
        | {"no cause": _rate(~results[:, 4:8].any(axis=1)) if errors == "normal" else ""}
    )
    print(row, flush=True)
    return row


def levels(only: Collection[str] = ()) -> None:
    cases = {
        f"{design}, {errors}, n = {n:,}": (n, design, errors, trials)
        for n, designs, trials in _SIZES
        for design in designs
        for errors in ERRORS
    }
    _refuse_unknown(only, cases)
    new = {name: _level_row(*cases[name]) for name in only or cases}
    old = pd.read_csv(_LEVELS, dtype=str, keep_default_na=False).to_dict("records")
    rows = {f"{row['design']}, {row['errors']}, n = {row['n']}": row for row in old} | new
    table = pd.DataFrame([rows[name] for name in cases])
    table.to_csv(_LEVELS, index=False)

    trials = {f"{n:,}": count for n, _, count in _SIZES}
    pooled = [
        {"n": n, "errors": errors} | {c: _pooled(some[c], trials[n]) for c in table.columns[3:]}
        for (n, errors), some in table.groupby(["n", "errors"], sort=False)
    ]
    cells = [(check, rows[name][check], name) for name in cases for check in _CHECKS[:3]]
    outside = [
        f"{c} {rate} ({name})" for c, rate, name in cells if not 3 <= float(rate.split()[0]) <= 7
    ]
    remark = f"Of the {len(cells)} single rates, {len(outside)} lie outside 3–7%: "
    show("check_levels", pooled, remark + ("; ".join(outside) or "none") + ".")


def _other_trial(rng: np.random.Generator, name: str, n: int) -> list[bool]:
    """Whether exactly the true causes are named, and whether the shape is."""
    true, report_on = OTHER_SCENARIOS[name]
    found = report_on(rng, n).causes
    return [set(found) == true, "shape" in found]


def _cause_row(name: str, errors: str, true: set[str]) -> dict[str, str]:
    row, truth = dict[str, str](), [check in true for check in _CHECKS]
    is_shape_innocent = bool(true) and errors == "normal"
    runs = _OTHER_RUNS if name in OTHER_SCENARIOS else _RUNS
    for n in runs if is_shape_innocent else [500]:
        if name in OTHER_SCENARIOS:
            exact, shape = repeat(_other_trial, runs[n], name, n).T
        else:
            results = repeat(_trial, runs[n], name, n, errors, n == 500)
            exact, shape = (results[:, 4:8] == truth).all(axis=1), results[:, 7]
            if n == 500:
                row["usual tests"] = _rate((results[:, 9:] == truth).all(axis=1))
        if n > 100:
            row["residnorm" if n == 500 else f"residnorm, n = {n:,}"] = _rate(exact)
        if is_shape_innocent:
            row[f"shape, n = {n:,}"] = _rate(shape)
    print(name, errors, row, flush=True)
    return row


def _published_causes() -> dict[str, dict[str, str]]:
    page = (DOCS / "calibration" / "checks.md").read_text(encoding="utf-8")
    text = page.split("<!-- causes -->")[1].split("<!-- /causes -->")[0]
    header, _, *lines = (
        [c.strip() for c in line.split("|")[1:-1]] for line in text.strip().splitlines()
    )
    return {line[0]: dict(zip(header[1:], line[1:], strict=True)) for line in lines}


def causes(only: Collection[str] = ()) -> None:
    cases: dict[str, tuple[str, str, set[str]]] = {
        "none": ("3 regressors", "normal", set()),
        "none, t4 errors": ("3 regressors", "t4", {"shape"}),
        **{name: (name, "normal", true) for name, (_, true, _) in SCENARIOS.items()},
        **{name: (name, "normal", true) for name, (true, _) in OTHER_SCENARIOS.items()},
        "spread grows fourfold, t4 errors": ("spread grows fourfold", "t4", {"variance", "shape"}),
    }
    _refuse_unknown(only, cases)
    new = {fault: _cause_row(*cases[fault]) for fault in only or cases}
    rows, shapes = _published_causes() | new, {f"shape, n = {n:,}": k for n, k in _RUNS.items()}
    columns = ["fault", "residnorm", "usual tests", "residnorm, n = 3,000", *shapes]
    known = [{"fault": fault} | rows[fault] for fault in cases if fault in rows]
    table = pd.DataFrame(known, columns=columns).fillna("")
    alike = table[table.fault.isin(SCENARIOS)]
    pooled = {"fault": "all with 400 runs"} | {c: _pooled(alike[c], k) for c, k in shapes.items()}
    show("causes", pd.concat([table, pd.DataFrame([pooled])]).fillna(""))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["levels", "causes"])
    parser.add_argument("rows", nargs="*")
    chosen = parser.parse_args()
    {"levels": levels, "causes": causes}[chosen.part](chosen.rows)
