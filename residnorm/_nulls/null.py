"""What a null distribution offers, and the p-values that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from residnorm._base.arrays import Floats, Mask
from residnorm._battery.entry import Test


class Probability(NamedTuple):
    """`extended` marks the values that come from the continued tail, and so are upper bounds."""

    value: Floats
    extended: Mask


class Marginals(ABC):
    """The null distribution of each kernel's value."""

    method: str

    @abstractmethod
    def tail(self, test: Test, values: Floats, sign: int) -> Probability:
        """The probability of a value at least as high (sign 1) or as low (sign -1)."""

    @abstractmethod
    def quantiles(self, test: Test, levels: Floats) -> Floats: ...

    def varies(self, test: Test) -> bool:
        """False if the design fixes the statistic, whatever the data."""
        return True

    def pvalue(self, test: Test, values: Floats) -> Probability:
        if not self.varies(test):
            return Probability(np.full(len(values), np.nan), np.zeros(len(values), np.bool_))
        if test.tail != "both":
            return self.tail(test, values, 1 if test.tail == "upper" else -1)
        lower, upper = self.tail(test, values, -1), self.tail(test, values, 1)
        return Probability(test.pvalue(lower.value, upper.value), lower.extended | upper.extended)


class Null(Marginals):
    """The joint null distribution, which also calibrates the verdict."""

    @abstractmethod
    def verdict(self, statistics: Mapping[str, Floats]) -> Probability:
        """The p-value of the smallest component p-value."""
