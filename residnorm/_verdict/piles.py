"""A pile is many rows at the least or the greatest value, as a limit of detection leaves."""

import math
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, Ints

_LEAST_SHARE = 0.05
# A pile holds this many times the rows of its neighbours; rounding alone seldom doubles them.
_HEIGHT = 3
_NEIGHBOURS = 3
# Fewer rows, or fewer distinct values, are as likely to be counts or a coarse scale.
_LEAST_COUNT, _LEAST_DISTINCT = 5, 7
# A gap is evidence too, so a floor that stands this many of the least gaps apart needs fewer.
_APART, _LEAST_COUNT_APART, _LEAST_DISTINCT_APART = 3, 3, 4


@dataclass(frozen=True)
class Pile:
    """A pile is many rows at one end of the values.

    `count` rows, which are this `share` of all, hold exactly `value`.
    """

    value: float
    count: int
    share: float
    is_floor: bool

    @property
    def text(self) -> str:
        end = "floor" if self.is_floor else "ceiling"
        return f"{self.share:.0%} of the values pile up at a {end} of {self.value:g}"


def piles(values: Floats) -> tuple[Pile, ...]:
    """At the least and the greatest value, the larger first."""
    ends = float(values.min()), float(values.max())
    if max(np.count_nonzero(values == end) for end in ends) < _least_count(len(values)):
        return ()
    return piles_by_row(np.sort(values)[None]).get(0, ())


def _least_count(n: int) -> int:
    return max(_LEAST_COUNT_APART, math.ceil(_LEAST_SHARE * n))


def piles_by_row(ordered: Floats) -> dict[int, tuple[Pile, ...]]:
    """As `piles`, for those of the sorted rows that have any."""
    n, found = ordered.shape[1], dict[int, list[Pile]]()
    if n <= (least := _least_count(n)):
        return {}
    for is_floor, view in ((True, ordered), (False, ordered[:, ::-1])):
        if len(rows := np.flatnonzero(view[:, 0] == view[:, least - 1])):
            counts = _leading_pile(view[rows], is_floor)
            for row, count in zip(
                rows[counts > 0].tolist(), counts[counts > 0].tolist(), strict=True
            ):
                pile = Pile(float(view[row, 0]), count, count / n, is_floor)
                found.setdefault(row, []).append(pile)
    return {row: tuple(sorted(both, key=lambda pile: -pile.count)) for row, both in found.items()}


def _leading_pile(ordered: Floats, is_floor: bool) -> Ints:
    gaps, n = np.abs(np.diff(ordered / 2, axis=1)), ordered.shape[1]
    runs = np.cumsum(gaps > 0, axis=1)
    count, *next_counts = (np.count_nonzero(runs == run, axis=1) for run in range(_NEIGHBOURS + 1))
    count, distinct = count + 1, runs[:, -1] + 1
    is_pile = (count >= _LEAST_COUNT) & (distinct >= _LEAST_DISTINCT)
    is_pile &= count >= _HEIGHT * np.max(next_counts, axis=0)
    if is_floor:
        # Half the limit of detection, put in place of what lay below it, leaves such a gap.
        first = gaps[np.arange(len(gaps)), np.minimum(count, n - 1) - 1]
        is_apart = first / _APART >= gaps.min(axis=1, where=gaps > 0, initial=np.inf)
        is_tall = count * (distinct - 1) >= _HEIGHT * (n - count)
        is_pile |= is_apart & is_tall & (distinct >= _LEAST_DISTINCT_APART)
    return np.where(is_pile, count, 0)
