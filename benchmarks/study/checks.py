"""The checks: their levels when they hold, and how often they name exactly the true causes."""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import DOCS
from scipy import stats
from statsmodels.stats import diagnostic, stattools

from study.scenarios import DESIGNS, ERRORS, SCENARIOS, Data, scenario
from study.trials import percent, repeat, show

_CHECKS = ["mean", "variance", "dependence", "shape"]
_SMALL = ["3 regressors", "skewed regressors", "trend and persistent regressor", "clusters of 10"]
_SIZES = [
    (30, _SMALL, 1500),
    (500, list(DESIGNS), 800),
    (10_000, _SMALL[:1] + list(DESIGNS)[6:7], 500),
]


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


def levels() -> None:
    rows, every = [], []
    for n, designs, trials in _SIZES:
        for design in designs:
            for errors in ERRORS:
                results = repeat(_trial, trials, design, n, errors, False)
                rates = np.mean(results[:, :3] <= 0.05, axis=0)
                clean = ~results[:, 4:8].any(axis=1)
                every.append((n, errors, results))
                rows.append(
                    {"n": f"{n:,}", "design": design, "errors": errors}
                    | {c: percent(r, trials) for c, r in zip(_CHECKS, rates, strict=False)}
                    | {"shape": _rate(results[:, 7]), "verdict": _rate(results[:, 8])}
                    | {"no cause": _rate(clean) if errors == "normal" else ""}
                )
                print(rows[-1], flush=True)
    pd.DataFrame(rows).to_csv(DOCS / "calibration" / "checks.csv", index=False)

    pooled = []
    for n, errors in dict.fromkeys(key[:2] for key in every):
        results = np.vstack([r for size, kind, r in every if (size, kind) == (n, errors)])
        pooled.append(
            {"n": f"{n:,}", "errors": errors}
            | {check: _rate(results[:, place] <= 0.05) for place, check in enumerate(_CHECKS[:3])}
            | {"shape": _rate(results[:, 7]), "verdict": _rate(results[:, 8])}
            | {"no cause": _rate(~results[:, 4:8].any(axis=1)) if errors == "normal" else ""}
        )
    cells = [(float(row[c].split()[0]), c, row) for row in rows for c in _CHECKS[:3]]
    outside = [
        f"{check} {row[check]} ({row['design']}, {row['errors']}, n = {row['n']})"
        for rate, check, row in cells
        if not 3 <= rate <= 7
    ]
    remark = f"Of the {len(cells)} single rates, {len(outside)} lie outside 3–7%: "
    show("check_levels", pooled, remark + ("; ".join(outside) or "none") + ".")


def causes() -> None:
    cases = [("3 regressors", "normal", set()), ("3 regressors", "t4", {"shape"})]
    cases += [(name, "normal", true) for name, (_, true, _) in SCENARIOS.items()]
    cases += [("spread grows fourfold", "t4", {"variance", "shape"})]
    rows, shapes = [], {100: [], 500: [], 3000: []}
    for name, errors, true in cases:
        truth = [check in true for check in _CHECKS]
        results = repeat(_trial, 400, name, 500, errors, True)
        row = {
            "fault": ("none" if name in DESIGNS else name)
            + (", t4 errors" if errors == "t4" else ""),
            "residnorm": _rate((results[:, 4:8] == truth).all(axis=1)),
            "usual tests": _rate((results[:, 9:] == truth).all(axis=1)),
            "residnorm, n = 3,000": "",
        }
        for n, trials in ((100, 300), (500, 0), (3000, 100)) if true and errors == "normal" else ():
            found = repeat(_trial, trials, name, n, errors, False) if trials else results
            row[f"shape, n = {n:,}"] = _rate(found[:, 7])
            shapes[n] += list(found[:, 7])
            if n == 3000:
                row["residnorm, n = 3,000"] = _rate((found[:, 4:8] == truth).all(axis=1))
        rows.append(row)
        print(row, flush=True)
    rows.append({"fault": "all"} | {f"shape, n = {n:,}": _rate(f) for n, f in shapes.items()})
    show("causes", pd.DataFrame(rows).fillna(""))
