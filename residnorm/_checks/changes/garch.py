"""A GARCH model suits a series whose spread drifts, or whose tails are heavy."""

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import FITTED, Estimator, Recipe

# A shorter series seldom tells the parameters of its spread apart.
_LEAST_ROWS_FOR_GARCH = 100


def for_a_series(diagnosis: Diagnosis) -> list[Remedy]:
    """A GARCH model, if the spread drifts or the tails are heavy, which often means the same."""
    variance, shape = diagnosis.findings["variance"], diagnosis.findings["shape"]
    drifts = variance.term != FITTED if variance.flagged else shape.tails > 0
    if not drifts or diagnosis.plain.n_fit < _LEAST_ROWS_FOR_GARCH:
        return []
    return [garch(diagnosis, "It is fitted to this model's errors.")]


def garch(diagnosis: Diagnosis, note: str) -> Remedy:
    """The GARCH remedy. It has Student's errors if the tails stay heavy beside the spread."""
    keywords = (("dist", '"t"'),) if diagnosis.findings["shape"].tails > 0 else ()
    recipe = Recipe(estimator=Estimator.GARCH, keywords=keywords)
    return Remedy("a GARCH model", recipe, f"{note} Needs the arch package.")
