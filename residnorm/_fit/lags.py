"""This module finds lags of the response among the regressors, which correlated errors bias."""

import numpy as np

from residnorm._fit.fit import Fit

#: Longer lags are taken for seasons, of which a week of days is the longest to lie within this.
LONGEST_SHORT_LAG = 8


def lags_of_response(fit: Fit) -> set[int]:
    """Those among the regressors, found by their values, since a column can have any name."""
    time, response, found = fit.time, fit.observations.response, set[int]()
    if time is None or len(response) != len(time.steps):
        return found
    for lag in {*range(1, LONGEST_SHORT_LAG + 1), *time.seasons}:
        # A few rows settle it, however many there are.
        rows = np.flatnonzero(time.earlier(lag) >= 0)[:200]
        earlier = response[time.earlier(lag)[rows]]
        if len(rows) and np.ptp(earlier):
            gaps = np.ptp(fit.regressors.columns[:, rows] - earlier, axis=1)
            if (gaps <= 1e-6 * np.ptp(earlier)).any():
                found.add(lag)
    return found
