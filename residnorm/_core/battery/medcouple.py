"""The medcouple is a robust skewness (Brys, Hubert and Struyf 2004), found here in O(n log n).

For distances a above and b below the median, the kernel (a - b) / (a + b) equals
tanh((log a - log b) / 2). So the medcouple comes from the median of all log a - log b.
"""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._core.battery.pair_sums import ABSENT, UNIT, PairSums


def medcouple(ordered: Floats, lengths: Ints, tolerance: Floats) -> Floats:
    """The medcouple of the first `lengths` values of each sorted row; NaN if there are none.

    Values within `tolerance` of the median are tied with it.
    """
    rows = np.arange(len(ordered))
    median = (ordered[rows, (lengths - 1) // 2] + ordered[rows, lengths // 2])[:, None] / 2
    longest, shortest = max(int(lengths.max()), 2), int(lengths.min())

    under = median - ordered[:, : longest // 2]
    columns = np.arange(longest - 1, min((shortest + 1) // 2, longest - 1) - 1, -1)
    over = ordered[:, columns[-1] : longest][:, ::-1] - median
    is_under = (under > tolerance[:, None]) & (lengths > 0)[:, None]
    is_over = (over > tolerance[:, None]) & (columns < lengths[:, None])
    first, second = _fixed_logs(over, is_over, UNIT), _fixed_logs(under, is_under, -UNIT)
    if not is_over.all():
        first = -np.sort(-first, axis=1)
    sums = PairSums(first, second)

    # Pairs with a value at the median have kernels of -1, 0 or 1, and only shift the ranks.
    n_over, n_under = np.count_nonzero(is_over, axis=1), np.count_nonzero(is_under, axis=1)
    ties, proper = lengths - n_over - n_under, n_over * n_under
    pairs = (n_over + ties) * (n_under + ties)
    middle = np.stack([(pairs - 1) // 2, pairs // 2]) - ties * n_under - ties * (ties - 1) // 2
    negative = sums.not_positive
    rank = np.where(middle < negative, middle, np.maximum(middle - ties, negative))
    rank = np.clip(rank, 0, np.maximum(proper - 1, 0))

    chosen, following = sums.select(rank[0])
    kernel = np.tanh(np.where(rank > rank[0], following, chosen) / (2 * UNIT))
    kernel[(middle >= negative) & (middle < negative + ties)] = 0
    kernel[middle < 0] = -1
    kernel[middle >= proper + ties] = 1
    return np.where(lengths > 0, kernel.mean(axis=0), np.nan)


def _fixed_logs(distances: Floats, present: Mask, unit: float) -> Ints:
    absent = ~present
    distances[absent] = 1
    logs = np.log(distances, out=distances)
    logs *= unit
    fixed = logs.astype(np.int64)
    fixed[absent] = ABSENT
    return fixed
