"""Plain samples of any size get their p-values from the shipped tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._core.battery.entry import Test
from residnorm._core.battery.registry import VERDICT
from residnorm._core.battery.scaling import STEADY, Scaling
from residnorm._core.nulls import table_file
from residnorm._core.nulls.null import Null, Probability
from residnorm._core.nulls.table_file import BODY_SCORES, FAR_SCORES, Table
from residnorm._core.nulls.tails import ContinuedTail, continue_verdict

# From this size, n modulo 4 no longer matters to the median-based statistics.
_PERIOD_FADES = 500
# One side of a table runs through its body, and on into that side's far tail.
_SCORES = np.concatenate([BODY_SCORES, FAR_SCORES])
_MEDIAN, _BODY_END = len(BODY_SCORES) // 2, len(BODY_SCORES) - 1
# A continued tail's slope is read over this last stretch of scores: in the body, its last 1%.
_SLOPE_STRETCH = 1.15


class _Side(NamedTuple):
    """One tail has a row of quantiles for each size, signed so that large is extreme."""

    quantiles: Floats
    #: Each row's last column that is not NaN, and its quantile there.
    last: Ints
    edge: Floats

    @classmethod
    def of(cls, quantiles: Floats, sign: int) -> "_Side":
        signed = sign * quantiles[:, ::sign][:, len(FAR_SCORES) :]
        last = np.where(np.isnan(signed[:, -1]), _BODY_END, len(_SCORES) - 1)
        return cls(signed, last, signed[np.arange(len(signed)), last])

    def tabulated(self, row: Ints, values: Floats) -> Floats:
        """Interpolate each value's tail probability in its own row, up to that row's edge."""
        quantiles, end = self.quantiles, len(_SCORES) - 1
        if len(quantiles) == 1:
            place = column = np.searchsorted(quantiles[0, 1:end], values)
        else:
            start, column = row * len(_SCORES), np.zeros(len(values), np.intp)
            for power in reversed(range(end.bit_length())):
                trial = np.minimum(column + (1 << power), end - 1)
                column += (trial - column) * (quantiles.take(start + trial) < values)
            place = start + column
        low, high = quantiles.take(place), quantiles.take(place + 1)
        share = np.clip((values - low) / np.maximum(high - low, 1e-100), 0, 1)
        score = _SCORES.take(column) + share * np.diff(_SCORES).take(column)
        return np.asarray(scipy.special.ndtr(-score))

    def continued(self, test: Test, row: Ints, n: Ints) -> ContinuedTail:
        last, median = self.last[row], self.quantiles[row, _MEDIAN]
        inner = np.searchsorted(_SCORES, _SCORES[last] - _SLOPE_STRETCH)
        inner_level, level = scipy.special.ndtr(-_SCORES[[inner, last]])
        edge = self.edge[row] - median
        with np.errstate(divide="ignore"):
            growth = np.log(edge / (self.quantiles[row, inner] - median))
            seen = np.log(inner_level / level) / growth
        return ContinuedTail.fitted(test, n * 1.0, edge, level, seen)


class TabulatedNull(Null):
    """The null of plain samples is looked up by `n`: one size for all, or one for each."""

    method = "table"

    def __init__(self, n: Ints | int) -> None:
        self._sizes, self._row = np.unique(np.atleast_1d(n), return_inverse=True)
        self._known: dict[str, Floats] = {}

    def _quantiles(self, name: str, scaling: Scaling = STEADY, period: int = 1) -> Floats:
        """Return a row of quantiles for each distinct sample size."""
        if name not in self._known:
            table = table_file.load(name)
            rows = np.empty((len(self._sizes), len(table_file.SCORES)))
            for residue in np.unique(self._sizes % period):
                usable = (table.sizes % period == residue) | (table.sizes >= _PERIOD_FADES)
                wanted = self._sizes % period == residue
                alike = Table(*(field[usable] for field in table))
                rows[wanted] = _interpolate(alike, scaling, self._sizes[wanted])
            self._known[name] = rows
        return self._known[name]

    def _side(self, test: Test, sign: int) -> _Side:
        return _Side.of(self._quantiles(test.name, test.scaling, test.period), sign)

    def _half_step(self, test: Test) -> Floats:
        # A discrete statistic was tabulated with each value spread evenly over its step.
        return test.step(self._sizes[self._row] * 1.0) / 2 if test.step else np.zeros(1)

    def above_median(self, test: Test, values: Floats) -> Mask:
        medians = self._side(test, 1).quantiles[:, _MEDIAN]
        return np.asarray(values - self._half_step(test) > medians[self._row])

    def pvalue(self, test: Test, values: Floats) -> Probability:
        if test.tail != "both" or test.step:
            return super().pvalue(test, values)
        # Only the nearer tail matters.
        row, is_upper = np.broadcast_to(self._row, values.shape), self.above_median(test, values)
        nearer, extended = np.empty(len(values)), np.empty(len(values), np.bool_)
        for sign, mask in ((1, is_upper), (-1, ~is_upper)):
            side = np.flatnonzero(mask)
            nearer[side], extended[side] = self._beyond(test, sign * values[side], row[side], sign)
        return Probability(test.pvalue(nearer, nearer), extended)

    def tail(self, test: Test, values: Floats, sign: int) -> Probability:
        row = np.broadcast_to(self._row, values.shape)
        return self._beyond(test, sign * values - self._half_step(test), row, sign)

    def _beyond(self, test: Test, signed: Floats, row: Ints, sign: int) -> Probability:
        side, signed = self._side(test, sign), np.clip(signed, -1e100, 1e100)
        value, extended = side.tabulated(row, signed), signed > side.edge[row]
        if extended.any():
            far = row[extended]
            distance = signed[extended] - side.quantiles[far, _MEDIAN]
            value[extended] = side.continued(test, far, self._sizes[far]).probability(distance)
        return Probability(value, extended)

    def quantiles(self, test: Test, levels: Floats) -> Floats:
        def reached_by(probability: Floats, sign: int) -> Floats:
            side = self._side(test, sign)
            row, continued = side.quantiles[0], side.continued(test, self._row, self._sizes)
            inside = np.interp(-scipy.special.ndtri(probability), _SCORES, np.fmin(row, side.edge))
            outside = row[_MEDIAN] + continued.distance(probability)
            return np.asarray(sign * np.where(probability < continued.level, outside, inside))

        quantiles = np.where(levels < 0.5, reached_by(levels, -1), reached_by(1 - levels, 1))
        return np.asarray(quantiles + self._half_step(test))

    def verdict(self, statistics: Mapping[str, Floats]) -> Probability:
        parts = [self.pvalue(test, statistics[test.name]) for test in VERDICT]
        smallest = np.fmin.reduce([part.value for part in parts])
        side = _Side.of(self._quantiles(table_file.VERDICT_KEY), -1)
        row, rarity = np.broadcast_to(self._row, smallest.shape), -np.log(smallest)
        value, extended = side.tabulated(row, rarity), rarity > side.edge[row]
        if extended.any():
            far = row[extended]
            at_edge, level = np.exp(-side.edge[far]), scipy.special.ndtr(-_SCORES[side.last[far]])
            value[extended] = continue_verdict(smallest[extended], at_edge, level, len(VERDICT))
        # A component that is only a bound leaves the verdict a bound.
        return Probability(value, np.any([extended, *(part.extended for part in parts)], axis=0))


def _interpolate(table: Table, scaling: Scaling, sizes: Ints) -> Floats:
    """Interpolate the quantiles to any sizes, linearly in 1 / √n on the statistic's steady scale.

    A far tail that either neighbouring row lacks is NaN.
    """
    sizes = np.maximum(sizes, table.sizes[0])
    before = np.searchsorted(table.sizes, sizes, "right") - 1
    quantiles = table.quantiles[before]
    between = table.sizes[before] != sizes
    if between.any():
        before, n = before[between], sizes[between, None] * 1.0
        start = before.min()
        known = table.sizes[start:, None] * 1.0
        steady = scaling.to_steady(table.quantiles[start:], known)
        limit = scaling.limit(table_file.SCORES) if scaling.limit else steady[-1]
        steady = np.vstack([steady, limit])
        position, low = np.vstack([known**-0.5, [0]]), before - start
        share = (position[low] - n**-0.5) / (position[low] - position[low + 1])
        mixed = steady[low] + share * (steady[low + 1] - steady[low])
        quantiles[between] = scaling.from_steady(mixed, n)
    return np.asarray(quantiles)
