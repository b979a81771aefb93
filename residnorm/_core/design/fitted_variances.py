"""Errors whose spread was fitted as a log-linear function of some terms."""

import math

import numpy as np

from residnorm._base.arrays import Floats, Mask, lazy
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection

# In mean absolute residuals. Normal errors hardly reach it, and an outlier counts no more.
LARGEST_RATIO = 5.0
_SMALLEST_STEP = 0.2
_WIDEST_LOG_RANGE = 7.0
_STEPS_NEAR_THE_TRUTH = 3
# A shift of b2 by this many of its standard deviations moves a 5% level by under 0.3 points.
_NEGLIGIBLE_SHIFT = 0.15


def fit_log_spread(magnitudes: Floats, terms: Projection, steps: int) -> Floats:
    """log σ, less its mean, such that `terms` explain nothing of |residual| / σ."""
    log_spread = np.zeros(magnitudes.shape)
    for step in range(steps):
        ratios = magnitudes * np.exp(-log_spread) if step else magnitudes.copy()
        ratios /= ratios.mean(axis=1, keepdims=True)
        np.minimum(ratios, LARGEST_RATIO, out=ratios)
        ratios -= terms.project(ratios)
        log_spread += np.log(np.maximum(ratios, _SMALLEST_STEP))
        log_spread -= terms.project(log_spread)
        log_spread -= log_spread.mean(axis=1, keepdims=True)
        np.clip(log_spread, -_WIDEST_LOG_RANGE, _WIDEST_LOG_RANGE, out=log_spread)
    return log_spread


class FittedVariances(ErrorModel):
    """Residuals of a fit that was weighted by such a spread, over what is left of it.

    Fitting k parameters of the spread lowers b2 by about 6k / n, so each draw is fitted too.
    `terms` covers the tested rows, and includes a constant.
    """

    is_linear = False
    cost = 4

    def __init__(self, projection: Projection, terms: Projection) -> None:
        super().__init__(projection)
        self.terms = terms

    @lazy
    def _to_one_variance(self) -> Floats:
        return 1 / np.sqrt(1 - self.projection.keep_tested(self.projection.leverage))

    def residuals(self, observations: Floats) -> Floats:
        residuals = self.projection.project(observations)
        tested = self.projection.keep_tested(residuals)
        magnitudes = np.abs(tested) * self._to_one_variance
        scaled = tested * np.exp(-fit_log_spread(magnitudes, self.terms, _STEPS_NEAR_THE_TRUTH))
        if self.projection.n == self.projection.n_rows:
            return scaled
        residuals[:, self.projection.tested] = scaled
        return residuals

    def subset(self, rows: Mask) -> ErrorModel:
        projection, still_tested = self.projection.subset(rows), rows.copy()
        still_tested[rows] = projection.tested
        return FittedVariances(projection, self.terms.subset(still_tested[self.projection.tested]))

    def mean_b2(self) -> float:
        n = self.projection.n
        shift = 6 * (n - self.terms.df_resid) / math.sqrt(24 * n)
        return self.projection.mean_b2() if shift <= _NEGLIGIBLE_SHIFT else math.nan

    @property
    def follows_projection(self) -> bool:
        return not math.isnan(self.mean_b2())
