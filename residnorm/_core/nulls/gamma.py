"""A gamma curve gives the tail of a statistic that is known only by three moments."""

import numpy as np
import scipy

from residnorm._base.arrays import Floats


def skewed_tail(limit: Floats | float, skewness: Floats | float) -> Floats:
    """P(Z > limit) for a standardized gamma variable."""
    shape = 4 / np.maximum(skewness**2, 1e-8)
    point = np.maximum(shape + np.copysign(np.sqrt(shape), skewness) * limit, 0)
    upper, lower = scipy.special.gammaincc(shape, point), scipy.special.gammainc(shape, point)
    return np.where(np.signbit(skewness), lower, upper)
