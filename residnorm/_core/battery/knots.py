"""A very large sample can be described by its values at a few hundred ranks.

Between two such ranks, or knots, a sorted sample is nearly a straight line. So each
mean over its n values becomes a weighted mean over the knots, and the usual kernels apply.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy, row_dots
from residnorm._core.battery.batch import TIE_TOLERANCE, Batch

# In normal scores. Near the ends this takes every rank.
_STEP = 0.03
_PAIRS = 1000


def spaced_ranks(n: int) -> Ints:
    """Symmetric ranks from 0, with the ends, the quartiles and the middle."""
    shares = scipy.special.ndtr(-np.arange(_STEP, math.sqrt(2 * math.log(n)), _STEP))
    lower = np.concatenate([n * shares, [0, n // 4, n // 2 - 1, (n - 1) // 2]]).astype(np.intp)
    return np.union1d(lower, n - 1 - lower)


class Knots:
    """Knots are the few hundred ranks that stand for a very large sample.

    Knots serve samples that stay near `quantile(normal scores)`, which must be antisymmetric.
    """

    def __init__(self, n: int, ranks: Ints, quantile: Callable[[Floats], Floats]) -> None:
        self.n, self.ranks = n, ranks
        lower = (np.arange((n + 1) // 2) + 0.5) / n
        scores = scipy.special.ndtri(lower)
        counts = np.full(len(lower), 2 / n)
        counts[-1] /= 1 + n % 2
        half = ranks[ranks < len(lower)]
        place = np.interp(scores, scores[half], np.arange(len(half)))
        left = np.minimum(place.astype(np.intp), len(half) - 2)
        right_share = counts * (place - left)
        weights = np.bincount(left, counts - right_share, len(half))
        weights += np.bincount(left + 1, right_share, len(half))

        # The trapezoid rule errs by more than a statistic varies at n = 10⁶. So the weights
        # are nudged until they are exact for each kind of mean that the kernels take.
        x = quantile(scores)
        exact = [row_dots(term, counts) for term in _even_terms(x, lower)]
        terms = np.array(_even_terms(x[half], lower[half]))
        root = np.sqrt(weights)
        weights += root * np.linalg.lstsq(terms * root, exact - terms @ weights, rcond=1e-9)[0]

        mirror = np.searchsorted(half, np.minimum(ranks, n - 1 - ranks))
        self.weights: Floats = weights[mirror] / np.bincount(mirror)[mirror]
        self._scores = scipy.special.ndtri((ranks + 0.5) / n)
        self._typical = quantile(self._scores) / math.sqrt(exact[1])

    def medcouples(self, z: Floats) -> Floats:
        """MC, LMC and RMC as three columns, to first order in the departure from `quantile`."""
        (centre, slopes), (tail, tail_slopes) = self._linear_medcouples
        departure = z - self._typical
        return np.column_stack(
            [
                centre + row_dots(departure, slopes),
                -tail - row_dots(departure, tail_slopes),
                -tail + row_dots(departure, tail_slopes[::-1]),
            ]
        )

    @lazy
    def _linear_medcouples(self) -> list[tuple[float, Floats]]:
        return [self._linear_medcouple(share) for share in (1.0, 0.5)]

    def _linear_medcouple(self, share: float) -> tuple[float, Floats]:
        """The medcouple of the lowest share of the values, and its gradient."""
        steps = (np.arange(_PAIRS) + 0.5) / _PAIRS
        scores = scipy.special.ndtri(share / 2 * np.concatenate([[1], 1 + steps, 1 - steps]))

        def excess(log_ratio: float, z: Floats) -> float:
            """How far past half of the pairs have a larger ratio of distances than this."""
            values = np.interp(scores, self._scores, z)
            above, below = np.log(np.abs(values[1:] - values[0])).reshape(2, -1)
            return float(np.interp(above - log_ratio, below, steps).mean() - 0.5)

        z, nudge = self._typical, 1e-4 * np.diff(self._typical).min()
        root = scipy.optimize.brentq(excess, -20, 20, (z,), xtol=1e-14)
        fall = (excess(root - 1e-4, z) - excess(root + 1e-4, z)) / 2e-4
        rises = np.array([excess(root, z + unit) for unit in nudge * np.eye(len(z))])
        value = math.tanh(root / 2)
        return value, (1 - value**2) / 2 * (rises - excess(root, z)) / nudge / fall


def _even_terms(x: Floats, p: Floats) -> list[Floats]:
    squares, centred = x * x, p - 0.5
    fourths, ranked = squares * squares, x * centred
    return [
        *(np.ones(len(x)), squares, fourths, fourths * squares, np.abs(x)),
        *(squares * np.log(squares + 1e-300), ranked, ranked * centred * centred),
        p * np.log(p) + (1 - p) * np.log(1 - p),
    ]


class KnotBatch(Batch):
    """This batch holds one sorted sample in each row, at the knots alone."""

    def __init__(self, ordered: Floats, knots: Knots) -> None:
        self.n, self.knots, self.results = knots.n, knots, {}
        z = ordered - self.mean(ordered)[:, None]
        self.z = z / np.sqrt(self.mean_product(z, z))[:, None]
        self.tolerance = np.full(len(z), TIE_TOLERANCE)

    def at_ranks(self, by_rank: Floats) -> Floats:
        return by_rank[self.knots.ranks]

    @lazy
    def ranks(self) -> Floats:
        return self.knots.ranks.astype(np.float64)

    def mean(self, values: Floats) -> Floats:
        return row_dots(values, self.knots.weights)

    def mean_product(self, left: Floats, right: Floats) -> Floats:
        return row_dots(left, right * self.knots.weights)

    @lazy
    def robust_spread(self) -> Floats:
        return math.sqrt(math.pi / 2) * self.mean(np.abs(self.z - self.median[:, None]))
