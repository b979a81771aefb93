"""A response of counts, proportions or positive values may suit a family other than the normal."""

from dataclasses import replace

import numpy as np

from residnorm._checks.changes.scales import is_transformed
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import RECENT_ERRORS
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit import kinds
from residnorm._fit.recipe import Estimator, Recipe

# Whole numbers are taken for counts if they stay under the first, and come within this share of
# their mean of zero. Prices and ages do not.
_LARGEST_COUNT, _NEAR_ZERO = 1000, 0.2
_LOG_LINK = "It models the log of the mean, and keeps the response's own scale."
_IF_COUNTS = f"If the response is a count. {_LOG_LINK}"


def families(diagnosis: Diagnosis) -> list[Remedy]:
    """The families whose range holds the response, if the errors look like theirs."""
    fit = diagnosis.fit
    y = fit.observations.response
    if not fit.observations.is_recorded or is_transformed(fit.origin.response_name) or y.min() < 0:
        return []
    # Under a new link, an offset that adds to the mean would multiply it.
    if np.any(fit.observations.offset):
        return []
    found = _for_proportions(diagnosis) or [
        replace(remedy, gloss=" for the log of the mean")
        for remedy in _for_growing_spread(diagnosis)
    ]
    # Robust errors stand in for a distribution, and a sample has no question but that.
    return [r for r in found if not (r.recipe.cov_type and fit.kind == kinds.SAMPLE)]


def _has_pile_at_zero(diagnosis: Diagnosis) -> bool:
    return any(pile.value == 0 for pile in diagnosis.piles)


def _for_proportions(diagnosis: Diagnosis) -> list[Remedy]:
    y = diagnosis.fit.observations.response
    if y.max() > 1 or not (y.max() > 0.5 or _has_pile_at_zero(diagnosis)):
        return []
    if np.isin(y, (0, 1)).all():
        is_sample = diagnosis.fit.kind == kinds.SAMPLE
        logistic = Remedy("logistic regression", Recipe(estimator=Estimator.FRACTIONAL))
        return [] if is_sample else [logistic]
    recipe = Recipe(estimator=Estimator.FRACTIONAL, cov_type="HC0")
    return [Remedy("a fractional logit", recipe, "If the response is a proportion.")]


def _for_growing_spread(diagnosis: Diagnosis) -> list[Remedy]:
    observations, spread = diagnosis.fit.observations, diagnosis.findings["variance"]
    y, found = observations.response, []
    spreads = spread.flagged and spread.term != RECENT_ERRORS
    is_skewed = diagnosis.findings["shape"].skew > 0
    if not (spreads or is_skewed or _has_pile_at_zero(diagnosis)):
        return []
    is_whole = y.max() < _LARGEST_COUNT and (y == y.round()).all()
    # Weights of least squares are relative, and a count model would take them for exposures.
    if is_whole and y.min() <= _NEAR_ZERO * y.mean() and observations.row_scale is None:
        wider = Recipe(estimator=Estimator.NEGATIVE_BINOMIAL)
        found.append(Remedy("a negative binomial model", wider, _IF_COUNTS))
        if np.var(diagnosis.plain.residuals * diagnosis.plain.unit) < 2 * y.mean():
            poisson = Recipe(estimator=Estimator.POISSON)
            found.insert(0, Remedy("a Poisson model", poisson, _IF_COUNTS))
    if y.min() > 0:
        return [*found, Remedy("a gamma model", Recipe(estimator=Estimator.GAMMA), _LOG_LINK)]
    recipe = Recipe(estimator=Estimator.POISSON, cov_type="HC0")
    return found or [Remedy("Poisson pseudo-likelihood", recipe, f"{_LOG_LINK} Zeros are allowed.")]
