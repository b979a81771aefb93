"""P-values for plain samples of any size, from the shipped tables."""

import math
from collections.abc import Mapping

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._core.battery.entry import Test
from residnorm._core.battery.registry import VERDICT
from residnorm._core.battery.scaling import STEADY, Scaling
from residnorm._core.nulls import table_file
from residnorm._core.nulls.null import Null, Probability
from residnorm._core.nulls.table_file import MIDDLE, SCORES, Table
from residnorm._core.nulls.tails import ContinuedTail, continue_verdict

# From this size, n modulo 4 no longer matters to the median-based statistics.
_PERIOD_FADES = 500
_EDGE_LEVEL = math.erfc(SCORES[-1] / math.sqrt(2)) / 2
# The tail's slope is read between this column, near the 1% point, and the last.
_INNER = -17
_INNER_LEVEL = math.erfc(SCORES[_INNER] / math.sqrt(2)) / 2


class TabulatedNull(Null):
    """`n` is one size for all data sets, or one for each."""

    method = "table"

    def __init__(self, n: Ints | int, *, is_plain: bool = True) -> None:
        self._is_plain = is_plain
        self._sizes, self._row = np.unique(np.atleast_1d(n), return_inverse=True)
        self._known: dict[str, Floats] = {}

    @property
    def source(self) -> str:
        why = "" if self._is_plain else ", as these residuals behave like a plain sample"
        return "from tables" + why

    def _quantiles(self, name: str, scaling: Scaling = STEADY, period: int = 1) -> Floats:
        """A row of quantiles for each distinct size."""
        if name not in self._known:
            table = table_file.load(name)
            rows = np.empty((len(self._sizes), len(SCORES)))
            for residue in np.unique(self._sizes % period):
                usable = (table.sizes % period == residue) | (table.sizes >= _PERIOD_FADES)
                wanted = self._sizes % period == residue
                alike = Table(*(field[usable] for field in table))
                rows[wanted] = _interpolate(alike, scaling, self._sizes[wanted])
            self._known[name] = rows
        return self._known[name]

    def _signed(self, test: Test, sign: int) -> Floats:
        return sign * self._quantiles(test.name, test.scaling, test.period)[:, ::sign]

    def _continued(self, test: Test, quantiles: Floats, row: Ints) -> ContinuedTail:
        inner, edge = (quantiles[:, [_INNER, -1]] - quantiles[:, [MIDDLE]]).T
        with np.errstate(divide="ignore"):
            seen = math.log(_INNER_LEVEL / _EDGE_LEVEL) / np.log(edge / inner)
        return ContinuedTail.fitted(test, self._sizes[row] * 1.0, edge[row], _EDGE_LEVEL, seen[row])

    def _half_step(self, test: Test) -> Floats:
        # A discrete statistic was tabulated with each value spread evenly over its step.
        return test.step(self._sizes[self._row] * 1.0) / 2 if test.step else np.zeros(1)

    def above_median(self, test: Test, values: Floats) -> Mask:
        medians = self._quantiles(test.name, test.scaling, test.period)[:, MIDDLE]
        return np.asarray(values - self._half_step(test) > medians[self._row])

    def pvalue(self, test: Test, values: Floats) -> Probability:
        if test.tail != "both" or test.step:
            return super().pvalue(test, values)
        # Only the nearer tail matters.
        row, is_upper = np.broadcast_to(self._row, values.shape), self.above_median(test, values)
        nearer, extended = np.empty(len(values)), np.empty(len(values), np.bool_)
        for sign, side in ((1, is_upper), (-1, ~is_upper)):
            nearer[side], extended[side] = self._beyond(test, sign * values[side], row[side], sign)
        return Probability(test.pvalue(nearer, nearer), extended)

    def tail(self, test: Test, values: Floats, sign: int) -> Probability:
        row = np.broadcast_to(self._row, values.shape)
        return self._beyond(test, sign * values - self._half_step(test), row, sign)

    def _beyond(self, test: Test, signed: Floats, row: Ints, sign: int) -> Probability:
        quantiles, signed = self._signed(test, sign), np.clip(signed, -1e100, 1e100)
        value = scipy.special.ndtr(-_normal_score(quantiles, row, signed))
        extended = signed > quantiles[row, -1]
        if extended.any():
            far = row[extended]
            distance = signed[extended] - quantiles[far, MIDDLE]
            value[extended] = self._continued(test, quantiles, far).probability(distance)
        return Probability(value, extended)

    def quantiles(self, test: Test, levels: Floats) -> Floats:
        upper, lower = self._signed(test, 1), self._signed(test, -1)
        inside = np.interp(scipy.special.ndtri(levels), SCORES, upper[0])
        above = upper[0, MIDDLE] + self._continued(test, upper, self._row).distance(1 - levels)
        below = upper[0, MIDDLE] - self._continued(test, lower, self._row).distance(levels)
        beyond = [levels < _EDGE_LEVEL, 1 - levels < _EDGE_LEVEL]
        return np.asarray(np.select(beyond, [below, above], inside) + self._half_step(test))

    def verdict(self, statistics: Mapping[str, Floats]) -> Probability:
        parts = [self.pvalue(test, statistics[test.name]) for test in VERDICT]
        smallest = np.fmin.reduce([part.value for part in parts])
        quantiles = self._quantiles(table_file.VERDICT_KEY)
        row = np.broadcast_to(self._row, smallest.shape)
        inside = scipy.special.ndtr(_normal_score(quantiles, row, np.log(smallest)))
        at_edge = np.exp(quantiles[row, 0])
        continued = continue_verdict(smallest, at_edge, np.array(_EDGE_LEVEL), len(VERDICT))
        extended = smallest < at_edge
        return Probability(np.where(extended, continued, inside), extended)


def _interpolate(table: Table, scaling: Scaling, sizes: Ints) -> Floats:
    """Quantiles at any sizes, linear in 1 / sqrt(n) on the statistic's steady scale."""
    sizes = np.maximum(sizes, table.sizes[0])
    before = np.searchsorted(table.sizes, sizes, "right") - 1
    quantiles = table.quantiles[before]
    between = table.sizes[before] != sizes
    if between.any():
        before, n = before[between], sizes[between, None] * 1.0
        start = before.min()
        known = table.sizes[start:, None] * 1.0
        steady = scaling.to_steady(table.quantiles[start:], known)
        steady = np.vstack([steady, scaling.limit(SCORES) if scaling.limit else steady[-1]])
        position, low = np.vstack([known**-0.5, [0]]), before - start
        share = (position[low] - n**-0.5) / (position[low] - position[low + 1])
        mixed = steady[low] + share * (steady[low + 1] - steady[low])
        quantiles[between] = scaling.from_steady(mixed, n)
    return np.asarray(quantiles)


def _normal_score(quantiles: Floats, row: Ints, values: Floats) -> Floats:
    """np.interp(value, quantiles[row], SCORES), with a row for each value."""
    last = len(SCORES) - 1
    if len(quantiles) == 1:
        column = np.searchsorted(quantiles[0, 1:last], values)
    else:
        flat, start, column = quantiles.ravel(), row * len(SCORES), np.zeros(len(values), np.intp)
        for power in reversed(range(last.bit_length())):
            trial = np.minimum(column + (1 << power), last - 1)
            column += (trial - column) * (flat.take(start + trial) < values)
    low, high = quantiles[row, column], quantiles[row, column + 1]
    share = np.clip((values - low) / np.maximum(high - low, 1e-100), 0, 1)
    score: Floats = SCORES[column] + share * (SCORES[1] - SCORES[0])
    return score
