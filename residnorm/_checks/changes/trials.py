"""Williams's weights suit a binomial fit whose trials are correlated within each row."""

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Recipe


def for_trials(diagnosis: Diagnosis, check: str) -> list[Remedy]:
    """Williams's weights, if this check found a correlation between the trials of a row."""
    correlation = diagnosis.findings[check].correlation
    if not correlation > 0:
        return []
    recipe = Recipe(trial_correlation=float(f"{correlation:.2g}"))
    note = "A row of m trials counts as m / (1 + (m - 1) × their correlation) (Williams 1982)."
    return [Remedy("Williams's weights for correlated trials", recipe, note)]
