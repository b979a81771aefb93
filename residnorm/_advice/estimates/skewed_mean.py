"""Hall's (1992) transformation takes the skewness out of the t ratio of a sample's mean.

In skewed data a low mean comes with a low standard deviation, so the t interval misses on one side.
With u = (mean - μ) / s and the sample's skewness g, the cubic u + g u² / 3 + g² u³ / 27 + g / (6 n)
is nearly symmetric about zero, with a standard deviation of 1 / √n.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats


@dataclass(frozen=True)
class SkewedMean:
    """This is the mean of n values, with its usual standard error and their skewness."""

    mean: float
    error: float
    skewness: float
    n: int

    def limits(self, level: float) -> Floats:
        g, root = self.skewness, math.sqrt(self.n)
        tail = float(scipy.special.stdtrit(self.n - 1, (1 - level) / 2))
        shifted = np.array([-tail, tail]) / root - g / (6 * self.n)
        # This form of 3 (c - 1) / g keeps its digits where g is near zero.
        c = np.cbrt(1 + g * shifted)
        return np.asarray(self.mean - self.error * root * 3 * shifted / (c * c + c + 1))

    @property
    def pvalue(self) -> float:
        """For a mean of zero."""
        g, root = self.skewness, math.sqrt(self.n)
        u = self.mean / self.error / root
        ratio = root * (u * (1 + g * u / 3 + (g * u) ** 2 / 27) + g / (6 * self.n))
        return float(2 * scipy.special.stdtr(self.n - 1, -abs(ratio)))
