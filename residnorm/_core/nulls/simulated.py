"""Draws that are projected through the design give exact Monte Carlo p-values.

Under the null, the data are one more draw. So with 19 draws, a statistic that two of them match
or pass is equally likely to have had any of 20 ranks, and gets p = (1 + 2) / 20.

The verdict ranks twice. Each data set, real or drawn, is scored by its smallest count: if 2
draws match its W, 7 its X_APD and 4 its b2 on the nearer side, the counts with itself are 3, 8
and 2 × 5, and its score is 3. The p-value is the share of the 20 scores that are at most 3.
"""

from collections.abc import Mapping

import numpy as np

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._core.battery.entry import Test
from residnorm._core.battery.registry import VERDICT
from residnorm._core.nulls.null import Null, Probability
from residnorm._core.nulls.tails import ContinuedTail, continue_verdict

# Relative to the statistic: values this close are tied, and a null this narrow is constant.
_TIE = 1e-11
_NO_SPREAD = 1e-8
# Stands in for infinity, so that differences stay defined.
_HUGE = 1e100
_LEAST_DRAWS_TO_EXTEND = 99


class _Side:
    """This is one tail of one statistic, signed so that large is extreme."""

    def __init__(self, test: Test, sign: int, draws: Floats, n: int) -> None:
        self.name, self.sign, self.weight = test.name, sign, len(test.signs)
        self.draws = self.signed(draws)
        self.ordered = np.sort(self.draws)
        self.median = self.ordered[len(draws) // 2]
        self.tolerance = _TIE * max(1.0, abs(self.median))

        top = self.ordered[-max(len(draws) // 100, 20) - 1 :] - self.median
        seen = 0.0
        has_tail = top[0] > 0 and top[-1] > top[0] + self.tolerance
        if len(draws) >= _LEAST_DRAWS_TO_EXTEND and has_tail:
            seen = 1 / np.log(top[1:] / top[0]).mean()  # Hill's estimator
        level = 1 / (len(draws) + 1)
        self.continued = ContinuedTail.fitted(test, np.array(n), top[-1], level, np.array(seen))

    def signed(self, values: Floats) -> Floats:
        return self.sign * np.clip(values, -_HUGE, _HUGE)

    def count(self, signed: Floats) -> Ints:
        """Count the draws that are at least as extreme as each value."""
        return len(self.ordered) - np.searchsorted(self.ordered, signed - self.tolerance)

    def probability(self, signed: Floats) -> Probability:
        count = self.count(signed)
        extended = (count == 0) & ~np.isnan(signed)
        ranked = (1 + count) / (len(self.ordered) + 1)
        value = np.where(count > 0, ranked, self.continued.probability(signed - self.median))
        value[np.isnan(signed)] = np.nan
        return Probability(value, extended & (self.continued.slope > 0))


class SimulatedNull(Null):
    """This null is a fixed set of draws of each statistic."""

    method = "simulated"

    def __init__(self, draws: Mapping[str, Floats], n: int) -> None:
        self.draws, self._n = dict(draws), n
        self._sides: dict[tuple[str, int], _Side] = {}

    def _side(self, test: Test, sign: int) -> _Side:
        if (test.name, sign) not in self._sides:
            self._sides[test.name, sign] = _Side(test, sign, self.draws[test.name], self._n)
        return self._sides[test.name, sign]

    def varies(self, test: Test) -> bool:
        draws = np.clip(self.draws[test.name], -_HUGE, _HUGE)
        return bool(np.ptp(draws) > _NO_SPREAD * max(1.0, np.abs(draws).min()))

    def tail(self, test: Test, values: Floats, sign: int) -> Probability:
        side = self._side(test, sign)
        return side.probability(side.signed(values))

    def quantiles(self, test: Test, levels: Floats) -> Floats:
        upper, lower = self._side(test, 1), self._side(test, -1)
        inside = np.quantile(upper.ordered, levels, method="weibull")
        above = upper.median + upper.continued.distance(1 - levels)
        below = -lower.median - lower.continued.distance(levels)
        edge = upper.continued.level
        return np.asarray(np.select([levels < edge, 1 - levels < edge], [below, above], inside))

    @lazy
    def _components(self) -> list[_Side]:
        return [self._side(t, sign) for t in VERDICT if self.varies(t) for sign in t.signs]

    @lazy
    def _counts(self) -> tuple[Ints, Ints, Ints]:
        """Rank the draws among themselves, as the verdict ranks the data.

        Returns each draw's count on each side, the order of the draws by their scores, and the
        scores in that order.
        """
        counts = np.array([side.count(side.draws) for side in self._components])
        scores = (counts * [[side.weight] for side in self._components]).min(axis=0)
        order = np.argsort(scores, kind="stable")
        return counts, order, scores[order]

    def verdict(self, statistics: Mapping[str, Floats]) -> Probability:
        sides = self._components
        if not sides:
            return self.pvalue(VERDICT[0], statistics[VERDICT[0].name])
        observed = [side.signed(statistics[side.name]) for side in sides]
        pairs = list(zip(sides, observed, strict=True))
        score = np.min([side.weight * (1 + side.count(x)) for side, x in pairs], axis=0)

        # The test is exact only if the data are ranked with the draws. That can change the
        # standing of no draw but those with the data's own score, at most one for each side.
        counts, order, scores = self._counts
        first, rivals = np.searchsorted(scores, score), np.searchsorted(scores, score, "right")
        as_extreme = rivals.copy()
        for offset in range(len(sides)):
            draw = order[np.minimum(first + offset, len(order) - 1)]
            with_data = [
                side.weight * (count[draw] + (x >= side.draws[draw] - side.tolerance))
                for (side, x), count in zip(pairs, counts, strict=True)
            ]
            as_extreme -= (first + offset < rivals) & (np.min(with_data, axis=0) > score)
        ranked = (1 + as_extreme) / (len(order) + 1)

        at_edge = score / (len(order) + 1)
        smallest = np.min([side.weight * side.probability(x).value for side, x in pairs], axis=0)
        extended = smallest < at_edge * (1 - 1e-9)
        continued = continue_verdict(smallest, at_edge, ranked, len({s.name for s in sides}))
        value = np.where(extended, continued, ranked)
        return Probability(np.where(np.isnan(smallest), np.nan, value), extended)
