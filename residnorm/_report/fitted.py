"""One data set after its fit: the residuals in each of their standardized forms."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import counted
from residnorm._design.residuals import Residuals
from residnorm._inputs.observations import Observations


class Fitted:
    """Holds its own arrays, and neither the user's data nor the model.

    `residuals` and `fitted` cover the tested rows, and are divided by `scale`.
    """

    def __init__(self, observations: Observations, residuals: Residuals) -> None:
        self.design, self.projection = observations.design, observations.projection
        self.errors = observations.errors
        self.subject, self.approximate = observations.subject, observations.approximate
        self.in_time_order = observations.in_time_order
        is_whitened = observations.whiten is not None or observations.row_scale is not None
        self.kind = "whitened " if is_whitened else "" if self.errors.is_linear else "scaled "
        self.residuals: Floats = residuals.values[0]
        self.scale, self.noise = float(residuals.scale[0]), float(residuals.noise[0])
        keep = self.projection.keep_tested
        self.fitted = keep(observations.whitened()) / self.scale - self.residuals
        self.labels: pd.Index[Any] = observations.labels
        self.notes = observations.notes
        if exact := self.projection.n_rows - self.projection.n:
            self.labels = self.labels[self.projection.tested]
            self.notes += (
                f"Left out {counted(exact, 'row')} of leverage one, where the residual is zero "
                "whatever the data.",
            )

    @lazy
    def standardized(self) -> Floats:
        """Each residual over its own estimated standard deviation."""
        variance, _ = self._variance_estimates
        share = 1 - self.projection.keep_tested(self.projection.leverage)
        return self.residuals / np.sqrt(variance * share)

    @lazy
    def _variance_estimates(self) -> tuple[Floats, Floats]:
        return self.errors.variance_estimates(self.residuals)

    def outliers(self, alpha: float) -> tuple[Ints, Floats, Floats]:
        """Positions, externally studentized residuals and Bonferroni p-values, worst first."""
        n, df = len(self.residuals), self._variance_estimates[1]
        squares = self.standardized**2
        # A t value is beyond the limit only if the normal value would be, which is quick to check.
        normal_limit = scipy.special.ndtri(alpha / (2 * n)) ** 2
        rows = np.flatnonzero(squares * (df - 1) >= normal_limit * (df - squares))
        df = np.broadcast_to(df, n)[rows]
        with np.errstate(divide="ignore"):
            t = self.standardized[rows] * np.sqrt((df - 1) / np.maximum(df - squares[rows], 0))
        pvalue = 2 * n * scipy.special.stdtr(df - 1, -np.abs(t))
        order = np.lexsort((-np.abs(t), pvalue))[: np.count_nonzero(pvalue <= alpha)]
        return rows[order], t[order], pvalue[order]
