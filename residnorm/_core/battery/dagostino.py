"""This is D'Agostino's (1971) D and its Cornish-Fisher approximation, with misprints corrected."""

import math

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from residnorm._base.arrays import Floats
from residnorm._core.battery.batch import Batch

_LIMIT = 1 / (2 * math.sqrt(math.pi))
ASYMPTOTIC_SD = math.sqrt((12 * math.sqrt(3) - 27 + 2 * math.pi) / (24 * math.pi))

# D's exact skewness times sqrt(n) and excess kurtosis times n; both are smooth in 1/n.
_SIZES = np.array([50, 60, 70, 80, 100, 150, 200, 500])
_GAMMA_1 = (-7.931, -8.038, -8.112, -8.169, -8.252, -8.360, -8.418, -8.526)
_GAMMA_2 = (96.9, 99.7, 101.7, 103.2, 105.4, 108.5, 110.2, 113.7)
_LEAST_SLOPE = 0.1


def statistic(batch: Batch) -> Floats:
    n = batch.n
    return batch.mean_product(batch.z, (batch.ranks - (n - 1) / 2) / n)


def standardized(d: Floats, n: int) -> Floats:
    """Y of equation (2.6)."""
    return (d - _LIMIT) * math.sqrt(n) / ASYMPTOTIC_SD


def null_mean(n: Floats) -> Floats:
    mean: Floats = (n - 1) / (2 * np.sqrt(2 * np.pi * n) * scipy.special.poch((n - 1) / 2, 0.5))
    return mean


def deviate(d: Floats, n: int) -> Floats:
    """The normal deviate whose Cornish-Fisher quantile, equation (5.2), is d."""
    mean = float(null_mean(np.array(float(n))))
    linear = (1 / 12 + math.sqrt(3) / (2 * math.pi)) * (n - 2)
    mean_square = (1 / 4 + linear + (n - 2) * (n - 3) / (4 * math.pi)) / n**2
    g1 = np.polyval(np.polyfit(1 / _SIZES, _GAMMA_1, 2), 1 / n) / math.sqrt(n)
    g2 = np.polyval(np.polyfit(1 / _SIZES, _GAMMA_2, 2), 1 / n) / n
    expansion = Polynomial([-g1 / 6, 1 - g2 / 8 + 5 * g1**2 / 36, g1 / 6, g2 / 24 - g1**2 / 18])

    z = np.linspace(-40, 40, 8001)
    quantile = np.asarray(expansion(z))
    # The polynomial turns round in the upper tail: follow its tangent from just before.
    flat = np.flatnonzero(np.asarray(expansion.deriv()(z)) < _LEAST_SLOPE)
    if len(flat):
        quantile[flat[0] :] = quantile[flat[0]] + _LEAST_SLOPE * (z[flat[0] :] - z[flat[0]])
    return np.asarray(np.interp((d - mean) / math.sqrt(mean_square - mean**2), quantile, z))
