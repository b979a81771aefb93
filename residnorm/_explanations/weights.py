"""A fit takes its weights as known. Those that came from its own rows or its response are not."""

import math

import numpy as np
import scipy

from residnorm._checks.changes import robust_errors
from residnorm._diagnosis.allowances import AddedTerms, Spread
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._fit.recipe import Recipe
from residnorm._fit.regressors import Factor, Variable

# Known weights leave groups' variances as nearly equal as this in one fit in 10,000.
_TOO_EQUAL = 1e-4


def explain(diagnosis: Diagnosis) -> Explanation | None:
    fit = diagnosis.fit
    if isinstance(fit.observations, QuantileObservations) and fit.observations.has_class_weights:
        note = (
            "The weights follow the response, as class weights do, so the checks are of the fit "
            "without them. They shift the fitted probabilities, and make the printed standard "
            "errors wrong."
        )
        advice = "To catch more of the rare class, lower the threshold on its probability instead."
        remedy = Remedy("the fit without its class weights", Recipe(unweighted=True), advice)
        return Explanation(notes=(note,), remedies=(remedy,), leads=True)
    if diagnosis.estimated_weights is None:
        return None
    note = (
        "The weights seem to be estimated from these rows. The verdict and the fit's standard "
        "errors take them as known, and so mislead. The shape check allows for that."
    )
    recipe = Recipe(unweighted=True, cov_type=robust_errors.for_least_squares(fit))
    remedies = (Remedy("robust standard errors in place of the weights", recipe),)
    return Explanation(
        notes=(note,), remedies=remedies if fit.inference.is_plain else (), leads=True
    )


def estimated_weights(model: Model) -> Spread | None:
    """Separate variances for the rows of each weight, if those weights came from these rows.

    Known weights leave the groups' variances differing by chance. Estimated ones leave them
    nearly equal, and the residuals light-tailed.
    """
    scale = model.fit.observations.row_scale
    if scale is None or not 2 < Variable("", scale).distinct <= len(scale) / 3:
        return None
    groups = Factor.of("weight", scale)
    df = groups.grouping.sums(1 - model.projection.leverage)
    squares, useful = groups.grouping.sums(model.residuals**2), df > 0.5
    if np.count_nonzero(useful) < 3 or not (squares[useful] > 0).all():
        return None
    df, squares = df[useful], squares[useful]
    bartlett = df.sum() * math.log(squares.sum() / df.sum()) - df @ np.log(squares / df)
    if scipy.special.chdtr(len(df) - 1, max(bartlett, 0)) > _TOO_EQUAL:
        return None
    return Spread(np.ones(model.n_fit), AddedTerms(np.empty((0, model.n_fit)), (groups,)))
