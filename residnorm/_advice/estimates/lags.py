"""This module finds lags of the response among the regressors, which correlated errors bias."""

from residnorm._fit.fit import Fit

#: Longer lags are taken for seasons, of which a week of days is the longest to lie within this.
LONGEST_SHORT_LAG = 8


def lags_of_response(fit: Fit) -> set[int]:
    """Those among the regressors, found by their values, since a column can have any name."""
    time, response, found = fit.time, fit.observations.response, set[int]()
    if time is None or len(response) != len(time.steps):
        return found
