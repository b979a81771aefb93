"""This is Royston's (1982) W and its normalizing transformation, with misprints corrected."""

import math

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from residnorm._base.arrays import Floats
from residnorm._core.battery.correlation import (
    mirrored,
    normal_scores,
    squared_correlation,
    three_value_pvalue,
)

# Royston's approximations were fitted up to this size.
MOST_N = 2000

_EXACT_WEIGHTS = {
    3: (0.70710678,),
    4: (0.68715513, 0.16678678),
    5: (0.66464748, 0.24133738),
    6: (0.64310542, 0.28063454, 0.08751959),
}
# Table 2: lambda, log mean and log sd, as polynomials in log n - 3 and log n - 5.
_UP_TO_20 = (
    (0.118898, 0.133414, 0.327907),
    (-0.37542, -0.492145, -1.124332, -0.199422),
    (-3.15805, 0.729399, 3.01855, 1.558776),
)
_FROM_21 = (
    (0.480385, 0.318828, 0, -0.0241665, 0.00879701, 0.002989646),
    (-1.91487, -1.37888, -0.04183209, 0.1066339, -0.03513666, -0.01504614),
    (-3.73538, -1.015807, -0.331885, 0.1773538, -0.01638782, -0.03215018, 0.003852646),
)
# Table 3: the range of u_n, and the polynomials for u_3 below and above u_n = 1.4.
_SMALLEST_SIZES = {
    4: (
        (-3.8, 8.6),
        (-1.26233, 1.87969, 0.0649583, -0.0475604, -0.0139682),
        (-0.287696, 1.78953, -0.180114),
    ),
    5: (
        (-3.0, 5.8),
        (-2.28135, 2.26186, 0, 0, -0.00865763),
        (-1.63638, 5.60924, -3.63738, 1.08439),
    ),
    6: (
        (-1.0, 5.4),
        (-3.30623, 2.76287, -0.83484, 1.20857, -0.507590),
        (-5.991908, 21.04575, -24.58061, 13.78661, -2.835295),
    ),
}


def expected_order_statistics(n: int) -> Floats:
    """Means of the normal order statistics, by quadrature around each one's mode."""
    rank = np.arange(1, n // 2 + 1)[:, None]
    centre = normal_scores(n)[: n // 2, None]
    p = rank / (n + 1)
    spread = np.sqrt(2 * np.pi * p * (1 - p) / (n + 2)) * np.exp(centre**2 / 2)
    x = centre + spread * np.linspace(-10, 10, 81)
    log_ndtr = scipy.special.log_ndtr
    log_density = (rank - 1) * log_ndtr(x) + (n - rank) * log_ndtr(-x) - x**2 / 2
    return mirrored((scipy.special.softmax(log_density, axis=1) * x).sum(axis=1), n)


def weights(n: int) -> Floats:
    """Equations (2.1) and (2.2), up to a positive factor."""
    if n in _EXACT_WEIGHTS:
        return mirrored(-np.array(_EXACT_WEIGHTS[n]), n)
    k = n - 1 if n <= 20 else n
    g = (6 * k + 7) / (6 * k + 13) * math.sqrt(math.e / (k + 2) * ((k + 1) / (k + 2)) ** (k - 2))
    a = 2 * expected_order_statistics(n)
    a[-1] = math.sqrt(g / (1 - 2 * g) * np.sum(a[1:-1] ** 2))
    a[0] = -a[-1]
    return a


statistic = squared_correlation(weights)


def deviate(w: Floats, n: int) -> Floats:
    """Equation (4.1); for n < 7, the normal deviate of the p-value."""
    if n < 7:
        return -scipy.special.ndtri(three_value_pvalue(w if n == 3 else _as_three_values(w, n)))
    polynomials, origin = (_UP_TO_20, 3) if n <= 20 else (_FROM_21, 5)
    power, log_mean, log_sd = (float(Polynomial(c)(math.log(n) - origin)) for c in polynomials)
    return ((1 - w) ** power - math.exp(log_mean)) / math.exp(log_sd)


def _as_three_values(w: Floats, n: int) -> Floats:
    """The W for n = 3 that has the same p-value; NaN outside the fitted range."""
    (lowest, highest), lower, upper = _SMALLEST_SIZES[n]
    # For n = 5 the paper works with 0.5523, where the exact weight gives 0.5522.
    least_w = 0.5523 if n == 5 else _EXACT_WEIGHTS[n][0] ** 2 * n / (n - 1)
    u = scipy.special.logit((w - least_w) / (1 - least_w))
    u = np.where((u >= lowest) & (u <= highest), u, np.nan)
    above = np.exp(Polynomial(upper)(np.log(np.maximum(u, 1.4))))
    equivalent: Floats = (
        0.75 + scipy.special.expit(np.where(u < 1.4, Polynomial(lower)(u), above)) / 4
    )
    return equivalent
