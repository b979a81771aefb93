"""Each statistic's null distribution moves with n in a way that is roughly known.

A scaling maps a statistic to a form whose distribution barely depends on n. The tables
interpolate in that form, and hold it fixed, or move it to its known limit, past their last n.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.battery import dagostino, distance, moments
from residnorm._core.design.moments import sample_mean_and_variance

_Map = Callable[[Floats, Floats], Floats]


def _unchanged(values: Floats, n: Floats) -> Floats:
    return values


@dataclass(frozen=True)
class Scaling:
    """A scaling maps (values, n) to the steady form and back.

    `limit` gives that form's quantiles at normal scores, for an infinite sample.
    """

    to_steady: _Map = _unchanged
    from_steady: _Map = _unchanged
    limit: Callable[[Floats], Floats] | None = None


def _affine(
    centre: Callable[[Floats], Floats], spread: Callable[[Floats], Floats], *, normal: bool = False
) -> Scaling:
    return Scaling(
        lambda statistic, n: (statistic - centre(n)) / spread(n),
        lambda steady, n: centre(n) + steady * spread(n),
        np.asarray if normal else None,
    )


def chi_squared(df: int) -> Scaling:
    return Scaling(limit=lambda scores: scipy.special.chdtri(df, scipy.special.ndtr(-scores)))


def correlation(power: int) -> Scaling:
    """n (1 - r²) drifts like log log n (de Wet and Venter 1972); the statistic is r ** power."""
    share = power / 2
    return _affine(lambda n: 1 - share * np.log(np.log(n)) / n, lambda n: share / n)


STEADY = Scaling()
SKEWNESS = _affine(np.zeros_like, lambda n: np.sqrt(moments.skewness_variance(n)), normal=True)
DAGOSTINO_D = _affine(
    dagostino.null_mean, lambda n: dagostino.ASYMPTOTIC_SD / np.sqrt(n), normal=True
)
BONETT_SEIER = _affine(moments.bonett_seier_drift, np.ones_like)
LILLIEFORS = _affine(lambda n: -1 / (6 * n), lambda n: 1 / np.sqrt(n))
# Royston's (1982) 1 - W falls only like n ** -0.2 over its range.
ROYSTON = _affine(np.ones_like, lambda n: n**-0.2)
# Half the range is about the maximum, whose tail probability is of order 1/n.
RANGE = Scaling(
    lambda u, n: np.log(n) + scipy.special.log_ndtr(-u / 2),
    lambda steady, n: -2 * scipy.special.ndtri_exp(steady - np.log(n)),
)


def _steady_kurtosis(b2: Floats, n: Floats) -> Floats:
    # The power -2 removes the leading term of b2's skewness.
    mean, variance = sample_mean_and_variance(n)
    return np.asarray((1 - (mean / b2) ** 2) * mean / (2 * np.sqrt(variance)))


def _raw_kurtosis(steady: Floats, n: Floats) -> Floats:
    mean, variance = sample_mean_and_variance(n)
    return mean / np.sqrt(1 - 2 * steady * np.sqrt(variance) / mean)


KURTOSIS = Scaling(_steady_kurtosis, _raw_kurtosis, np.asarray)


def _pearson_df(n: Floats) -> Floats:
    # A little above classes - 3, since the parameters are not fitted to the counts.
    return distance.class_count(n) - 2.9


def _steady_pearson(x2: Floats, n: Floats) -> Floats:
    df = _pearson_df(n)
    return np.asarray((np.cbrt(x2 / df) - 1 + 2 / (9 * df)) * np.sqrt(4.5 * df))


def _raw_pearson(steady: Floats, n: Floats) -> Floats:
    df = _pearson_df(n)
    return np.asarray(df * (steady / np.sqrt(4.5 * df) + 1 - 2 / (9 * df)) ** 3)


PEARSON = Scaling(_steady_pearson, _raw_pearson)


def _steady_joint(log_p: Floats, n: Floats) -> Floats:
    """The log p-value of the joint test, with independent parts and the drift of one."""
    special = scipy.special
    z, drift = special.ndtri_exp(log_p - np.log(2)), moments.bonett_seier_drift(n)
    first, second = np.exp(log_p), special.ndtr(z + drift) + special.ndtr(z - drift)
    steady: Floats = np.log(first + second - first * second)
    return steady


def _raw_joint(steady: Floats, n: Floats) -> Floats:
    trials = -np.geomspace(600, 1e-3, 1000)
    rows = [
        np.interp(row, _steady_joint(trials, m), trials) for row, m in zip(steady, n, strict=True)
    ]
    return np.array(rows)


BRYS_BONETT_SEIER = Scaling(_steady_joint, _raw_joint)
