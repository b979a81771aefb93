"""The errors of a forecast path, many steps ahead from one origin, are nearly one observation.

Each step's error holds all the shocks before it: e(h) = Σ ψ(j) ε(h − j). The claimed variance
grows by ψ(h)² at each step, so a scale that keeps growing also tells how the errors are correlated.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats
from residnorm._fit import kinds
from residnorm._fit.fit import ANY_CHECK, Fit
from residnorm._fit.timeline import Timeline

REASON = "the errors are one forecast path"
# The first steps are enough to tell a path, and their correlation matrix is cheap to factor.
_MOST_STEPS = 400
# The rank correlation with the horizon of a scale that grows, but is simulated or seasonal.
_GROWS = 0.8
# The share of the variance that is left independent, since the scale gives ψ only roughly.
_SLACK = 0.1
# A path whose mean is worth more observations than this can be checked as a series.
_FEW_OBSERVATIONS = 10
# In deviance. A real path can look like a bias plus independent noise, as the airline passengers'
# do, so only about 40 independent errors or more can outweigh a scale that grows.
_DECISIVE = 25.0


def recognized(fit: Fit, time: Timeline | None) -> Fit:
    """The forecast as a path, with nothing to check, if its scale and its errors say so."""
    assert fit.claimed_scale is not None
    assert fit.predictions is not None
    # An estimator's rows are in no order of their own.
    if time is None and fit.origin.results is not None:
        return fit
    if time is not None and (time.units is not None or time.is_shared):
        return fit
    order = (np.arange(len(fit.claimed_scale)) if time is None else time.order)[:_MOST_STEPS]
    scale, errors = fit.claimed_scale[order], fit.observations.whitened()
    # A forecast that was made for the log has a scale that follows its season.
    if np.ptp(scale) and (fit.predictions > 0).all():
        relative = scale / fit.predictions[order]
        scale = relative if (np.diff(relative) > 0).all() and scale[-1] > scale[0] else scale
    if not _keeps_growing(scale):
        return fit
    correlation = _implied_correlation(scale)
    worth = len(order) ** 2 / correlation.sum()
    if worth > min(_FEW_OBSERVATIONS, len(order) / 2):
        return fit
    apart, together = (_deviance(errors[order], c) for c in (np.eye(len(order)), correlation))
    if together - apart > _DECISIVE:
        return fit
    unchecked = {ANY_CHECK: REASON}
    return replace(fit, kind=kinds.PATH, unchecked=unchecked).noting((_note(errors, worth),))


def _keeps_growing(scale: Floats) -> bool:
    if len(scale) < 3 or not scale[-1] > scale[0]:
        return False
    ranks = pd.Series(scale).rank().to_numpy()
    return bool((np.diff(scale) >= 0).all() or np.corrcoef(ranks, np.sort(ranks))[0, 1] > _GROWS)


def _implied_correlation(scale: Floats) -> Floats:
    variance = np.maximum.accumulate(scale / scale.max()) ** 2
    weights = np.tril(scipy.linalg.toeplitz(np.sqrt(np.diff(variance, prepend=0))))
    weights /= np.sqrt(np.maximum(variance, 1e-300))[:, None]
    return np.asarray((1 - _SLACK) * weights @ weights.T + _SLACK * np.eye(len(scale)))


def _deviance(errors: Floats, correlation: Floats) -> float:
    """Twice the negative normal log-likelihood, at the likeliest bias and scale."""
    root = np.linalg.cholesky(correlation)
    columns = np.column_stack([errors / np.abs(errors).max(initial=1e-300), np.ones(len(errors))])
    z, constant = scipy.linalg.solve_triangular(root, columns, lower=True, check_finite=False).T
    left = max(z @ z - (z @ constant) ** 2 / (constant @ constant), 1e-300)
    return float(len(z) * math.log(left) + 2 * np.log(np.diagonal(root)).sum())


def _note(errors: Floats, worth: float) -> str:
    count = "one observation" if worth < 2 else f"{worth:.0f} observations"
    return (
        "The scale grows as in a forecast of many steps from one origin. Such errors share their "
        f"shocks, so these {len(errors):,} are worth about {count}: too little to judge a bias, "
        f"the scale or the shape. The largest is {np.abs(errors).max():.2g} times its scale. Pass "
        "one-step errors from many origins instead, or the fitted model."
    )
