"""Sums over q give the moments of b2, and its normal deviate (Anscombe and Glynn 1983)."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from residnorm._base.arrays import Floats, row_dots
from residnorm._core.design.terms import TERMS, Sums


@dataclass(frozen=True, kw_only=True)
class B2Moments:
    """Moments of the kurtosis b2 of a design's residuals, under normal errors.

    Attributes
    ----------
    mean, variance : float
    sqrt_beta1 : float
        The skewness of b2; NaN if b2 cannot vary.
    beta2 : float or None
        The kurtosis of b2, if ``order=4`` was asked for.
    exact : bool
        False if small terms were left out of the variance and `sqrt_beta1` to save time.
    error_bound : float
        A bound on the relative error of `variance`; 0 when exact.
    """

    mean: float
    variance: float
    sqrt_beta1: float
    beta2: float | None = None
    exact: bool = True
    error_bound: float = 0.0


def moments_from_sums(sums: Sums, n: int, df_resid: int, omitted: float = 0.0) -> B2Moments:
    """`omitted` bounds what the sum of q_ij⁴ lacks."""
    # Central moments cancel about ten digits at n = 10⁶, so the arithmetic is rational.
    order = TERMS[len(sums) - 1].order
    k1, k2, k3, k4 = (
        sum(t.weight * Fraction(s) for t, s in zip(TERMS, sums, strict=False) if t.order == r)
        for r in (1, 2, 3, 4)
    )
    numerators = (
        k1,
        k2 + k1**2,
        k3 + 3 * k2 * k1 + k1**3,
        k4 + 4 * k3 * k1 + 3 * k2**2 + 6 * k2 * k1**2 + k1**4,
    )
    factors = [
        Fraction(n**r, math.prod(range(df_resid, df_resid + 4 * r, 2))) for r in (1, 2, 3, 4)
    ]
    m1, m2, m3, m4 = (factor * moment for factor, moment in zip(factors, numerators, strict=True))
    variance = m2 - m1**2
    cumulants = (
        m1,
        variance,
        m3 - 3 * m2 * m1 + 2 * m1**3,
        m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4 - 3 * variance**2,
    )
    return moments_from_cumulants(
        [float(value) for value in cumulants[:order]], 24 * omitted * float(factors[1])
    )


def moments_from_cumulants(cumulants: Sequence[float], variance_error: float = 0.0) -> B2Moments:
    """From the first three or four cumulants of b2."""
    mean, variance, third, *fourth = cumulants
    if variance < 1e-12:
        beta2 = math.nan if fourth else None
        return B2Moments(mean=mean, variance=0.0, sqrt_beta1=math.nan, beta2=beta2)
    return B2Moments(
        mean=mean,
        variance=variance,
        sqrt_beta1=third / variance**1.5,
        beta2=3 + fourth[0] / variance**2 if fourth else None,
        exact=variance_error == 0,
        error_bound=variance_error / variance,
    )


def simulated_moments(batches: Iterable[Floats]) -> B2Moments:
    """From batches of null residuals, one data set a row."""
    squares = (batch * batch for batch in batches)
    b2 = np.concatenate([s.shape[1] * row_dots(s, s) / s.sum(axis=1) ** 2 for s in squares])
    return B2Moments(
        mean=float(b2.mean()),
        variance=float(b2.var(ddof=1)),
        sqrt_beta1=float(np.mean((b2 - b2.mean()) ** 3) / b2.std() ** 3),
        exact=False,
        error_bound=math.nan,
    )


def sample_mean_and_variance(n: Floats) -> tuple[Floats, Floats]:
    """Equation (1), for plain samples."""
    return 3 * (n - 1) / (n + 1), 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))


@functools.lru_cache(maxsize=1024)
def sample_moments(n: int) -> B2Moments:
    """Equations (1) and (2), for a plain sample of at least four."""
    mean, variance = sample_mean_and_variance(np.array(float(n)))
    ratio = 6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3))
    sqrt_beta1 = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9)) * math.sqrt(ratio)
    return B2Moments(mean=float(mean), variance=float(variance), sqrt_beta1=sqrt_beta1)


def type_v_applies(moments: B2Moments) -> bool:
    """The type V curve needs b2 to vary, and to be skewed to the right."""
    return moments.sqrt_beta1 > 1e-8


def type_v_deviate(b2: Floats, moments: B2Moments) -> Floats:
    """Equations (3) to (5): -inf below the curve's lower end, NaN if it does not apply."""
    if not type_v_applies(moments):
        return np.full_like(b2, np.nan)
    skew = moments.sqrt_beta1
    a = 6 + 8 / skew * (2 / skew + math.sqrt(1 + 4 / skew**2))
    x = (b2 - moments.mean) / math.sqrt(moments.variance)
    with np.errstate(divide="ignore"):
        root = np.cbrt((1 - 2 / a) / np.maximum(1 + x * math.sqrt(2 / (a - 4)), 0))
    deviate: Floats = (1 - 2 / (9 * a) - root) / math.sqrt(2 / (9 * a))
    return deviate
