"""A forecast's errors that wander look biased, so a bias must also stand against wandering.

The search estimates the lags beside the bias, which has by then taken their slowest wave. In a
short series that confirms nearly any bias. A likelihood ratio estimates them under each
hypothesis. Near a unit root it runs large, so it is scaled by its simulated mean (Bartlett 1937).
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Mask, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._diagnosis import scores
from residnorm._diagnosis.dependence.lag_bias import canonical_order
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._diagnosis.model import Model

# In a longer series, the lags that the search estimates are as good as known.
_LONGEST_SERIES = 1000
# First-order correlations from 0 to 0.999, closer together where the likelihood changes fastest.
_CORRELATIONS = 1 - np.geomspace(1, 0.001, 40)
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
    terms, is_first = plain.transform(terms)[:, order], time.earlier(1)[order] < 0
    (ratio,), (correlation,), rank = _ratios(plain.residuals[None, order], terms, is_first)
    # Errors that are not clearly correlated may have a bias that a parabola cannot show.
    if correlation < 2 / math.sqrt(model.n_fit):
        return finding
    drawn = _ratios(_draws(correlation, is_first), terms, is_first)[0]
    pvalue = scipy.special.chdtrc(rank, ratio * min(rank / drawn.mean(), 1))
    return replace(finding, pvalue=max(finding.pvalue, float(pvalue), SMALLEST_PVALUE))


def _ratios(errors: Floats, terms: Floats, is_first: Mask) -> tuple[Floats, Floats, int]:
    """For each series, twice the log-likelihood ratio, and its correlation without the terms."""
    rows, n = np.vstack([terms, errors]), errors.shape[1]
    without, with_terms = np.empty((2, len(_CORRELATIONS), len(errors)))
    for place, correlation in enumerate(_CORRELATIONS):
        start = math.sqrt(1 - correlation**2)
        filtered = np.where(is_first, start * rows, rows - correlation * np.roll(rows, 1, axis=1))
        basis, series = scipy.linalg.orth(filtered[: len(terms)].T), filtered[len(terms) :]
        total, fitted = row_dots(series, series), np.square(series @ basis).sum(axis=1)
        squares = np.maximum([total, total - fitted], 1e-300)
        deviances = n * np.log(squares) - 2 * np.count_nonzero(is_first) * math.log(start)
        without[place], with_terms[place] = deviances
    ratios = without.min(axis=0) - with_terms.min(axis=0)
    return ratios, _CORRELATIONS[without.argmin(axis=0)], basis.shape[1]


def _draws(correlation: float, is_first: Mask) -> Floats:
    """Stationary first-order autoregressions, which start again at each first row."""
    draws = stream(0, Purpose.PROBES, 102).standard_normal((len(is_first), _DRAWS))
    for row, starts in enumerate(is_first):
        if starts:
            draws[row] /= math.sqrt(1 - correlation**2)
        else:
            draws[row] += correlation * draws[row - 1]
    return draws.T
