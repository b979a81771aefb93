"""A wrong dispersion calls for a wider family, a new scale, or robust standard errors."""

from dataclasses import replace

import numpy as np

from residnorm._checks.changes import robust_errors
from residnorm._checks.changes.forecasts import forecast_errors, rescaled, tell_too_little
from residnorm._checks.changes.trials import for_trials
from residnorm._checks.dispersion.pearson import Pattern
from residnorm._checks.zeros.remedies import family_of_counts, for_zeros, has_log_link
from residnorm._core.families.discrete import Counts
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit import kinds
from residnorm._fit.recipe import Estimator, Recipe

_QUASI = Remedy(
    "quasi-likelihood",
    Recipe(estimator=Estimator.QUASI_POISSON),
    "It scales the standard errors, and keeps the estimates.",
)


def for_dispersion(diagnosis: Diagnosis) -> list[Remedy]:
    family, robust = family_of_counts(diagnosis), robust_errors.for_spread(diagnosis)
    if by_trials := for_trials(diagnosis, "dispersion"):
        return by_trials + robust
    # Without a distribution the checks free the scale, though the user's fit holds it fixed.
    if family is None or (family.free & {"alpha", "scale"} and diagnosis.fit.has_distribution):
        return robust
    if np.any(family.alpha):
        note = f"A GLM holds alpha fixed, here at {family.alpha:g}; this model estimates it."
        return [Remedy("estimating alpha", _wider(diagnosis), note), *robust]
    is_over = diagnosis.findings["dispersion"].pattern is Pattern.OVERDISPERSED
    if not is_over or diagnosis.fit.why_unchecked("shape"):
        return [_QUASI, *robust]
    inflated = for_zeros(diagnosis)[:1] if "zeros" in diagnosis.causes else []
    if not _has_positive_alpha(diagnosis):
        return [*inflated, _QUASI, *robust]
    return [*inflated, Remedy("a negative binomial model", _wider(diagnosis)), _QUASI, *robust]


def _wider(diagnosis: Diagnosis) -> Recipe:
    """A negative binomial model with the fit's link, whose alpha comes from the data."""
    if has_log_link(diagnosis):
        return Recipe(estimator=Estimator.NEGATIVE_BINOMIAL)
    assert diagnosis.fit.generalized is not None
    return Recipe(alpha=float(f"{likeliest_alpha(diagnosis.fit.generalized):.3g}"))


def _has_positive_alpha(diagnosis: Diagnosis) -> bool:
    """Whether the likelihood rises as alpha leaves zero. Otherwise its estimate is the Poisson."""
    regression = diagnosis.fit.generalized
    assert regression is not None
    exposures = regression.family.weights
    counts, means = regression.response * exposures, regression.mean * exposures
    return bool(np.sum((counts - means) ** 2 - counts) > 0)


def likeliest_alpha(regression: Regression) -> float:
    """The alpha of a negative binomial model with the same terms and link."""
    assert isinstance(regression.family, Counts)
    plain = replace(regression.family, scale=1.0, free=frozenset())
    family = regression.under(plain.freeing("alpha", regression.response, regression.mean)).family
    assert isinstance(family, Counts)
    return float(family.alpha)


def for_forecasts(diagnosis: Diagnosis) -> list[Remedy]:
    if tell_too_little(diagnosis) or "mean" in diagnosis.causes:
        return []
    errors, _, scale = forecast_errors(diagnosis)
    return [rescaled(diagnosis, errors / scale)]


REMEDIES = {kinds.GENERALIZED: for_dispersion, kinds.FORECAST: for_forecasts}
