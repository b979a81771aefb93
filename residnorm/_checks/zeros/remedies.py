"""Extra zeros call for a zero-inflated model."""

import numpy as np

from residnorm._checks.zeros.count import Pattern
from residnorm._core.families.discrete import Counts
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Estimator, Recipe


def for_zeros(diagnosis: Diagnosis) -> list[Remedy]:
    family, pattern = family_of_counts(diagnosis), diagnosis.findings["zeros"].pattern
    if family is None or family.is_inflated or pattern is not Pattern.EXTRA_ZEROS:
        return []
    if not has_log_link(diagnosis):
        return []
    inflated = Remedy("a zero-inflated model", Recipe(estimator=Estimator.ZERO_INFLATED))
    if "dispersion" not in diagnosis.causes:
        return [inflated]
    wider = Recipe(estimator=Estimator.ZERO_INFLATED_NEGATIVE_BINOMIAL)
    return [Remedy("a zero-inflated negative binomial model", wider), inflated]


def family_of_counts(diagnosis: Diagnosis) -> Counts | None:
    """The fit's own family, if it is one of counts."""
    regression = diagnosis.fit.generalized
    return regression.family if regression and isinstance(regression.family, Counts) else None


def has_log_link(diagnosis: Diagnosis) -> bool:
    """Whether it has the log link, the only one of statsmodels' own models of counts."""
    regression, probe = diagnosis.fit.generalized, np.array([0.5, 2.0])
    return regression is not None and np.allclose(regression.link.inverse(probe), np.exp(probe))
