"""A forecast's errors that wander look biased, so a bias must also stand against wandering.

The search estimates the lags beside the bias, which has by then taken their slowest wave. In a
short series that confirms nearly any bias. A likelihood ratio estimates them under each
hypothesis. Near a unit root it runs large, so it is scaled by its simulated mean (Bartlett 1937).
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._checks.dependence.lag_bias import canonical_order
from residnorm._checks.mean.terms import Pattern
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._diagnosis import scores
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.serial.exponential import ExponentialCorrelation

# In a longer series, the lags that the search estimates are as good as known.
_LONGEST_SERIES = 1000
# First-order correlations from 0 to 0.999, closer together where the likelihood changes fastest.
_CORRELATIONS = 1 - np.geomspace(1 - 1e-9, 0.001, 40)
# These give the ratio's mean to within 10%.
_DRAWS = 200


def against_wandering(model: Model, finding: Finding) -> Finding:
    """The finding on the mean, with the likelihood ratio's p-value if that is larger."""
    time = model.fit.time
    if time is None or time.is_shared or model.n_fit > _LONGEST_SERIES:
        return finding
    plain = model.allowing(dependence=None)
    order = canonical_order(plain, time)
    terms: Floats = np.ones((1, model.n_fit))
    if finding.pattern is not Pattern.INTERCEPT:
        terms = np.vstack([terms, scores.powers(plain.fitted.standardized(), 2)])
    terms, time = plain.transform(terms)[:, order], replace(time.on(order), clock=None)
    processes = [ExponentialCorrelation(time, -1 / math.log(rho), 1e-12) for rho in _CORRELATIONS]
    (ratio,), (best,), rank = _ratios(plain.residuals[None, order], terms, processes)
    # Errors that are not clearly correlated may have a bias that a parabola cannot show.
    if _CORRELATIONS[best] < 2 / math.sqrt(model.n_fit):
        return finding
    innovations = stream(0, Purpose.PROBES, 102).standard_normal((model.n_fit, _DRAWS)).T
    drawn = _ratios(processes[best].draw(innovations), terms, processes)[0]
    pvalue = scipy.special.chdtrc(rank, ratio * min(rank / drawn.mean(), 1))
    return replace(finding, pvalue=max(finding.pvalue, float(pvalue), SMALLEST_PVALUE))


def _ratios(
    errors: Floats, terms: Floats, processes: list[ExponentialCorrelation]
) -> tuple[Floats, Ints, int]:
    """For each series, twice the log-likelihood ratio, and its likeliest process with no terms."""
    rows, n = np.vstack([terms, errors]), errors.shape[1]
    without, with_terms = np.empty((2, len(processes), len(errors)))
    for place, process in enumerate(processes):
        whitened = process.whiten(rows)
        basis, series = scipy.linalg.orth(whitened[: len(terms)].T), whitened[len(terms) :]
        total, fitted = row_dots(series, series), np.square(series @ basis).sum(axis=1)
        squares = np.maximum([total, total - fitted], 1e-300)
        without[place], with_terms[place] = n * np.log(squares) + process.log_determinant
    return without.min(axis=0) - with_terms.min(axis=0), without.argmin(axis=0), basis.shape[1]
