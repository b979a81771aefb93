"""These tests correlate the ordered sample with normal scores."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy

from residnorm._base.arrays import Floats, row_dots
from residnorm._core.battery.batch import Batch

# Royston (1992): corrections to the two outermost weights, in powers 1 to 5 of 1/sqrt(n).
_CORRECTIONS = np.array(
    [
        [0.221157, -0.147981, -2.071190, 4.434685, -2.706056],
        [0.042981, -0.293762, -1.752461, 5.682633, -3.582633],
    ]
)
_POWERS = -np.arange(1, 6) / 2


def normal_scores(n: int, offset: float = 3 / 8) -> Floats:
    """Normal quantiles at (i - offset) / (n + 1 - 2 offset); Blom's by default."""
    lower = scipy.special.ndtri((np.arange(1, n // 2 + 1) - offset) / (n + 1 - 2 * offset))
    return mirrored(lower, n)


def mirrored(lower_half: Floats, n: int) -> Floats:
    """n antisymmetric values from the first n // 2."""
    return np.concatenate([lower_half, np.zeros(n % 2), -lower_half[::-1]])


def squared_correlation(scores: Callable[[int], Floats]) -> Callable[[Batch], Floats]:
    """The kernel for the squared correlation with antisymmetric `scores(n)`."""

    # Groups come in many small sizes; of large sizes, only a few fit in memory.
    small, large = functools.cache(scores), functools.lru_cache(maxsize=4)(scores)

    def kernel(batch: Batch) -> Floats:
        own = batch.at_ranks((small if batch.n <= 500 else large)(batch.n))
        return np.minimum(batch.mean_product(batch.z, own) ** 2 / batch.mean_product(own, own), 1.0)

    return kernel


def shapiro_wilk_weights(n: int) -> Floats:
    """Royston's (1992) weights, which have unit length."""
    scores = normal_scores(n)
    total = float(row_dots(scores, scores))
    if n == 3:
        return scores / math.sqrt(total)
    ends = scores[: 1 if n <= 5 else 2]
    outer = ends / math.sqrt(total) - _CORRECTIONS[: len(ends)] @ n**_POWERS
    scores *= math.sqrt((1 - 2 * (outer @ outer)) / (total - 2 * (ends @ ends)))
    scores[: len(outer)], scores[-len(outer) :] = outer, -outer[::-1]
    return scores


def _order_statistic_medians(n: int) -> Floats:
    scores = normal_scores(n, offset=0.3175)
    scores[0] = scipy.special.ndtri(-math.expm1(math.log(0.5) / n))
    scores[-1] = -scores[0]
    return scores


shapiro_wilk = squared_correlation(shapiro_wilk_weights)
shapiro_francia = squared_correlation(normal_scores)
de_wet_venter = squared_correlation(functools.partial(normal_scores, offset=0))
_squared_filliben = squared_correlation(_order_statistic_medians)


def filliben(batch: Batch) -> Floats:
    return np.sqrt(_squared_filliben(batch))


def three_value_pvalue(w: Floats) -> Floats:
    """The exact distribution function of W for n = 3."""
    return np.clip(6 / np.pi * (np.arcsin(np.sqrt(w)) - np.pi / 3), 0, 1)


def _log_shortfall(w: Floats) -> Floats:
    return np.log(np.maximum(1 - w, 1e-300))


def shapiro_wilk_deviate(w: Floats, n: int) -> Floats:
    """Royston's (1992) normalizing transformation; large values speak against normality."""
    if n == 3:
        return -scipy.special.ndtri(three_value_pvalue(w))
    y = _log_shortfall(w)
    if n <= 11:
        y = -np.log(np.maximum(0.459 * n - 2.273 - y, 1e-300))
        mean = np.polyval((-0.0006714, 0.025054, -0.39978, 0.5440), n)
        log_sd = np.polyval((-0.0020322, 0.062767, -0.77857, 1.3822), n)
    else:
        mean = np.polyval((0.0038915, -0.083751, -0.31082, -1.5861), math.log(n))
        log_sd = np.polyval((0.0030302, -0.082676, -0.4803), math.log(n))
    return (y - float(mean)) / math.exp(log_sd)


def shapiro_francia_deviate(w: Floats, n: int) -> Floats:
    """Royston's (1993) normalizing transformation."""
    u = math.log(n)
    v = math.log(u)
    mean, sd = -1.2725 + 1.0521 * (v - u), 1.0308 - 0.26758 * (v + 2 / u)
    return (_log_shortfall(w) - mean) / sd
