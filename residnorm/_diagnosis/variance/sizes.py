"""The size of a residual is its distance from the median, which the variance check compares."""

import numpy as np

from residnorm._base.arrays import Floats, quantiles_of_sorted

# In mean distances from the median: 4 standard deviations of normal errors.
_OUTLYING = 5.0
# Clipping more would leave little of a spread that really varies.
_LARGEST_SHARE = 0.2


def sizes_of(residuals: Floats) -> Floats:
    """Distances from the median, clipped at the same share of each tail.

    An error in the fitted mean moves these by nothing, on average, however skewed the errors.
    The largest say most about the spread, so only as many are clipped as are outlying.
    """
    ordered, n = np.sort(residuals), len(residuals)
    (middle,) = quantiles_of_sorted(ordered, np.array([0.5]))
    reach = _OUTLYING * np.abs(residuals - middle).mean()
    outlying = max(np.sum(ordered > middle + reach), np.sum(ordered < middle - reach))
    if share := min(int(outlying) / max(n - 1, 1), _LARGEST_SHARE):
        residuals = residuals.clip(*quantiles_of_sorted(ordered, np.array([share, 1 - share])))
    return np.asarray(np.abs(residuals - middle))
