"""For counts, proportions and positive values: a wider family, or errors that trust it less."""

from residnorm._advice.remedies.candidates import dependence
from residnorm._advice.remedies.candidates.variance import robust_errors
from residnorm._advice.remedies.recipe import Estimator, Recipe, Remedy
from residnorm._core.families.discrete import Counts
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern


def _is_count(diagnosis: Diagnosis) -> bool:
    regression = diagnosis.fit.generalized
    return regression is not None and isinstance(regression.family, Counts)


def for_dispersion(diagnosis: Diagnosis) -> list[Remedy]:
    found = []
    if _is_count(diagnosis):
        note = "It scales the standard errors, and keeps the estimates."
        found = [Remedy("quasi-likelihood", Recipe(estimator=Estimator.QUASI_POISSON), note)]
        has_counts = "shape" not in diagnosis.fit.unchecked
        if has_counts and diagnosis.findings["dispersion"].pattern is Pattern.OVERDISPERSED:
            wider = Recipe(estimator=Estimator.NEGATIVE_BINOMIAL)
            found.insert(0, Remedy("a negative binomial model", wider))
            found[:0] = for_zeros(diagnosis)[:1] if "zeros" in diagnosis.causes else []
    return found + robust_errors(diagnosis)


def for_zeros(diagnosis: Diagnosis) -> list[Remedy]:
    if not _is_count(diagnosis) or diagnosis.findings["zeros"].pattern is not Pattern.EXTRA_ZEROS:
        return []
    inflated = Remedy("a zero-inflated model", Recipe(estimator=Estimator.ZERO_INFLATED))
    if "dispersion" not in diagnosis.causes:
        return [inflated]
    wider = Recipe(estimator=Estimator.ZERO_INFLATED_NEGATIVE_BINOMIAL)
    return [Remedy("a zero-inflated negative binomial model", wider), inflated]


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    found = dependence.for_dependence(diagnosis)
    return [r for r in found if r.recipe.changes_only("cov_type", "max_lag", "season")]


def for_shape(diagnosis: Diagnosis) -> list[Remedy]:
    """The estimates rest on the mean alone."""
    return robust_errors(diagnosis)
