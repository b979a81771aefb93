"""This is the one search for outliers. It finds them even where they hide one another.

Suspects are left out, and then readmitted unless the fit to the other rows rejects them, as in
Rosner's (1983) test and the forward search (Atkinson and Riani 2000). Each row that stays out
passes Bonferroni's bound. Leaving rows out shrinks the spread that judges them, so they must still
pass once that is allowed for, or else pass as a set. Nothing is random, or depends on their order.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, median
from residnorm._core.design.linear import Linear
from residnorm._diagnosis.rows.deletion import Deletion, bonferroni
from residnorm._diagnosis.rows.trimming import trimmed_residuals
from residnorm._diagnosis.scores import TIED, f_neg_log_p, sum_of_squares

# Outliers are at most this many, or this share if that is more. More are a part of the population.
_FEW, _FEW_SHARE = 10, 0.1
# A row is a suspect within this many standard deviations of the bound, since its own pull on the
# fit and a rough estimate of the spread can hide that much.
_MARGIN = 1.0
# A far row drags the others of its triplicate half as far out, so those over this share go first.
_DRAGGED = 0.6
# Each round of suspects or of readmissions costs a pass over the rows, and few sets need five.
_MOST_ROUNDS = 12
# The rows left out times the design's width, which bounds the memory of a deletion.
_MOST_VALUES = 10_000_000
_NORMAL_MEDIAN_SIZE = 0.6745


def without_outliers(design: Linear, residuals: Floats, alpha: float) -> Deletion:
    """The fit without the outliers, whose `rows` may be empty."""
    search = _Search(design, residuals, alpha)
    starts = [search.worst()]
    if design.width and search.most:
        starts += map(search.first_suspects, trimmed_residuals(design.basis, residuals))
        # A remote row shifts the regressors of its whole group, which no trimming undoes.
        if design.grouping is not None:
            starts.append(search.first_suspects(np.linalg.norm(design.basis, axis=0)))
    found = [search.readmitted(search.grown(rows)) for rows in _distinct(starts)]
    return min(found, key=lambda fit: fit.squares / fit.df)


def _distinct(sets: list[Ints]) -> list[Ints]:
    return list({rows.tobytes(): rows for rows in sets}.values())


class _Search:
    """These are the steps of one search. Every set of rows is sorted."""

    def __init__(self, design: Linear, residuals: Floats, alpha: float) -> None:
        self._design, self._residuals, self._alpha = design, residuals, alpha
        width = design.width + (
            design.crossed.probes or design.crossed.rank if design.crossed else 0
        )
        few = max(_FEW, int(_FEW_SHARE * design.n))
        #: Among few rows, any half can be fitted closely by chance.
        self.most = min(few, design.df_resid // 3, _MOST_VALUES // max(width, 1))
        self._most_suspects = min(2 * self.most, design.df_resid // 2)
        self._suspect = -float(scipy.special.ndtri(alpha / (2 * design.n))) - _MARGIN
        self._known: dict[bytes, Deletion] = {}

    def _without(self, rows: Ints) -> Deletion:
        if (key := rows.tobytes()) not in self._known:
            self._known[key] = Deletion(self._design, self._residuals, rows)
        return self._known[key]

    def _suspects(self, sizes: Floats, among: Ints | slice, room: int) -> Ints:
        """The worst of those that are far out by the median size."""
        spread = median(sizes[self._design.tested]) / _NORMAL_MEDIAN_SIZE
        rows = np.arange(len(sizes))[among]
        rows = rows[sizes[rows] > self._suspect * spread]
        return _largest(sizes, rows, room)

    def worst(self) -> Ints:
        """The row with the largest residual, and any that is tied with it."""
        sizes = np.abs(self._without(np.empty(0, np.intp)).t)
        rows = np.flatnonzero(sizes >= (1 - TIED) * sizes.max())
        return _largest(sizes, rows, self._most_suspects)

    def first_suspects(self, residuals: Floats) -> Ints:
        """The suspects of a trimmed fit. It cannot trim within groups, so each gives its worst."""
        sizes, groups = np.abs(residuals) * self._design.tested, self._design.grouping
        rows = self._suspects(sizes, slice(None), self._most_suspects)
        if groups is None:
            return rows
        worst = np.zeros(len(groups.sizes))
        np.maximum.at(worst, groups.codes[rows], sizes[rows])
        return np.asarray(rows[sizes[rows] > _DRAGGED * worst[groups.codes[rows]]])

    def grown(self, rows: Ints) -> Ints:
        """These rows, and the further suspects that show as the worst are left out."""
        for _ in range(_MOST_ROUNDS):
            fit = self._without(rows)
            sizes = np.abs(fit.t)
            worst = np.flatnonzero(fit.kept & (sizes > _DRAGGED * sizes[fit.kept].max()))
            if not len(more := self._suspects(sizes, worst, self._most_suspects - len(rows))):
                break
            rows = np.union1d(rows, more)
        return rows

    def readmitted(self, rows: Ints) -> Deletion:
        """The fit without those of these rows that are outliers."""
        while len((fit := self._without(rows)).rows):
            sizes, bound = np.abs(fit.t), bonferroni(self._design.n, fit.df, self._alpha)
            far = rows[sizes[rows] > bound]
            if len(far) == len(rows) <= self.most:
                if sizes[rows].min() * self._shrinkage(len(rows)) > bound or self._is_extreme(fit):
                    break
                far = _largest(sizes, rows, len(rows) - 1)
            rows = _largest(sizes, far, self.most)
        return fit

    def _shrinkage(self, count: int) -> float:
        """The standard deviation of normal errors without their largest few, over that of all."""
        kept = 1 - count / self._design.n
        edge = float(scipy.special.ndtri((1 + kept) / 2))
        return math.sqrt(1 - math.sqrt(2 / math.pi) * edge * math.exp(-(edge**2) / 2) / kept)

    def _is_extreme(self, fit: Deletion) -> bool:
        """Whether the set's F test passes Bonferroni's bound for all the sets of its size."""
        design, total = self._design, sum_of_squares(self._residuals)
        count = design.df_resid - fit.df
        log_sets = -math.log(design.n + 1) - scipy.special.betaln(design.n - count + 1, count + 1)
        neg_log_p = f_neg_log_p(total - fit.squares, count, total, design.df_resid)
        return bool(neg_log_p >= log_sets - math.log(self._alpha))


def _largest(sizes: Floats, rows: Ints, most: int) -> Ints:
    """Up to so many of these rows. Those that are tied for the last place all lose it."""
    if len(rows) <= most:
        return rows
    first_lost = -np.partition(-sizes[rows], max(most, 0))[max(most, 0)]
    return np.asarray(rows[sizes[rows] > first_lost * (1 + TIED)])
