"""This module gives a fit's residuals in each of their standardized forms."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import counted
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.residuals import Residuals
from residnorm._fit.observations import Observations
from residnorm._verdict.kurtosis import KurtosisResult, kurtosis_test

# 95% of a normal distribution lies within this many standard deviations.
NORMAL_95 = 1.959963984540054
# Less than this share of the sum of squares is rounding error.
_NOTHING_LEFT = 1e-12
# A tie among a few values is no evidence against the odd one. Among ten or more, it is.
_MANY_TIES = 9


class Fitted:
    """This is one data set after its fit. `residuals` cover the tested rows, over `scale`."""

    def __init__(self, observations: Observations, residuals: Residuals) -> None:
        self.design, self.projection = observations.design, observations.projection
        self.errors = observations.errors
        self.subject, self.approximate = observations.subject, observations.approximate
        is_whitened = observations.whiten is not None or observations.row_scale is not None
        self.kind = "whitened " if is_whitened else "" if self.errors.is_linear else "scaled "
        self.residuals: Floats = residuals.values[0]
        self.scale, self.noise = float(residuals.scale[0]), float(residuals.noise[0])
        self.labels: pd.Index[Any] = observations.labels
        self.notes = observations.notes + self.projection.notes
        if exact := self.projection.n_rows - self.projection.n:
            self.labels = self.labels[self.projection.tested]
            self.notes += (
                f"Left out {counted(exact, 'row')} of leverage one, where the residual is zero "
                "whatever the data.",
            )

    @lazy
    def coverage(self) -> float:
        return float(np.mean(np.abs(standardized(self.residuals, self.errors)) <= NORMAL_95))

    @lazy
    def kurtosis(self) -> KurtosisResult:
        return kurtosis_test(self.residuals, self.errors, "two-sided")

    @lazy
    def order(self) -> Ints:
        return np.argsort(self.residuals)

    def z_scores(self) -> Floats:
        scaled: Floats = (self.residuals - self.residuals.mean()) / self.residuals.std()
        return scaled

    def outliers(self, alpha: float) -> tuple[Ints, Floats, Floats]:
        return outlying_rows(self.residuals, self.errors, alpha)


def standardized(residuals: Floats, errors: ErrorModel) -> Floats:
    """Each tested residual over its own estimated standard deviation."""
    share = 1 - errors.projection.keep_tested(errors.projection.leverage)
    return residuals / np.sqrt(errors.variance_estimates(residuals)[0] * share)


def studentized(residuals: Floats, errors: ErrorModel) -> Floats:
    """Each tested residual over the spread of the others: infinite where they have none."""
    internal, df = standardized(residuals, errors), errors.variance_estimates(residuals)[1]
    left = df - internal**2
    with np.errstate(divide="ignore", invalid="ignore"):
        return internal * np.sqrt((df - 1) / np.where(left > _NOTHING_LEFT * df, left, 0))


def outlying_rows(
    residuals: Floats, errors: ErrorModel, alpha: float
) -> tuple[Ints, Floats, Floats]:
    """Positions, externally studentized residuals and Bonferroni p-values, worst first.

    Where the other rows are fitted perfectly, a row has no spread to be measured against.
    """
    n, t = len(residuals), studentized(residuals, errors)
    df = np.broadcast_to(errors.variance_estimates(residuals)[1], n)
    # A t value is beyond the limit only if the normal value would be, which is quick to check.
    rows = np.flatnonzero(np.abs(t) >= -scipy.special.ndtri(alpha / (2 * n)))
    rows = rows[np.isfinite(t[rows]) | (df[rows] >= _MANY_TIES)]
    pvalue = 2 * n * scipy.special.stdtr(df[rows] - 1, -np.abs(t[rows]))
    order = np.lexsort((-np.abs(t[rows]), pvalue))[: np.count_nonzero(pvalue <= alpha)]
    rows = rows[order]
    return rows, np.where(np.isfinite(t[rows]), t[rows], np.nan), pvalue[order]
