"""A model's fitted values are one more variable that its errors may follow."""

import math

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._diagnosis.sizes import sizes_of
from residnorm._fit.recipe import FITTED
from residnorm._fit.regressors import Variable

# Fitted values whose F statistic is smaller are constant, up to rounding error.
_LEAST_RATIO = 1e-6
# In standard errors: how far the fitted values' share of their own errors may bias a test of
# the mean, and of the variance.
_BEARABLE_NOISE, _BEARABLE_BIAS = 0.25, 0.3


class FittedValues(Variable):
    """These are fitted values. `ratio` is the F statistic of the `rank` parameters behind them."""

    def __init__(self, values: Floats, rank: int, ratio: float) -> None:
        super().__init__(FITTED, values)
        self.rank, self.ratio = rank, ratio

    def follow_own_errors(self, residuals: Floats | None = None) -> bool:
        """Whether they hold so much of their own rows' errors that they would show a pattern.

        With `residuals`, the pattern is one in the sizes of those. An error's size goes with its
        sign if the errors are skewed, so that much less is then too much.
        """
        noise = self.rank / max(self.ratio, 1e-300)
        if self.ratio < _LEAST_RATIO or noise > _BEARABLE_NOISE * math.sqrt(len(self.values)):
            return True
        if residuals is None or math.sqrt(noise) < _BEARABLE_BIAS:
            return False
        sizes = sizes_of(residuals)
        skew = abs(np.corrcoef(sizes, residuals)[0, 1]) if np.ptp(sizes) else 0.0
        return bool(skew * math.sqrt(noise) >= _BEARABLE_BIAS)
