"""Notes that say how much a result matters, and what to do next."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import counted
from residnorm._battery import registry
from residnorm._battery.batch import Batch
from residnorm._design.basis import orthonormal_basis
from residnorm._design.grouping import Grouping
from residnorm._design.linear import Linear
from residnorm._design.residuals import residuals_of
from residnorm._inputs.options import Settings
from residnorm._nulls.choice import null_for
from residnorm._nulls.null import Null
from residnorm._report.evidence import Evidence
from residnorm._report.fitted import Fitted
from residnorm._report.formatting import label_text, pvalue_phrase

LITTLE_POWER_BELOW_DF = 30
_MOST_ROWS_BLAMED = 10
# Past this size, a null simulated with a few more rows serves as well as a new one.
_SAME_NULL_FROM = 20_000
_VARIANCE_LEVEL = 0.01
_MOST_VARIANCE_REGRESSORS = 24
# Weaker autocorrelation hardly moves the tests' level.
_LEAST_AUTOCORRELATION = 0.5


def little_power(fitted: Fitted) -> list[str]:
    df = fitted.projection.df_resid
    if df >= LITTLE_POWER_BELOW_DF:
        return []
    return [
        f"The sample is too small to detect much: with {df} residual degrees of freedom, even "
        "clearly skewed (Gumbel) or heavy-tailed (Laplace) errors usually pass."
    ]


def few_rows(fitted: Fitted, rows: Ints, null: Null, settings: Settings) -> list[str]:
    """Whether the verdict changes when the model is refitted without its outliers."""
    projection = fitted.projection
    if not 0 < len(rows) <= min(max(2, projection.n // 50), _MOST_ROWS_BLAMED):
        return []
    response = np.zeros(projection.n_rows)
    response[projection.tested] = fitted.residuals
    kept = projection.tested.copy()
    kept[np.flatnonzero(kept)[rows]] = False
    rest = fitted.errors.subset(kept)
    if rest.projection.obstacle():
        return []
    residuals = residuals_of(response[None, kept], rest)
    outcome = "the other rows are fitted perfectly"
    if not residuals.flat[0]:
        if rest.projection.n < _SAME_NULL_FROM or settings.uses_tables(rest):
            quick = replace(settings, n_resamples=min(settings.draws(rest.projection.n_rows), 1999))
            null = null_for(rest, registry.CORE, quick)
        statistics = registry.compute(Batch(residuals.values), registry.VERDICT)
        pvalue = float(null.verdict(statistics).value[0])
        if not pvalue > settings.alpha:
            return []
        outcome = f"there is no evidence against normality ({pvalue_phrase(pvalue)})"
    names = ", ".join(label_text(label) for label in fitted.labels[rows].tolist())
    cause, them = ("causes", "it") if len(rows) == 1 else ("cause", "them")
    return [
        f"{counted(len(rows), 'outlying row')} alone {cause} the rejection: {names}. Without "
        f"{them}, {outcome}. Check for recording errors; if there are none, consider a robust fit."
    ]


def slight(fitted: Fitted, evidence: Evidence, coverage: float) -> list[str]:
    tail_excess = evidence.kurtosis[0] - fitted.projection.mean_b2()
    if (
        abs(evidence.skewness[0]) > 0.3
        or abs(tail_excess) > 0.6
        or abs(coverage - 0.95) > 0.01
        or evidence.statistics["shapiro_wilk"][0] < 0.99
    ):
        return []
    return [
        f"The departure is significant but slight: the normal 95% limits still hold {coverage:.1%} "
        "of the residuals. With this many rows it hardly affects tests and intervals for means "
        "or coefficients, though it may affect extreme quantiles."
    ]


def unequal_variance(fitted: Fitted, shape: str) -> list[str]:
    projection = fitted.projection
    if (projection.is_plain and not fitted.in_time_order) or not fitted.errors.is_linear:
        return []
    # Clipping keeps one outlier from passing for a trend in the variance.
    clipped = np.clip(fitted.standardized, -3, 3)
    checks = {"Breusch-Pagan": _breusch_pagan(fitted, clipped)}
    if isinstance(projection, Linear) and projection.grouping is not None:
        codes = projection.grouping.codes[projection.tested]
        checks["Brown-Forsythe"] = _brown_forsythe(clipped, Grouping(codes))
    name = min(checks, key=checks.__getitem__)
    if checks[name] > _VARIANCE_LEVEL:
        return []
    role = "explain" if shape in ("heavy-tailed", "irregular") else "contribute to"
    return [
        f"Unequal variance could {role} the rejection ({name} {pvalue_phrase(checks[name])}): "
        "normal errors of different spreads look heavy-tailed together. Model the variance, "
        "with weights or a transformed response, and test again."
    ]


def dependence(fitted: Fitted) -> list[str]:
    from statsmodels.stats.stattools import durbin_watson

    residuals = fitted.residuals
    response = pd.Series(np.round(fitted.fitted + residuals, 12))
    if response.is_monotonic_increasing or response.is_monotonic_decreasing:
        return []
    correlation = 1 - durbin_watson(residuals - residuals.mean()) / 2
    if correlation < max(_LEAST_AUTOCORRELATION, 3 / math.sqrt(len(residuals))):
        return []
    return [
        f"Neighbouring rows have similar residuals (autocorrelation {correlation:.2f}). Unless the "
        "rows were sorted by value, a trend, a grouping or dependence in time is missing from "
        "the model, and that alone can cause a rejection."
    ]


def remedy(shape: str) -> list[str]:
    """For a departure that nothing more specific accounts for."""
    if "skewed" in shape:
        step = "Try a transformation (see max_w), or a model for counts or positive values."
    elif shape == "heavy-tailed":
        step = (
            "Normal limits will miss extreme values too often. Consider a robust fit or t errors."
        )
    elif shape == "light-tailed":
        step = "Look for a bounded or discrete response, or a grouping that the model leaves out."
    else:
        step = "Look at plot('detrended') for steps or clusters."
    return [step]


def _breusch_pagan(fitted: Fitted, standardized: Floats) -> float:
    from statsmodels.stats.diagnostic import het_breuschpagan

    projection, n = fitted.projection, len(standardized)
    level = fitted.fitted - fitted.fitted.mean()
    # Fitted values that are mostly noise follow the large errors, whatever the variance.
    noise = (n - projection.df_resid) * np.sum(fitted.residuals**2) / projection.df_resid
    columns = [level, level**2] if np.sum(level**2) > max(10 * noise, n * fitted.noise**2) else []
    if fitted.in_time_order:
        time = np.linspace(-1, 1, n)
        columns = [time, time**2]
    elif isinstance(projection, Linear) and projection.width <= min(
        _MOST_VARIANCE_REGRESSORS, n / 3.9
    ):
        columns += list(projection.keep_tested(projection.basis))
    basis, singular = orthonormal_basis(
        np.reshape(columns, (-1, n)).T, Grouping(np.zeros(n, np.intp))
    )
    basis = basis[singular > 1e-6]
    if not 0 < len(basis) < n - 2 or np.ptp(standardized**2) < 1e-9:
        return 1.0
    exog = np.column_stack([np.ones(n), basis.T * math.sqrt(n)])
    with np.errstate(divide="ignore"):
        multiplier = het_breuschpagan(standardized, exog)[0]
    # Residuals repeat each other's information, in pairs exactly so.
    return float(scipy.special.chdtrc(len(basis), multiplier * projection.df_resid / n))


def _brown_forsythe(standardized: Floats, grouping: Grouping) -> float:
    from statsmodels.stats.oneway import anova_generic

    codes = grouping.codes
    distance = (pd.Series(standardized).groupby(codes).transform("median") - standardized).abs()
    # A group's smallest distance is zero or a repeat by construction (Hines and Hines 2000).
    informative = (distance.groupby(codes).rank(method="first") > 1) & (grouping.sizes[codes] >= 4)
    groups = (
        distance[informative].groupby(codes[informative.to_numpy()]).agg(["mean", "var", "count"])
    )
    if len(groups) < 2 or not groups["var"].max() > 0:
        return 1.0
    result = anova_generic(*groups.to_numpy().T, use_var="equal")
    # Among very many small groups, the test's own bias would be significant.
    return float(result.pvalue) if result.statistic > 1.5 else 1.0
