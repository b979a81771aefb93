"""The order statistics of all the sums a_i + b_j are found here without forming the sums.

Sorting the values t - a_i together with the b_j tells how many sums are at most t. That
count is nearly smooth in t, so a few secant steps bracket the wanted rank, and the few sums
inside the bracket are then listed and sorted. Integers make every comparison exact, and
leave a spare bit to mark which list a value came from.
"""

import numpy as np

from residnorm._base.arrays import Ints

# The integer that stands for 1. It keeps a float's 52 bits, and leaves room for sums.
UNIT = 2.0**52
ABSENT = 1 << 60  # pads the rows that have fewer values
_BEYOND = 1 << 59  # larger than any real sum
_SAME = 1 << 8  # sums this close differ by rounding alone
# Ties can stall the secant method, so after this many steps the bracket is bisected.
_SECANT_STEPS = 7
# So few sums are simply listed and sorted.
_LIST_ALL_UP_TO = 500


class PairSums:
    """This finds order statistics among all the sums of a value in `first` and one in `second`.

    Rows of `first` descend and rows of `second` ascend; real sums lie within ±100 UNIT.
    """

    def __init__(self, first: Ints, second: Ints) -> None:
        self.first, self.second = first, second
        self._listed: Ints | None = None
        if first.shape[1] * second.shape[1] <= _LIST_ALL_UP_TO:
            self._listed = (first[:, :, None] + second[:, None, :]).reshape(len(first), -1)
            self.not_positive: Ints = np.count_nonzero(self._listed <= 0, axis=1)
        else:
            self._marked = np.concatenate([1 - 2 * first, 2 * second], axis=1)
            everyone = np.arange(len(first))
            self._at_zero = self._reach(everyone, np.zeros_like(everyone))
            self.not_positive = self._at_zero.sum(axis=1)

    def select(self, rank: Ints) -> tuple[Ints, Ints]:
        """The sums of this rank (from 0) and of the next, in each row."""
        if self._listed is not None:
            return _adjacent(np.sort(self._listed, axis=1), rank)
        low, high, ceiling = self._bracket(rank)
        below, through = low.sum(axis=1), high.sum(axis=1)
        tied = through - below > self._few
        low[tied] = high[tied]
        chosen, following = _adjacent(self._between(low, high), np.where(tied, 0, rank - below))
        chosen[tied] = following[tied] = ceiling[tied]
        outside = np.flatnonzero(rank + 1 >= through)
        following[outside] = self._least_above(outside, high[outside])
        return chosen, following

    @property
    def _few(self) -> int:
        return max(48, int(self.first.shape[1]) // 2)

    def _reach(self, rows: Ints, bound: Ints) -> Ints:
        """For each a_i, the number of b_j with a_i + b_j <= bound."""
        width = self.first.shape[1]
        merged = self._marked[rows]
        merged[:, :width] += 2 * bound[:, None]
        merged.sort(axis=1)
        from_first = (merged.astype(np.uint8) & 1).view(np.bool_)
        reach = np.flatnonzero(from_first).reshape(len(rows), width)
        reach -= np.arange(width)
        reach -= (np.arange(len(rows)) * merged.shape[1])[:, None]
        return reach

    def _bracket(self, rank: Ints) -> tuple[Ints, Ints, Ints]:
        """Reaches of two bounds that enclose the rank and few other values; the upper bound."""
        size = len(rank)
        low = np.zeros_like(self.first)
        high = (self.first < ABSENT) * np.count_nonzero(self.second < ABSENT, axis=1)[:, None]
        below, through = np.zeros_like(rank), high.sum(axis=1)
        floor, ceiling = np.full(size, -_BEYOND), np.full(size, _BEYOND)

        rows, bound = np.arange(size), np.zeros(size, np.int64)
        reach, count = self._at_zero, self.not_positive
        # The first step takes the density of the sums to be that for normal data.
        slope = UNIT / (0.3 * np.maximum(through, 1))
        step = 0
        while True:
            under = count <= rank[rows]
            for side, reaches, counts, bounds in (
                (under, low, below, floor),
                (~under, high, through, ceiling),
            ):
                moved = rows[side]
                reaches[moved], counts[moved], bounds[moved] = reach[side], count[side], bound[side]
            if step >= _SECANT_STEPS:
                # Ties make the count a staircase; closing in on real sums skips its flats.
                floor[rows] = self._least_above(rows, low[rows]) - 1
                ceiling[rows] = self._greatest_within(rows, high[rows])
            wide = (through[rows] - below[rows] > self._few) & (ceiling[rows] - floor[rows] > _SAME)
            if not wide.any():
                return low, high, ceiling
            rows, bound, count, slope = rows[wide], bound[wide], count[wide], slope[wide]

            # Aim just past the rank, on the side where the bracket is looser.
            looser_above = through[rows] - rank[rows] > rank[rows] - below[rows]
            aim = rank[rows] + np.where(looser_above, 1, -1) * (self._few // 3)
            trial = bound + np.clip((aim - count) * slope, -4 * UNIT, 4 * UNIT).astype(np.int64)
            usable = (trial > floor[rows]) & (trial < ceiling[rows]) & (step < _SECANT_STEPS)
            trial = np.where(usable, trial, (floor[rows] + ceiling[rows]) // 2)
            reach = self._reach(rows, trial)
            reached = reach.sum(axis=1)
            slope = np.abs(trial - bound) / np.maximum(np.abs(reached - count), 1)
            bound, count, step = trial, reached, step + 1

    def _least_above(self, rows: Ints, reach: Ints) -> Ints:
        last = self.second.shape[1] - 1
        sums = self.first[rows] + self.second[rows[:, None], np.minimum(reach, last)]
        least: Ints = sums.min(axis=1, where=reach <= last, initial=_BEYOND)
        return least

    def _greatest_within(self, rows: Ints, reach: Ints) -> Ints:
        sums = self.first[rows] + self.second[rows[:, None], reach - 1]
        greatest: Ints = sums.max(axis=1, where=reach > 0, initial=-_BEYOND)
        return greatest

    def _between(self, low: Ints, high: Ints) -> Ints:
        """The sums between two reaches, sorted and padded."""
        widths = high - low
        counts = widths.sum(axis=1)
        used = np.flatnonzero(widths.ravel() > 0)
        lengths = widths.ravel()[used]
        starts = used // low.shape[1] * self.second.shape[1] + low.ravel()[used]
        partner = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
        partner += np.arange(len(partner))
        listed = np.full((len(low), counts.max() + 1), _BEYOND)
        listed[np.arange(listed.shape[1]) < counts[:, None]] = (
            np.repeat(self.first.ravel()[used], lengths) + self.second.ravel()[partner]
        )
        listed.sort(axis=1)
        return listed


def _adjacent(ordered: Ints, rank: Ints) -> tuple[Ints, Ints]:
    rows = np.arange(len(ordered))
    return ordered[rows, rank], ordered[rows, np.minimum(rank + 1, ordered.shape[1] - 1)]
