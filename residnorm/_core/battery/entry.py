"""The registry keeps one of these records for each test."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.scaling import STEADY, Scaling

Transform = Callable[[Floats, int], Floats]
Tail = Literal["lower", "upper", "both"]


@dataclass(frozen=True)
class Classical:
    """A test's published approximation holds for plain samples of `least_n` to `most_n` values.

    `tails(statistic, n)` gives the probabilities below and above the statistic.
    """

    tails: Callable[[Floats, int], tuple[Floats, Floats]]
    least_n: int = 3
    most_n: float = math.inf

    def covers(self, n: int) -> bool:
        return self.least_n <= n <= self.most_n


def normal(deviate: Transform, least_n: int, most_n: float = math.inf, sign: int = 1) -> Classical:
    """From a normal deviate that rises (sign 1) or falls (sign -1) with the statistic."""

    def tails(statistic: Floats, n: int) -> tuple[Floats, Floats]:
        z = sign * deviate(statistic, n)
        return scipy.special.ndtr(z), scipy.special.ndtr(-z)

    return Classical(tails, least_n, most_n)


def upper_tail(pvalue: Transform, least_n: int = 3) -> Classical:
    def tails(statistic: Floats, n: int) -> tuple[Floats, Floats]:
        upper = pvalue(statistic, n)
        return 1 - upper, upper

    return Classical(tails, least_n)


def chi_squared(df: int, least_n: int = 3) -> Classical:
    return upper_tail(lambda statistic, n: scipy.special.chdtrc(df, statistic), least_n)


@dataclass(frozen=True, eq=False)
class Test:
    """A test is a statistic, the tail in which it rejects, and what is known of its null."""

    name: str
    #: Computes the statistic of each sample in a batch.
    kernel: Callable[[Batch], Floats]
    tail: Tail
    detects: str
    reference: str
    least_n: int = 4
    most_n: float = math.inf
    classical: Classical | None = None
    #: The published standardized form.
    zscore: Transform | None = None
    #: Bounds on the statistic.
    support: tuple[float, float] = (0, math.inf)
    scaling: Scaling = STEADY
    #: The kernel returns the log of the published statistic.
    logged: bool = False
    #: The statistic grows like this power of a lone outlier, which limits how fast its tail falls.
    outlier_degree: float = 2
    #: Medians make the null depend on n modulo this.
    period: int = 1
    #: For a discrete statistic, the distance between its values at each n.
    step: Callable[[Floats], Floats] | None = None
    #: Rounding distorts the test once n (unit / sd)² exceeds this.
    rounding_tolerance: float = 1.0
    #: The kernel's work for each value, where most tests' is 1.
    cost: int = 1
    #: The statistic sees detail between the few ranks that a large-sample draw has.
    needs_every_rank: bool = False

    @property
    def signs(self) -> tuple[int, ...]:
        """The sides on which the test rejects: 1 for high values, and -1 for low."""
        return {"upper": (1,), "lower": (-1,), "both": (1, -1)}[self.tail]

    def applies(self, n: int) -> bool:
        return self.least_n <= n <= self.most_n

    def values(self, batch: Batch) -> Floats:
        """The kernel on the batch; NaN if n is outside the test's range."""
        return self.kernel(batch) if self.applies(batch.n) else np.full(len(batch.z), np.nan)

    def published(self, kernel_values: Floats) -> Floats:
        return np.exp(kernel_values) if self.logged else kernel_values

    def pvalue(self, lower: Floats, upper: Floats) -> Floats:
        """The p-value from the probabilities below and above the statistic."""
        if self.tail == "both":
            return np.asarray(np.minimum(2 * np.minimum(lower, upper), 1.0))
        return lower if self.tail == "lower" else upper

    def classical_pvalue(self, statistic: Floats, n: int) -> Floats:
        if self.classical is None or not self.classical.covers(n):
            return np.full_like(statistic, np.nan)
        return self.pvalue(*self.classical.tails(statistic, n))

    def standardized(self, statistic: Floats, n: int) -> Floats:
        if self.zscore is None or self.classical is None or not self.classical.covers(n):
            return np.full_like(statistic, np.nan)
        return self.zscore(statistic, n)
