"""A Monte Carlo test ranks an observed statistic among those of draws from the model."""

import math
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._core.nulls.gamma import skewed_tail
from residnorm._core.nulls.tails import SMALLEST_PVALUE


@dataclass(frozen=True)
class Ranked:
    """This says where a statistic lies among its draws. `excess` is over their median."""

    excess: float
    #: The probability of the nearer tail, and whether a curve continued it past the draws.
    tail: float
    is_bound: bool
    draws: int

    @classmethod
    def among(cls, observed: float, draws: Floats) -> "Ranked":
        excess = observed - float(np.median(draws))
        sign = 1 if excess > 0 else -1
        return cls(excess, *_tail(sign * observed, sign * draws), len(draws))

    @property
    def is_high(self) -> bool:
        return bool(self.excess > 0)

    @property
    def pvalue(self) -> float:
        """The two-sided p-value."""
        return min(max(2 * self.tail, SMALLEST_PVALUE), 1.0)


def _tail(observed: float, draws: Floats) -> tuple[float, bool]:
    """The upper tail; and whether it is past the draws, and so continued by a gamma curve."""
    beyond = np.count_nonzero(draws >= observed - 1e-9)
    ranked = (1 + beyond) / (len(draws) + 1)
    if beyond or not draws.std() > 0:
        return ranked, not beyond
    z = (np.append(draws, observed) - draws.mean()) / draws.std()
    # More skewed than the draws by two standard errors, so as to overstate the p-value.
    skewness = max(np.mean(z[:-1] ** 3), 0) + 2 * math.sqrt(6 / len(draws))
    return min(ranked, float(skewed_tail(z[-1], skewness))), True
