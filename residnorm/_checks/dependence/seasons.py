"""A season is a lag at which errors are alike beyond what the first lags would explain.

Errors that wander, or that share a unit's mean, are correlated at every lag, a season's too.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._checks.dependence.lag_bias import at_lag
from residnorm._fit.timeline import Timeline


def is_season(values: Floats, time: Timeline, lag: int, short_lags: int, alpha: float) -> bool:
    """Whether what the short lags cannot predict is still positively correlated at this one."""
    if time.is_shared:
        occasions = time.occasions.grouping
        values, time = occasions.sums(values) / occasions.sizes, time.of_occasions
    if time.units is not None:
        values = time.units.grouping.remove(values)
    lags = range(1, min(short_lags, lag - 1) + 1)
    lagged = np.array([at_lag(values, time, short) for short in lags])
    left = values - np.linalg.lstsq(lagged @ lagged.T, lagged @ values, rcond=None)[0] @ lagged
    products = left * at_lag(left, time, lag)
    limit = -scipy.special.ndtri(alpha / (2 * len(time.seasons)))
    return bool(products.sum() > limit * math.sqrt(products @ products))
