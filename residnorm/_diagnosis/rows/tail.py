"""These are the likelihoods that tell a few bad rows from the end of an evenly heavy tail.

Johnson's (1949) unbounded family holds errors with one long tail or two: asinh((e - c) / w) is
normal. Errors here are in standard deviations of the rows that are not in doubt.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats

# The grid of Johnson's c and w.
_CENTRES, _WIDTHS = np.sinh(np.linspace(-2.5, 2.5, 21)), 2.0 ** np.arange(-3, 4)
# The standard deviation of the asinh. A tail heavier than this lognormal's would hold any typo.
_HEAVIEST = 1.25
# The sizes of bad rows are taken to vary by at least this share, so that one row has a density.
_LEAST_VARIATION = 0.25
# So many points stand for more errors than that.
_POINTS = 500


def normal_likelihood(squares: float, count: int) -> float:
    """Its log, for so many errors with this sum of squares, at their own variance."""
    return -count / 2 * math.log(2 * math.pi * math.e * max(squares, 1e-300) / count)


def bad_rows_likelihood(errors: Floats, n: int) -> float:
    """Its log, were these of the n rows bad: at their own rate, with lognormal sizes."""
    logs, count = np.log(np.abs(errors)), len(errors)
    variance = logs.var() + _LEAST_VARIATION**2
    sizes = -count / 2 * (math.log(2 * math.pi * variance) + logs.var() / variance) - logs.sum()
    return float(sizes + _of_a_split(count, n) + _of_a_split(int(np.sum(errors > 0)), count))


def _of_a_split(count: int, total: int) -> float:
    return float(sum(scipy.special.xlogy(part, part / total) for part in (count, total - count)))


def johnson_likelihoods(others: Floats, far: Floats) -> tuple[float, float]:
    """The greatest log-likelihood of the other errors alone, and that with the far ones too."""
    values, weights = _summarized(others)
    return _johnson(values, weights), _johnson(
        np.r_[values, far], np.r_[weights, np.ones(len(far))]
    )


def _summarized(errors: Floats) -> tuple[Floats, Floats]:
    """Means of runs of the sorted errors, with their sizes. The runs are shortest at the ends."""
    if len(errors) <= _POINTS:
        return errors, np.ones(len(errors))
    reach = -scipy.special.ndtri(1 / len(errors))
    shares = scipy.special.ndtr(np.linspace(-reach, reach, _POINTS))
    starts = np.unique(np.r_[0, np.rint(shares * len(errors))].astype(np.intp))
    sizes = np.diff(starts, append=len(errors))
    return np.add.reduceat(np.sort(errors), starts) / sizes, 1.0 * sizes


def _johnson(values: Floats, weights: Floats) -> float:
    n, best, centred = weights.sum(), -math.inf, values - _CENTRES[:, None]
    for width in _WIDTHS:
        scores = np.arcsinh(centred / width)
        squares = (scores - (scores @ weights / n)[:, None]) ** 2 @ weights
        variance = np.clip(squares / n, 1e-300, _HEAVIEST**2)
        normal = -n / 2 * np.log(2 * math.pi * variance) - squares / (2 * variance)
        best = max(best, float(np.max(normal - np.log(np.hypot(centred, width)) @ weights)))
    return best
