"""The size of a residual is its distance from the median, which the variance check compares."""

import numpy as np

from residnorm._base.arrays import Floats, quantiles_of_sorted

# In mean distances from the median: 4 standard deviations of normal errors.
OUTLYING = 5.0
# Clipped from skewed errors, whose few large sizes would make the F test too ready to reject.
_CLIPPED_SHARE, _CLIPPED_ROWS, _LARGEST_SHARE = 0.04, 4, 0.2
# Kelly's skewness, of the deciles. That of exponential errors is 0.46.
_SYMMETRIC, _SKEWED = 0.15, 0.35


def sizes_of(residuals: Floats) -> Floats:
    """Distances from the median, clipped at the same share of each tail.

    An error in the fitted mean moves these by nothing, on average, however skewed the errors.
    The largest say most about the spread, so symmetric residuals lose only their outliers.
    """
    ordered, n = np.sort(residuals), len(residuals)
    low, middle, high = quantiles_of_sorted(ordered, np.array([0.1, 0.5, 0.9]))
    reach = OUTLYING * np.abs(residuals - middle).mean()
    outlying = max(np.sum(ordered > middle + reach), np.sum(ordered < middle - reach))
    skewness = abs(high + low - 2 * middle) / (high - low) if high > low else 1.0
    rows = np.interp(skewness, [_SYMMETRIC, _SKEWED], [0, max(_CLIPPED_SHARE * n, _CLIPPED_ROWS)])
    if share := min(max(int(outlying), float(rows)) / max(n - 1, 1), _LARGEST_SHARE):
        residuals = residuals.clip(*quantiles_of_sorted(ordered, np.array([share, 1 - share])))
    return np.asarray(np.abs(residuals - middle))
