"""Which changes one line can make to a kind of fit, known without the fit itself.

The printed advice names only these. It builds no source, and is the same for a saved report.
"""

from residnorm._advice.remedies.recipe import GLM_ESTIMATORS, TERMS, Estimator, Recipe
from residnorm._diagnosis.finding import FITTED
from residnorm._fit import kinds
from residnorm._fit.fit import Fit

#: Beyond this, dummies are too slow for a line that is offered as a remedy.
MOST_DUMMIES = 300
LEAST_SQUARES = (kinds.SAMPLE, kinds.TABLE, kinds.REGRESSION)
PANEL_MODELS = {"PanelOLS", "PooledOLS", "RandomEffects", "FirstDifferenceOLS", "BetweenOLS"}
_IN_ANY_LIBRARY = (*TERMS, "response", "cov_type")


def is_within_reach(fit: Fit, recipe: Recipe) -> bool:
    if fit.kind not in LEAST_SQUARES:
        return True
    lineage, observations = set(fit.origin.lineage), fit.observations
    is_weighted = observations.row_scale is not None or observations.whiten is not None
    needs_fitted = any(weights.term == FITTED for weights in recipe.weights)
    if "pyfixest" in lineage:
        changes: tuple[str, ...] = ("weights", "unweighted", "cluster_effects")
        is_known = recipe.cov_type != "HAC" and not needs_fitted
        return is_known and recipe.changes_only(*_IN_ANY_LIBRARY, *changes)
    if "linearmodels" in lineage:
        if not PANEL_MODELS & lineage:
            return recipe.changes_only("response", "resolution") and not is_weighted
        # Differences and means are not the rows that weights or a selection would apply to.
        by_row = (
            "weights",
            "unweighted",
            *("dropped", "piles") * (observations.row_scale is None),
        )
        changes = ("max_lag", "resolution", *by_row * observations.is_recorded)
        return recipe.changes_only(*_IN_ANY_LIBRARY, *changes)

    # These lines have arrays for regressors, or no fit to take the fitted values from.
    if (recipe.lags and fit.origin.formula is None) or (needs_fitted and not lineage):
        return False
    if recipe.estimator is Estimator.SAME:
        return True
    if sum(factor.size for factor in fit.regressors.absorbed) > MOST_DUMMIES:
        return False
    if recipe.estimator is Estimator.AUTOREGRESSIVE and "GLSAR" in lineage:
        return True
    takes_weights = recipe.estimator in set(GLM_ESTIMATORS) - {Estimator.NEGATIVE_BINOMIAL}
    return observations.whiten is None and (takes_weights or not is_weighted)
