"""The published approximations are offered here in the form of a null distribution."""

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._core.battery.entry import Test
from residnorm._core.nulls.null import Marginals, Probability
from residnorm._core.nulls.tabulated import TabulatedNull

# A quantile is sought within so many interquartile ranges of the median, to full precision.
_SEARCH_REACH = 1e3
_BISECTIONS = 80


class ClassicalNull(Marginals):
    """This null is each test's published approximation for a plain sample of n values."""

    method = "classical"

    def __init__(self, n: int) -> None:
        self._n = n

    def tail(self, test: Test, values: Floats, sign: int) -> Probability:
        assert test.classical is not None
        lower, upper = test.classical.tails(test.published(values), self._n)
        return Probability(upper if sign > 0 else lower, np.zeros(len(values), np.bool_))

    def quantiles(self, test: Test, levels: Floats) -> Floats:
        """By bisection; NaN for a level outside the approximation's range."""
        first, median, third = TabulatedNull(self._n).quantiles(test, np.array([0.25, 0.5, 0.75]))
        reach = _SEARCH_REACH * (third - first)
        bounds = np.clip(
            [median - reach, median + reach], *((-np.inf, 0) if test.logged else test.support)
        )
        low, high = (np.full(len(levels), bound) for bound in bounds)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = self.tail(test, middle, -1).value
            too_low = np.where(np.isnan(below), middle < median, below < levels)
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        ends = self.tail(test, low, -1).value + self.tail(test, high, -1).value
        return np.where(np.isnan(ends), np.nan, high)
