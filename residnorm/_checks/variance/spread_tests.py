"""These test whether the residuals' sizes follow a factor, or follow anything beside units.

Each gives -log p, or NaN.
"""

import math
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, order_by_code
from residnorm._checks.variance import group_spread
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis import scores
from residnorm._diagnosis.model import ENOUGH_UNITS, MANY_LEVELS, Model, has_many_levels
from residnorm._diagnosis.sizes import sizes_of
from residnorm._fit.regressors import Factor

# Units of this many rows or more count as alike, and so do rows this deep in a unit.
_MOST_KINDS = 8
# In a group with fewer rows, one large error enlarges the others' residuals enough to mislead.
_ROWS_OF_A_LARGE_GROUP = 20


@dataclass(frozen=True)
class Units:
    """These are absorbed units. Those with as many rows are `alike` in their residuals' sizes."""

    each: Grouping
    alike: Grouping
    #: With serial correlation: rows as far from either end of such units. Under any stationary
    #: process they have one mean size, though those at the ends stray further from a unit's mean.
    placed: Grouping | None = None

    @classmethod
    def of(cls, codes: Ints, steps: Ints | None = None) -> "Units":
        each = Grouping(codes)
        kinds = np.minimum(each.sizes, _MOST_KINDS)[each.codes]
        if steps is None:
            return cls(each, Grouping(kinds))
        ordered = steps[each.rows_in_order()]
        first, last = (
            end.reduceat(ordered, each.starts)[each.codes] for end in (np.minimum, np.maximum)
        )
        depth = np.minimum(np.minimum(steps - first, last - steps), _MOST_KINDS - 1)
        return cls(each, Grouping(kinds), Grouping(kinds * _MOST_KINDS + depth))

    def subset(self, rows: Mask) -> "Units":
        placed = self.placed and self.placed.subset(rows)
        return Units(self.each.subset(rows), self.alike.subset(rows), placed)


def among_units(sizes: Floats, columns: Floats, units: Units, has_lead: bool) -> float:
    """-log p for a trend in the sizes, which one large error enlarges throughout its unit."""
    lengths = np.einsum("ai,ai->a", columns, columns)
    columns -= columns.mean(axis=1, keepdims=True)
    if not sizes.std() > 1e-9 * sizes.mean():
        return math.nan
    sizes = sizes - sizes.mean()
    transform = scores.orthonormalizer(columns @ columns.T, lengths)
    if not len(transform):
        return math.nan
    if (kinds := units.placed or units.alike).rank > 1:
        sizes, columns = kinds.remove(sizes), kinds.remove(columns)
    products = columns * sizes
    sums = units.each.sums(products)
    # The two residuals of a pair have one size, so what differs within pairs is rounding noise.
    if np.abs(sums).max() <= 1e-9 * np.abs(products).max():
        return math.nan
    sums = transform @ sums
    if units.each.rank >= ENOUGH_UNITS:
        spread: Floats = sums @ sums.T
        df = units.each.rank
    else:
        spread = _shuffled_covariance(sizes, transform @ columns, units)
        df = len(sizes) - kinds.rank
    whitener = scores.orthonormalizer(spread, np.full(len(spread), sizes.var()))
    components = whitener @ sums.sum(axis=1)
    return scores.neg_log_p_of(components, df, df, has_lead)


def _shuffled_covariance(sizes: Floats, columns: Floats, units: Units) -> Floats:
    """The covariance of `columns @ sizes`, were alike units shuffled, and the rows in each."""
    each, alike = units.each, units.alike
    count = alike.sums(1 / each.to_rows(each.sizes * 1.0))
    sizes_within, within = each.remove(sizes), each.remove(columns)
    covariance = np.zeros((len(columns), len(columns)))
    for part, part_of_sizes, df in [
        (within, sizes_within, alike.sizes - count),
        (columns - within, sizes - sizes_within, count - 1),
    ]:
        variance = alike.sums(part_of_sizes**2) / np.maximum(df, 1)
        covariance += (part * alike.to_rows(variance)) @ part.T
    return covariance


def between_levels(model: Model, factor: Factor, units: Units | None) -> float:
    groups = factor.on(model.tested_rows).grouping
    n = len(groups.codes)
    if has_many_levels(factor) and n < groups.rank * max(_ROWS_OF_A_LARGE_GROUP, groups.rank / 2):
        if model.has_own_slopes or (model.units is not None and model.units.size > factor.size):
            return math.nan
        return group_spread.neg_log_p(model, groups)

    # Brown and Forsythe's test. A group's smallest distance from its median is zero or a
    # repeat by construction, and is left out (Hines and Hines 2000).
    residuals, rising = model.resistant, model.resistant_order
    by_group = rising[order_by_code(groups.codes[rising])]
    lower, upper = (by_group[groups.starts + (groups.sizes - k) // 2] for k in (1, 0))
    sizes = sizes_of(residuals - groups.to_rows((residuals[lower] + residuals[upper]) / 2))
    kept = (groups.sizes > 2)[groups.codes]
    kept[lower[lower == upper]] = False
    if np.count_nonzero(kept) < 4:
        return math.nan
    sizes, codes = sizes[kept], groups.codes[kept]
    levels = np.flatnonzero(counts := np.bincount(codes))
    if units is not None and len(levels) < min(units.each.rank / 2, MANY_LEVELS):
        dummies = 1.0 * (codes == levels[1:, None])
        return among_units(sizes, dummies, units.subset(kept), has_lead=False)
    if not sizes.std() > 1e-9 * sizes.mean():
        return math.nan
    centred = sizes - sizes.mean()
    between = float(np.sum(np.bincount(codes, centred)[levels] ** 2 / counts[levels]))
    total = scores.sum_of_squares(centred)
    return scores.f_neg_log_p(between, len(levels) - 1, total, len(sizes) - 1)
