"""A null distribution gives tail probabilities and quantiles, and p-values follow from those."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from residnorm._base.arrays import Floats, Mask
from residnorm._core.battery.entry import Test

#: The method of a simulation that stands in for the exact one.
APPROXIMATE = "simulated, approximate"


class Probability(NamedTuple):
    """These are tail probabilities or p-values, one for each data set.

    `extended` marks those that come from the continued tail, and so are upper bounds.
    """

    value: Floats
    extended: Mask


class Marginals(ABC):
    """Marginals give the null distribution of each statistic on its own."""

    method: str

    @abstractmethod
    def tail(self, test: Test, values: Floats, sign: int) -> Probability:
        """Return the probability of a value at least as high (sign 1) or as low (sign -1)."""

    @abstractmethod
    def quantiles(self, test: Test, levels: Floats) -> Floats: ...

    def method_of(self, test: Test) -> str:
        return self.method

    def above_median(self, test: Test, values: Floats) -> Mask:
        return self.tail(test, values, 1).value < 0.5

    def pvalues(self, tests: Sequence[Test], statistics: Mapping[str, Floats]) -> list[Probability]:
        return [self.pvalue(test, statistics[test.name]) for test in tests]

    def varies(self, test: Test) -> bool:
        """Tell whether the statistic can vary. Some designs fix it, whatever the data."""
        return True

    def pvalue(self, test: Test, values: Floats) -> Probability:
        if not self.varies(test):
            return Probability(np.full(len(values), np.nan), np.zeros(len(values), np.bool_))
        if test.tail != "both":
            return self.tail(test, values, 1 if test.tail == "upper" else -1)
        lower, upper = self.tail(test, values, -1), self.tail(test, values, 1)
        return Probability(test.pvalue(lower.value, upper.value), lower.extended | upper.extended)


class Null(Marginals):
    """A null knows the statistics' joint distribution, so it can also calibrate the verdict."""

    @abstractmethod
    def verdict(self, statistics: Mapping[str, Floats]) -> Probability:
        """Return the verdict's p-value: that of the smallest of its three tests' p-values."""

    def complete(self) -> "Null":
        """Return the same null with every draw made, for uses that need its whole distribution."""
        return self
