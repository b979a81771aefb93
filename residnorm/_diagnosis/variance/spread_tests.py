"""Do the residuals' sizes follow a variable or a factor? Each test gives -log p, or NaN."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis import scores
from residnorm._diagnosis.model import ENOUGH_UNITS, Model, has_many_levels
from residnorm._diagnosis.variance import group_spread
from residnorm._fit.regressors import Factor

# In mean distances from the median: 4 standard deviations of normal errors.
_OUTLYING = 5.0
# Clipped from skewed errors, whose few large sizes would make the F test too ready to reject.
_CLIPPED_SHARE, _CLIPPED_ROWS = 0.04, 4
# Kelly's skewness, of the deciles. That of exponential errors is 0.46.
_SYMMETRIC, _SKEWED = 0.15, 0.35
_MOST_KINDS = 8


def sizes_of(residuals: Floats, groups: Grouping | None = None) -> Floats:
    """Distances from the median, clipped at the same share of each tail.

    An error in the fitted mean moves these by nothing, on average, however skewed the errors.
    The largest say most about the spread, so symmetric residuals lose only their outliers.
    """
    if groups is not None:
        residuals = residuals - pd.Series(residuals).groupby(groups.codes).transform("median").array
    n = len(residuals)
    low, middle, high = np.quantile(residuals, [0.1, 0.5, 0.9])
    centred = np.asarray(residuals - middle)
    reach = _OUTLYING * np.abs(centred).mean()
    outlying = max(int(np.sum(centred > reach)), int(np.sum(centred < -reach)))
    skewness = abs(high + low - 2 * middle) / (high - low) if high > low else 1.0
    rows = np.interp(skewness, [_SYMMETRIC, _SKEWED], [0, max(_CLIPPED_SHARE * n, _CLIPPED_ROWS)])
    if share := min(max(outlying, float(rows)) / max(n - 1, 1), 0.2):
        centred = centred.clip(*np.quantile(centred, [share, 1 - share]))
    return np.asarray(np.abs(centred))


@dataclass(frozen=True)
class Units:
    """Absorbed units; and those of one size together, whose residuals have one mean size."""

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
    """For sizes that are alike within a unit, since one large error enlarges all its residuals."""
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
    return scores.strength_of(components, df, df, has_lead)


def _shuffled_covariance(sizes: Floats, columns: Floats, units: Units) -> Floats:
    """Of `columns @ sizes`, were alike units shuffled, and the rows within each."""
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
    if has_many_levels(factor) and n < groups.rank * max(20, groups.rank / 2):
        if model.has_own_slopes or (model.units is not None and model.units.size > factor.size):
            return math.nan
        return group_spread.strength(model, groups)

    # Brown and Forsythe's test. A group's smallest distance from its median is zero or a
    # repeat by construction, and is left out (Hines and Hines 2000).
    sizes = sizes_of(model.resistant, groups)
    kept = groups.sizes[groups.codes] > 2
    kept[pd.Series(sizes).groupby(groups.codes).idxmin()[groups.sizes % 2 == 1]] = False
    if np.count_nonzero(kept) < 4:
        return math.nan
    sizes, groups = sizes[kept], groups.subset(kept)
    if units is not None and groups.rank < min(units.each.rank / 2, 30):
        dummies = 1.0 * (groups.codes == np.arange(1, groups.rank)[:, None])
        return among_units(sizes, dummies, units.subset(kept), has_lead=False)
    total, within = np.sum((sizes - sizes.mean()) ** 2), np.sum(groups.remove(sizes) ** 2)
    if not sizes.std() > 1e-9 * sizes.mean():
        return math.nan
    return scores.f_strength(total - within, groups.rank - 1, total, len(sizes) - 1)
