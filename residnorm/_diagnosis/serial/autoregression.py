"""An autoregression predicts each error from earlier ones of its unit, at evenly spaced times."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._diagnosis.process import SerialProcess
from residnorm._fit.timeline import Timeline

#: The largest correlation, root or partial correlation. At one, the variance would be infinite.
MOST_PERSISTENT = 0.99


@dataclass(frozen=True, eq=False)
class Autoregression(SerialProcess):
    """This is a stationary autoregression, with one coefficient for each of its lags."""

    time: Timeline
    lags: tuple[int, ...] = field()
    coefficients: Floats

    keeps_dummies = True

    @lazy
    def lost_rows(self) -> Ints:
        return np.flatnonzero(np.any([self.time.earlier(lag) < 0 for lag in self.lags], axis=0))

    def whiten(self, columns: Floats) -> Floats:
        innovations = columns.copy()
        for lag, coefficient in zip(self.lags, self.coefficients, strict=True):
            innovations -= coefficient * columns[:, self.time.earlier(lag)]
        return innovations

    def weakened(self, share: float) -> "Autoregression":
        return replace(self, coefficients=self.coefficients * share ** np.array(self.lags))

    @lazy
    def _recursion(self) -> tuple[Floats, Floats]:
        """The banded system and each innovation's share of the variance, in the timeline's order.

        A unit's first rows use the shorter predictors of Levinson's recursion, so that it starts
        in the stationary state. So do the rows after missing times, the first of which is
        predicted from the last before them. That is exact for one lag.
        """
        order, n = max(self.lags), len(self.time.steps)
        coefficients = np.zeros(order)
        coefficients[np.array(self.lags) - 1] = self.coefficients
        while (predictors := _predictors(coefficients)) is None:
            coefficients *= 0.995 ** np.arange(1, order + 1)
        # A gap of zero starts a unit.
        gaps = np.diff(self.time.steps[self.time.order], prepend=0) * np.isfinite(self.time.gaps)
        starts = np.maximum.accumulate(np.arange(n) * (gaps != 1))
        orders = np.minimum(np.arange(n) - starts, order)
        band = np.zeros((order + 1, n), order="F")
        for lag in range(1, order + 1):
            band[lag, :-lag] = -predictors[:, lag - 1][orders[lag:]]
        across = _correlations(predictors, int(gaps.max()))[gaps] * (gaps > 1)
        band[1, :-1] -= across[1:]
        shares = np.cumprod(np.append(1, 1 - np.diagonal(predictors[1:]) ** 2))[orders]
        return band, shares * (1 - across**2)

    def draw(self, innovations: Floats) -> Floats:
        band, shares = self._recursion
        return self._solved(band, innovations, np.sqrt(shares))

    def variances(self, of_innovations: Floats) -> Floats:
        """The errors' variances: exact for one lag, and for more with a geometric memory."""
        shares = self._recursion[1]
        band = np.zeros((2, len(shares)), order="F")
        band[1, :-1] = shares[1:] - 1
        return np.asarray(self._solved(band, of_innovations[None], shares)[0])

    def _solved(self, band: Floats, values: Floats, factors: Floats) -> Floats:
        order, solved = self.time.order, np.empty(values.shape)
        given = values.take(order, axis=1) * factors
        solved[:, order] = scipy.linalg.lapack.dtbtrs(band, given.T, "L", "N", "U")[0].T
        return solved


def _correlations(predictors: Floats, last: int) -> Floats:
    """The autocorrelations from lag 0 to `last`, by the Yule–Walker equations."""
    found = np.ones(last + 1)
    for lag in range(1, last + 1):
        order = min(lag, len(predictors) - 1)
        found[lag] = predictors[order, :order] @ found[lag - order : lag][::-1]
    return found


def _predictors(coefficients: Floats) -> Floats | None:
    """Levinson's predictors, with k lags in row k; None if the process is not safely stationary."""
    order = len(coefficients)
    predictors = np.zeros((order + 1, order))
    predictors[order] = coefficients
    for k in range(order, 0, -1):
        shorter, reflection = predictors[k, : k - 1], predictors[k, k - 1]
        if abs(reflection) > MOST_PERSISTENT:
            return None
        predictors[k - 1, : k - 1] = (shorter + reflection * shorter[::-1]) / (1 - reflection**2)
    return predictors
