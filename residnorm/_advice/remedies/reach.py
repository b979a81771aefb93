"""This module alone decides whether a change can be made to a fit, and by which refitter.

Nothing is fitted to answer.
"""

from collections.abc import Mapping
from types import MappingProxyType

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import NoRefitError, Refit, Refitter, require

_NO_SUCH_CHANGE = "residnorm cannot make this change to this kind of fit"


def refit_for(
    diagnosis: Diagnosis, recipe: Recipe, failures: Mapping[Refitter, str] = MappingProxyType({})
) -> tuple[Refitter, Refit]:
    """The first refitter that can, and its refit. Raises NoRefitError if none can.

    `failures` says why some refitters cannot be trusted.
    """
    reasons = []
    for refitter in diagnosis.refitters:
        if isinstance(refitter, NoRefitError):
            reasons.append(str(refitter))
        elif recipe.changes_only(*refitter.changes):
            try:
                require(not failures.get(refitter), failures.get(refitter, ""))
                unchanged, refit = refitter.unchanged(), refitter.refit(recipe)
                require(not refit.how or refit.how != unchanged.how, "the fit has that already")
                return refitter, refit
            except NoRefitError as error:
                reasons.append(str(error))
    raise NoRefitError(reasons[-1] if reasons else _NO_SUCH_CHANGE)


def obstacle(diagnosis: Diagnosis, recipe: Recipe) -> str:
    """Why this change cannot be made, as a clause; empty if it can."""
    try:
        refit_for(diagnosis, recipe)
    except NoRefitError as error:
        return str(error)
    return ""
