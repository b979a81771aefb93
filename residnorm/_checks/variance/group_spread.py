"""This tests whether many small groups differ in spread, whatever the shape of the errors.

In a group of five, one large error moves the mean and so enlarges every residual, which looks
like a large variance. But the difference of two residuals is free of the mean, and two
differences with no row in common are independent if all errors have one distribution. So
the products of such pairs of differences average zero, and are positive if spreads differ.
How far they stray from zero by chance is found by dealing the residuals out again at random.
"""

import math
from typing import NamedTuple

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, runs_by_size
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.grouping import Grouping
from residnorm._core.nulls.gamma import skewed_tail
from residnorm._diagnosis.model import Model

# Two differences with no row in common take four rows.
_LEAST_ROWS = 4
# With fewer, the estimate's tail is too far from the gamma curve that stands in for it.
_LEAST_GROUPS = 8
# The pairs grow with the square of a group's rows, so a larger group is cut into pieces.
_PIECE = 48
# The null's moments come from this many pairs of rows, in at least this many pieces.
_PAIRS_DEALT, _LEAST_DEALT = 60_000, 400
# The fit's other terms disturb the residuals a little. This is about a 6% difference in spread.
_NEGLIGIBLE = 1e-3
# What a filter leaves of serial correlation disturbs them more. This is about 15%.
_NEGLIGIBLE_IF_FILTERED = 6e-3


class _Pieces(NamedTuple):
    """This holds each piece's rows, and its mean log difference and mean disjoint product."""

    rows: Floats
    mean: Floats
    product: Floats

    def excess_over(self, centre: float) -> Floats:
        return np.asarray(self.product - 2 * centre * self.mean + centre**2)


def neg_log_p(model: Model, groups: Grouping) -> float:
    """-log p; NaN if too few groups have the four rows that it takes."""
    keep = model.projection.keep_tested
    residuals = keep(model.residuals)
    # Large groups are cut up, in an order that the data fix, and that their values do not follow.
    order = (
        np.lexsort((np.cos(1e4 * residuals / residuals.std()), groups.codes))
        if (groups.sizes.max() > _PIECE)
        else groups.rows_in_order()
    )
    place = np.arange(len(order)) - np.repeat(groups.starts, groups.sizes)
    sizes = np.diff(np.flatnonzero(place % _PIECE == 0), append=len(order))
    if np.count_nonzero(sizes >= _LEAST_ROWS) < _LEAST_GROUPS:
        return math.nan

    floor = float(np.median(np.abs(residuals)) or np.abs(residuals).mean())
    scale = None if model.row_scale is None else keep(model.row_scale)[order]
    pieces = _pieces(residuals[order] / floor, scale, sizes)
    share = (pieces.rows - 3) / np.sum(pieces.rows - 3)
    centre = float(share @ pieces.mean)
    # Centring on an estimate lowers the products by its variance.
    estimate = share @ pieces.excess_over(centre) + share**2 @ (pieces.mean - centre) ** 2
    variance, third = _moments_by_chance(model.standardized / floor, sizes[sizes >= _LEAST_ROWS])
    if not variance > 0:
        return math.nan
    estimate -= _NEGLIGIBLE if model.allowed.serial is None else _NEGLIGIBLE_IF_FILTERED
    tail = skewed_tail(estimate / math.sqrt(variance), max(third / variance**1.5, 0.01))
    return -math.log(max(float(tail), 1e-300))


def _pieces(residuals: Floats, row_scale: Floats | None, sizes: Ints) -> _Pieces:
    found = []
    for _, positions in runs_by_size(sizes, CACHE_VALUES // 8):
        if (k := positions.shape[1]) >= _LEAST_ROWS:
            rows, (a, b) = positions.T, np.triu_indices(k, 1)
            if row_scale is None:
                differences = residuals[rows][a] - residuals[rows][b]
            else:
                raw, variance = (residuals[rows] / row_scale[rows]), row_scale[rows] ** -2
                differences = (raw[a] - raw[b]) / np.sqrt((variance[a] + variance[b]) / 2)
            logs = np.log1p(np.abs(differences))
            by_row = ((a == np.arange(k)[:, None]) | (b == np.arange(k)[:, None])) @ logs
            disjoint = logs.sum(axis=0) ** 2 - (by_row**2).sum(axis=0) + (logs**2).sum(axis=0)
            product = disjoint / (len(a) * math.comb(k - 2, 2))
            found.append([np.full(len(positions), k), logs.mean(axis=0), product])
    return _Pieces(*np.hstack(found))


def _moments_by_chance(values: Floats, sizes: Ints) -> tuple[float, float]:
    """The estimate's variance and third moment, were the values dealt to pieces at random."""
    count = max(round(_PAIRS_DEALT / np.mean(sizes * (sizes - 1) / 2)), _LEAST_DEALT)
    dealt = np.sort(sizes)[np.linspace(0, len(sizes), count, endpoint=False).astype(np.intp)]
    rng = stream(0, Purpose.PROBES, 200)
    # The deal is the same for the rows in any order, and for the values negated.
    ordered = np.sort(values if np.sum(values**3) >= 0 else -values)
    pieces = _pieces(rng.choice(ordered, dealt.sum()), None, dealt)
    excess = pieces.excess_over(float(np.average(pieces.mean, weights=pieces.rows - 3)))
    terms = excess * (pieces.rows - 3) / np.sum(sizes - 3)
    return len(sizes) * float(np.mean(terms**2)), len(sizes) * float(np.mean(terms**3))
