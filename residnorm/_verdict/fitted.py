"""One data set after its fit: the residuals in each of their standardized forms."""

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

NORMAL_95 = 1.959963984540054
# Less than this share of the sum of squares is rounding error.
_NOTHING_LEFT = 1e-12


class Fitted:
    """`residuals` cover the tested rows, and are divided by `scale`."""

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


def outlying_rows(
    residuals: Floats, errors: ErrorModel, alpha: float
) -> tuple[Ints, Floats, Floats]:
    """Positions, externally studentized residuals and Bonferroni p-values, worst first.

    Where the other rows are fitted perfectly, a row has no spread to be measured against.
    """
    n, df = len(residuals), errors.variance_estimates(residuals)[1]
    internal = standardized(residuals, errors)
    squares = internal**2
    # A t value is beyond the limit only if the normal value would be, which is quick to check.
    normal_limit = scipy.special.ndtri(alpha / (2 * n)) ** 2
    rows = np.flatnonzero(squares * (df - 1) >= normal_limit * (df - squares))
    df = np.broadcast_to(df, n)[rows]
    left = df - squares[rows]
    has_spread = left > _NOTHING_LEFT * df
    # A tie among a few values is no evidence against the odd one. Among many, it is.
    listed = has_spread | (df >= 9)
    rows, df, left = rows[listed], df[listed], np.where(has_spread, left, np.nan)[listed]
    t = internal[rows] * np.sqrt((df - 1) / left)
    pvalue = np.nan_to_num(2 * n * scipy.special.stdtr(df - 1, -np.abs(t)))
    order = np.lexsort((-np.abs(t), pvalue))[: np.count_nonzero(pvalue <= alpha)]
    return rows[order], t[order], pvalue[order]
