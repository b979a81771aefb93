"""These tests compare the sample with the fitted normal distribution, or measure its range."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from residnorm._base.arrays import Floats
from residnorm._core.battery.batch import Batch, shared

# Past these modified statistics, the published curves give only a bound.
ANDERSON_DARLING_RANGE = 10.0
CRAMER_VON_MISES_RANGE = 1.1


@shared
def _nearer_tail(batch: Batch) -> Floats:
    return scipy.special.ndtr(batch.magnitudes * -batch.to_sample_sd)


@shared
def _departures(batch: Batch) -> Floats:
    """The fitted distribution function less the midpoints (i - 1/2) / n."""
    centred = np.copysign(0.5 - _nearer_tail(batch), batch.z)
    return np.asarray(centred - ((batch.ranks + 0.5) / batch.n - 0.5))


def anderson_darling(batch: Batch) -> Floats:
    n, tail = batch.n, _nearer_tail(batch)
    log_near = np.log(np.maximum(tail, 1e-300))
    if (far_out := tail < 1e-300).any():
        log_near[far_out] = scipy.special.log_ndtr(batch.magnitudes[far_out] * -batch.to_sample_sd)
    log_far = np.log(1 - tail)
    # log F + log(1 - F) has weight 1, and the log-odds a weight that is linear in the rank.
    log_odds = np.copysign(log_far - log_near, batch.z)
    ranked = batch.mean_product(log_odds, 2 * batch.ranks + 1.0 - n)
    statistic: Floats = -n - n * batch.mean(log_near + log_far) - ranked
    return statistic


def cramer_von_mises(batch: Batch) -> Floats:
    departures = _departures(batch)
    return batch.n * batch.mean_product(departures, departures) + 1 / (12 * batch.n)


def lilliefors(batch: Batch) -> Floats:
    largest: Floats = np.abs(_departures(batch)).max(axis=1)
    return largest + 0.5 / batch.n


def class_count(n: Floats | int) -> Floats:
    # The offset keeps exact powers, such as 32 ** 0.4 = 4, from rounding up.
    return np.asarray(np.ceil(2 * n**0.4 - 1e-9))


def pearson_chi2(batch: Batch) -> Floats:
    classes, size = int(class_count(batch.n)), len(batch.z)
    # The tolerance sends a value on a boundary up, whichever way it was rounded.
    cdf = scipy.special.ndtr((batch.z + batch.tolerance[:, None]) * batch.to_sample_sd)
    cell = np.minimum((cdf * classes).astype(np.intp), classes - 1)
    cell += classes * np.arange(size)[:, None]
    counts = np.bincount(cell.ravel(), minlength=size * classes).reshape(size, classes)
    statistic: Floats = (counts**2).sum(axis=1) * (classes / batch.n) - batch.n
    return statistic


def pearson_step(n: Floats) -> Floats:
    """The distance between neighbouring values of the statistic."""
    return 2 * class_count(n) / n


def studentized_range(batch: Batch) -> Floats:
    return (batch.z[:, -1] - batch.z[:, 0]) * batch.to_sample_sd


def _piecewise(x: Floats, ends: Sequence[float], pieces: Sequence[Sequence[float]]) -> Floats:
    """The polynomial of the first piece that ends above x; NaN past the last."""
    bounded = np.minimum(x, ends[-1])
    return np.select([x < end for end in ends], [Polynomial(c)(bounded) for c in pieces], np.nan)


def _stephens_pvalue(x: Floats, ends: Sequence[float], pieces: Sequence[Sequence[float]]) -> Floats:
    """D'Agostino and Stephens (1986): two curves for log(1 - p), then two for log p."""
    tail = np.exp(_piecewise(x, ends, pieces))
    return np.where(x < ends[1], 1 - tail, tail)


def anderson_darling_pvalue(a2: Floats, n: int) -> Floats:
    pieces = (
        (-13.436, 101.14, -223.73),
        (-8.318, 42.796, -59.938),
        (0.9177, -4.279, -1.38),
        (1.2937, -5.709, 0.0186),
    )
    modified = a2 * (1 + 0.75 / n + 2.25 / n**2)
    return _stephens_pvalue(modified, (0.2, 0.34, 0.6, ANDERSON_DARLING_RANGE), pieces)


def cramer_von_mises_pvalue(w2: Floats, n: int) -> Floats:
    pieces = (
        (-13.953, 775.5, -12542.61),
        (-5.903, 179.546, -1515.29),
        (0.886, -31.62, 10.897),
        (1.111, -34.242, 12.832),
    )
    modified = w2 * (1 + 0.5 / n)
    return _stephens_pvalue(modified, (0.0275, 0.051, 0.092, CRAMER_VON_MISES_RANGE), pieces)


def lilliefors_pvalue(d: Floats, n: int) -> Floats:
    """Dallal and Wilkinson (1986) up to 0.1; above, curves in Stephens's (1974) modified D."""
    size = min(n, 100)
    x = d * (n / size) ** 0.49 * math.sqrt(size + 2.78019)
    constant = -0.122119 + 0.974598 / math.sqrt(size) + 1.67997 / size
    small = np.exp(-7.01256 * x**2 + 2.99587 * x + constant)
    pieces = (
        (1,),
        (2.76773, -19.828315, 80.709644, -138.55152, 81.218052),
        (-4.901232, 40.662806, -97.490286, 94.029866, -32.355711),
        (6.198765, -19.558097, 23.186922, -12.234627, 2.423045),
    )
    modified = d * (math.sqrt(n) - 0.01 + 0.85 / math.sqrt(n))
    large = _piecewise(modified, (0.302, 0.5, 0.9, 1.31), pieces)
    return np.where(small > 0.1, np.clip(large, 0, 1), small)
