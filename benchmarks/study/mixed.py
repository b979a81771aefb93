"""This part measures the false alarms and power of a mixed model's parts, and of its checks."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import optimize
from statsmodels.regression.mixed_linear_model import VCSpec

from residnorm._adapters.statsmodels.mixed import mixed_linear
from residnorm._analyses.diagnose import report_on
from residnorm._inputs.options import read_options
from study.trials import percent, repeat, show

GROUPS, LARGEST, CELLS, CHECKED = 60, 15, 3, 300

# The second random term, what is exponential, the effects' standard deviation, and the trials.
CASES = {
    "intercepts; all normal": ("", "", 1.0, 1000),
    "intercepts, exponential": ("", "intercepts", 1.0, 800),
    "small intercepts; exponential errors": ("", "errors", 0.4, 500),
    "intercepts and slopes; all normal": ("slopes", "", 1.0, 700),
    "intercepts and slopes, the slopes exponential": ("slopes", "slopes", 1.0, 300),
    "small intercepts and slopes; exponential errors": ("slopes", "errors", 0.4, 400),
    "intercepts and 3 cells a group; all normal": ("cells", "", 1.0, 500),
}


def reml(y: Any, exog: Any, g: Any, z: Any, owner: list[int]) -> tuple[float, Any]:
    """The variances of the errors and of each term, in a small share of MixedLM's time."""
    data, starts = np.column_stack([exog, y]), np.flatnonzero(np.diff(g, prepend=-1))
    zz = np.add.reduceat(z[:, :, None] * z[:, None], starts)
    zd, df = np.add.reduceat(z[:, :, None] * data[:, None], starts), len(y) - exog.shape[1]

    def profile(roots: Any) -> tuple[float, float]:
        inner = np.linalg.cholesky(np.eye(len(owner)) + zz * np.outer(roots[owner], roots[owner]))
        taken = np.linalg.solve(inner, zd * roots[owner, None]).reshape(-1, data.shape[1])
        outer = np.diagonal(np.linalg.cholesky(data.T @ data - taken.T @ taken))
        logs = np.log(np.diagonal(inner, 0, 1, 2)).sum() + np.log(outer[:-1]).sum()
        return logs + df * np.log(outer[-1]), outer[-1] ** 2 / df

    count = max(owner) + 1
    best = optimize.minimize(
        lambda logs: profile(np.exp(logs))[0] / GROUPS,
        np.zeros(count),
        method="SLSQP",
        bounds=[(-5, 2)] * count,
        tol=1e-5,
    )
    scale = profile(np.exp(best.x))[1]
    return scale, scale * np.exp(2 * best.x)


def simulated(rng: np.random.Generator, second: str, skewed: str, size: float) -> tuple[Any, Any]:
    """What the adapter reads of a fit, and each row's time."""

    def draw(name: str, shape: Any) -> Any:
        return rng.exponential(size=shape) - 1 if name == skewed else rng.standard_normal(shape)

    sizes = rng.integers(2, LARGEST + 1, GROUPS)
    g, time = np.repeat(np.arange(GROUPS), sizes), np.concatenate([np.arange(k) for k in sizes])
    exog = np.column_stack([np.ones(len(g)), rng.normal(size=len(g)), rng.normal(size=GROUPS)[g]])
    z = {"": exog[:, :0], "slopes": exog[:, 1:2], "cells": np.eye(CELLS)[time % CELLS]}[second]
    further = z * draw(second or "none", (GROUPS, z.shape[1]))[g]
    effects = draw("intercepts", GROUPS)[g] + further.sum(axis=1)
    y = exog.sum(axis=1) + size * effects + draw("errors", len(g))

    k, cells = 1 + (second == "slopes"), None
    if second == "cells":
        cells = VCSpec(["cells"], [[list("abc")] * GROUPS], [np.split(z, sizes.cumsum()[:-1])])
    scale, variances = reml(y, exog, g, np.hstack([exog[:, :1], z]), [0] + [1] * z.shape[1])
    fit = SimpleNamespace(
        model=sm.MixedLM(y, exog, g, exog[:, :k], exog_vc=cells),
        reml=True,
        scale=scale,
        # Only the checks are studied, so the coefficients and their errors need not be estimated.
        params=np.ones(exog.shape[1]),
        cov_params=lambda: np.eye(exog.shape[1]),
        df_resid=len(y) - exog.shape[1],
        cov_re=np.diag(variances[:k]),
        vcomp=variances[k:],
    )
    return fit, time


def mixed_trial(rng: np.random.Generator, name: str) -> list[float]:
    fit, time = simulated(rng, *CASES[name][:3])
    checked = rng.random() < CHECKED / CASES[name][3]
    settings = read_options({"tests": "core", "n_resamples": 199, "rng": rng})
    report = report_on(mixed_linear(fit), settings, {"time": time} if checked else {})
    pvalues = [report.pvalue, *(part.pvalue for part in report.parts.values()), np.nan][:4]
    if not checked:
        return pvalues + [np.nan] * 4
    checks = report.checks.drop("shape")
    return [*pvalues, *checks.pvalue, 1.0 - checks.flagged.any()]


def parts() -> None:
    rows, checks = [], []
    for name, (*_, trials) in CASES.items():
        pvalues = repeat(mixed_trial, trials, name)
        known = [column[~np.isnan(column)] for column in pvalues.T]
        rates = [percent(np.mean(p <= 0.05), len(p)) if len(p) else "" for p in known]
        columns = ("model", "verdict", "errors", "intercepts", "slopes or cells")
        rows.append(dict(zip(columns, [name, *rates[:4]], strict=True)))
        columns = ("model", "mean", "variance", "dependence", "any flagged")
        checks.append(dict(zip(columns, [name, *rates[4:]], strict=True)))
    show("mixed", rows)
    show("mixed_checks", checks)
