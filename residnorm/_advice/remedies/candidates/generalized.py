"""A generalized model can take a wider family, or standard errors that trust its own less."""

import numpy as np

from residnorm._advice.remedies.candidates import dependence, errors
from residnorm._advice.remedies.remedy import Remedy
from residnorm._core.families.discrete import Counts
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.generalized.diagnosis import likeliest_alpha
from residnorm._fit.recipe import Estimator, Recipe

_QUASI = Remedy(
    "quasi-likelihood",
    Recipe(estimator=Estimator.QUASI_POISSON),
    "It scales the standard errors, and keeps the estimates.",
)


def _counts(diagnosis: Diagnosis) -> Counts | None:
    """The fit's own family, if it is one of counts."""
    regression = diagnosis.fit.generalized
    return regression.family if regression and isinstance(regression.family, Counts) else None


def for_dispersion(diagnosis: Diagnosis) -> list[Remedy]:
    family, robust = _counts(diagnosis), errors.for_spread(diagnosis)
    if by_trials := _for_trials(diagnosis, "dispersion"):
        return by_trials + robust
    # Without a distribution the checks free the scale, though the user's fit holds it fixed.
    if family is None or (family.free & {"alpha", "scale"} and diagnosis.fit.has_distribution):
        return robust
    if np.any(family.alpha):
        note = f"A GLM holds alpha fixed, here at {family.alpha:g}; this model estimates it."
        return [Remedy("estimating alpha", _wider(diagnosis), note), *robust]
    is_over = diagnosis.findings["dispersion"].pattern is Pattern.OVERDISPERSED
    if not is_over or "shape" in diagnosis.fit.unchecked:
        return [_QUASI, *robust]
    inflated = for_zeros(diagnosis)[:1] if "zeros" in diagnosis.causes else []
    if not _has_positive_alpha(diagnosis):
        return [*inflated, _QUASI, *robust]
    return [*inflated, Remedy("a negative binomial model", _wider(diagnosis)), _QUASI, *robust]


def _has_log_link(diagnosis: Diagnosis) -> bool:
    """statsmodels' own models of counts have no other."""
    regression, probe = diagnosis.fit.generalized, np.array([0.5, 2.0])
    return regression is not None and np.allclose(regression.link.inverse(probe), np.exp(probe))


def _wider(diagnosis: Diagnosis) -> Recipe:
    """A negative binomial model with the fit's link, whose alpha comes from the data."""
    if _has_log_link(diagnosis):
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


def for_variance(diagnosis: Diagnosis) -> list[Remedy]:
    return _for_trials(diagnosis, "variance") + errors.for_spread(diagnosis)


def _for_trials(diagnosis: Diagnosis, check: str) -> list[Remedy]:
    """Correlated trials give a proportion an extra variance that grows with their number."""
    correlation = diagnosis.findings[check].correlation
    if not correlation > 0:
        return []
    recipe = Recipe(trial_correlation=float(f"{correlation:.2g}"))
    note = "A row of m trials counts as m / (1 + (m - 1) × their correlation) (Williams 1982)."
    return [Remedy("Williams's weights for correlated trials", recipe, note)]


def for_zeros(diagnosis: Diagnosis) -> list[Remedy]:
    family, pattern = _counts(diagnosis), diagnosis.findings["zeros"].pattern
    if family is None or family.is_inflated or pattern is not Pattern.EXTRA_ZEROS:
        return []
    if not _has_log_link(diagnosis):
        return []
    inflated = Remedy("a zero-inflated model", Recipe(estimator=Estimator.ZERO_INFLATED))
    if "dispersion" not in diagnosis.causes:
        return [inflated]
    wider = Recipe(estimator=Estimator.ZERO_INFLATED_NEGATIVE_BINOMIAL)
    return [Remedy("a zero-inflated negative binomial model", wider), inflated]


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    found = dependence.for_dependence(diagnosis)
    return [r for r in found if r.recipe.changes_only("cov_type", "max_lag", "season")]
