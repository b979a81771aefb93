"""Do many small groups differ in spread? A test that heavy or skewed errors cannot mislead.

In a group of five, one large error moves the mean and so enlarges every residual, which looks
like a large variance. But the difference of two residuals is free of the mean, and two
differences with no row in common are independent if all errors have one distribution. So
the products of such pairs of differences average zero, and are positive if spreads differ.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import CACHE_VALUES, Floats, runs_by_size
from residnorm._design.grouping import Grouping

_LEAST_ROWS = 4
_LEAST_GROUPS = 8
_PIECE = 48
# The fit's other terms disturb the residuals a little. This is a 5% difference in spread.
_NEGLIGIBLE = 1e-3


def strength(residuals: Floats, row_scale: Floats | None, groups: Grouping) -> float:
    """-log p; NaN if too few groups have the four rows that it takes."""
    # Large groups are cut up, in an order that the data fix, and that their values do not follow.
    order = (
        np.lexsort((np.sin(1e4 * residuals / residuals.std()), groups.codes))
        if (groups.sizes.max() > _PIECE)
        else groups.order
    )
    order = np.arange(len(residuals)) if order is None else order
    place = np.arange(len(order)) - np.repeat(groups.starts, groups.sizes)
    pieces = np.diff(np.flatnonzero(place % _PIECE == 0), append=len(order))
    if np.count_nonzero(pieces >= _LEAST_ROWS) < _LEAST_GROUPS:
        return math.nan

    floor = 0.3 * float(np.median(np.abs(residuals)) or np.abs(residuals).mean())
    sizes, means, products = [], [], []
    for _, positions in runs_by_size(pieces, CACHE_VALUES // 8):
        if (k := positions.shape[1]) >= _LEAST_ROWS:
            rows = order[positions].T
            a, b = np.triu_indices(k, 1)
            if row_scale is None:
                differences = residuals[rows][a] - residuals[rows][b]
            else:
                raw, variance = (residuals[rows] / row_scale[rows]), row_scale[rows] ** -2
                differences = (raw[a] - raw[b]) / np.sqrt((variance[a] + variance[b]) / 2)
            logs = np.log1p(np.abs(differences) / floor)
            by_row = ((a == np.arange(k)[:, None]) | (b == np.arange(k)[:, None])) @ logs
            disjoint = logs.sum(axis=0) ** 2 - (by_row**2).sum(axis=0) + (logs**2).sum(axis=0)
            sizes.append(np.full(len(positions), k - 3.0))
            means.append(logs.mean(axis=0))
            products.append(disjoint / (len(a) * math.comb(k - 2, 2)))

    weight, mean, product = map(np.concatenate, (sizes, means, products))
    share = weight / weight.sum()
    centre = share @ mean
    # Centring on an estimate lowers the products by its variance.
    excess = product - 2 * centre * mean + centre**2 + share**2 @ (mean - centre) ** 2
    estimate = share @ excess
    error = math.sqrt(share**2 @ (excess - estimate) ** 2)
    if not error > 0:
        return math.nan
    t, df = (estimate - _NEGLIGIBLE) / error, len(weight) - 1
    return -math.log(max(scipy.special.stdtr(df, -t), 1e-300))
