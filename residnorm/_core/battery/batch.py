"""Samples of one size are sorted and standardized once, for every statistic to share."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from residnorm._base.arrays import Floats, lazy, row_dots

# In standard deviations: closer values differ by the rounding of a projection alone.
TIE_TOLERANCE = 1e-10
# A mean this many standard deviations from zero leaves errors far below that tolerance.
_FAR, _TINY = 1e3, 1e-100

_Value = TypeVar("_Value")


class Batch:
    """A batch holds one sample in each row. `z` is sorted, with mean 0 and mean square 1.

    The rows must vary, and be of moderate magnitude. `noise` is the rounding error that
    each row carries, in its own units.
    """

    def __init__(self, samples: Floats, noise: Floats | float = 0.0) -> None:
        self.n: int = samples.shape[1]
        z = np.array(samples, order="C")
        z.sort(axis=1)
        z -= (centre := z.mean(axis=1, keepdims=True))
        spread = np.sqrt(row_dots(z, z) / self.n)
        self._centre, self._spread = centre[:, 0], spread
        z *= (1 / spread)[:, None]
        self.z: Floats = z
        self.tolerance: Floats = np.maximum(noise / spread, TIE_TOLERANCE)
        self.results: dict[object, Any] = {}

    @classmethod
    def of_raw(cls, samples: Floats) -> "Batch | None":
        """Make a batch straight from recorded values, which is quicker than from residuals.

        Returns None if any row is so large, so small or so far from zero that it would lose digits.
        """
        with np.errstate(all="ignore"):
            batch = cls(samples)
        spread = batch._spread
        is_moderate = spread.min() > _TINY and spread.max() < 1 / _TINY
        return batch if is_moderate and (np.abs(batch._centre) < _FAR * spread).all() else None

    def at_ranks(self, by_rank: Floats) -> Floats:
        """Pick, from one value for each of the n ranks, those that go with the columns of `z`."""
        return by_rank

    @lazy
    def ranks(self) -> Floats:
        return np.arange(self.n, dtype=np.float64)

    def mean(self, values: Floats) -> Floats:
        """Return the mean of each row."""
        return np.asarray(values.mean(axis=-1))

    def mean_product(self, left: Floats, right: Floats) -> Floats:
        """Return the mean of left * right in each row."""
        return row_dots(left, right) / self.n

    @lazy
    def squares(self) -> Floats:
        return self.z * self.z

    @lazy
    def magnitudes(self) -> Floats:
        return np.abs(self.z)

    @lazy
    def skewness(self) -> Floats:
        return self.mean_product(self.squares, self.z)

    @lazy
    def kurtosis(self) -> Floats:
        return self.mean_product(self.squares, self.squares)

    @lazy
    def median(self) -> Floats:
        columns = self.z.shape[1]
        return (self.z[:, (columns - 1) // 2] + self.z[:, columns // 2]) / 2

    @lazy
    def robust_spread(self) -> Floats:
        """The mean distance from the median, scaled to estimate a normal standard deviation."""
        half = self.n // 2
        # The values sum to zero, so the upper half follows from the lower.
        distance = -2 * self.z[:, :half].sum(axis=1) - self.n % 2 * self.z[:, half]
        spread: Floats = distance * (math.sqrt(math.pi / 2) / self.n)
        return spread

    @property
    def to_sample_sd(self) -> float:
        """The factor that standardizes `z` with divisor n - 1 instead."""
        return float(np.sqrt((self.n - 1) / self.n))


def shared(kernel: Callable[[Batch], _Value]) -> Callable[[Batch], _Value]:
    """Compute a kernel once for each batch, however many tests use it."""

    @functools.wraps(kernel)
    def remembered(batch: Batch) -> _Value:
        if kernel not in batch.results:
            batch.results[kernel] = kernel(batch)
        result: _Value = batch.results[kernel]
        return result

    return remembered
