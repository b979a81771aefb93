"""This module draws a stationary autoregression of variance one, along a series or a panel."""

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._fit.timeline import Timeline

# At a unit root the variance would be infinite.
_LARGEST_REFLECTION = 0.99
# Longer gaps are shortened to save memory. A correlation of 0.95 fades to 0.05 over this.
_LONGEST_GAP = 60
# Past this, the residual variance is as good as known however the rows are correlated.
_MANY_ROWS = 50_000


class Slots:
    """Slots lay the rows on one line, unit after unit, and are empty where times are missing."""

    def __init__(self, time: Timeline) -> None:
        order, n = time.order, len(time.steps)
        starts = np.zeros(n, np.bool_)
        starts[0] = True
        if time.units is not None:
            starts[1:] = np.diff(time.units.codes[order]) != 0
        gaps = np.minimum(np.diff(time.steps[order], prepend=0), _LONGEST_GAP)
        places = np.cumsum(np.where(starts, 1, gaps)) - 1
        self.size = int(places[-1]) + 1
        self.of_rows: Ints = np.empty(n, np.intp)
        self.of_rows[order] = places
        first = np.zeros(self.size, np.intp)
        first[places[starts]] = places[starts]
        #: How many slots of its unit come before each one.
        self.ages: Ints = np.arange(self.size) - np.maximum.accumulate(first)

    def filled(self, values: Floats, empty: float = 0.0) -> Floats:
        slots = np.full((*values.shape[:-1], self.size), empty)
        slots[..., self.of_rows] = values
        return slots


class Recursion:
    """This banded triangular system takes each slot's innovation to each row's error.

    A unit's first slots use the shorter predictors of Levinson's recursion, so that each
    starts in the stationary state.
    """

    def __init__(self, slots: Slots, coefficients: Floats) -> None:
        self.slots, order = slots, len(coefficients)
        while (predictors := _predictors(coefficients)) is None:
            coefficients = coefficients * 0.995 ** np.arange(1, order + 1)
        #: Of lags 1 and up, shrunk if those given were not stationary.
        self.coefficients = coefficients
        orders = np.minimum(slots.ages, order)
        self._shares = np.cumprod(np.append(1, 1 - np.diagonal(predictors[1:]) ** 2))[orders]
        self._deviations = np.sqrt(self._shares)
        self._band = np.zeros((order + 1, slots.size), order="F")
        for lag in range(1, order + 1):
            self._band[lag, :-lag] = -predictors[:, lag - 1][orders[lag:]]

    def errors(self, innovations: Floats) -> Floats:
        solved = _solve(self._band, innovations * self._deviations, "N")
        return solved.take(self.slots.of_rows, axis=1)

    def loadings(self, weights: Floats) -> Floats:
        """What each innovation adds to these weighted sums of the errors."""
        return np.asarray(_solve(self._band, self.slots.filled(weights), "T") * self._deviations)

    @property
    def redundancy(self) -> float:
        """A row's squared correlations with all rows, summed; averaged over some rows."""
        n = len(self.slots.of_rows)
        if n > _MANY_ROWS:
            return 1.0
        places = np.sort(self.slots.of_rows)[np.linspace(0, n - 1, 9).astype(np.intp)]
        rows = 1.0 * (self.slots.of_rows == places[:, None])
        return float(np.square(self.errors(self.loadings(rows))).sum()) / len(rows)

    def variances(self, of_innovations: Floats) -> Floats:
        """Exact for one lag; for more, the memory is taken to fade geometrically."""
        band = np.zeros((2, self.slots.size), order="F")
        band[1, :-1] = self._shares[1:] - 1
        return np.asarray(_solve(band, (of_innovations * self._shares)[None], "N")[0])[
            self.slots.of_rows
        ]


def _solve(band: Floats, rows: Floats, transposed: str) -> Floats:
    solved, _ = scipy.linalg.lapack.dtbtrs(band, rows.T, "L", transposed, "U", overwrite_b=True)
    return np.asarray(solved.T)


def _predictors(coefficients: Floats) -> Floats | None:
    """Row k predicts from k lags. None if the process is not safely stationary."""
    order = len(coefficients)
    predictors = np.zeros((order + 1, order))
    predictors[order] = coefficients
    for k in range(order, 0, -1):
        shorter, reflection = predictors[k, : k - 1], predictors[k, k - 1]
        if abs(reflection) > _LARGEST_REFLECTION:
            return None
        predictors[k - 1, : k - 1] = (shorter + reflection * shorter[::-1]) / (1 - reflection**2)
    return predictors
