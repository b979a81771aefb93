"""A generalized fit is refused if its estimates do not exist, or are not its model's own."""

import math
from typing import Any

import numpy as np

from residnorm._adapters.statsmodels import common
from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import counted
from residnorm._core.design.linear import Linear
from residnorm._core.families.discrete import Counts, Discrete, Proportions
from residnorm._core.families.regression import Regression

HOW_TO_CONVERGE = "Centre and scale the regressors, and call fit(method='bfgs', maxiter=2000)"
# In units of χ²: a fit that could still gain this much is not at its maximum.
_UNCONVERGED = 0.1
# In counts: how near its outcome the optimizer leaves a row whose estimate is infinite.
_FITTED_AS_CERTAIN = 1e-3
# The relative step of a numerical derivative.
_NUDGE = 1e-3


def refuse_restricted(fit: Any) -> None:
    if hasattr(fit, "results_constrained"):
        raise common.refusal(
            fit,
            "it is constrained, but keeps the design of the free model. Pass "
            "fit.results_constrained, which is the same fit on the constrained design",
        )


def confirm(fit: Any, regression: Regression, rows: Ints) -> None:
    """`rows` are the positions of the regression's rows among the model's own."""
    if (separated := _separated(regression)).mean() > 0.95:
        raise common.refusal(
            fit,
            "the regressors separate the outcomes perfectly, so the estimates are infinite. "
            "Leave out the regressor that does so, and refit",
        )
    if separated.any():
        labels = common.row_labels(fit.model, len(fit.model.endog))[np.unique(rows[separated])]
        raise common.refusal(
            fit,
            "it is separated: some estimates are infinite, so as to fit exactly "
            f"{counted(len(labels), 'row')}, such as {labels[:1].tolist()[0]!r}. Usually one level "
            "of a factor has only zeros, or only ones. Merge that level with another, or leave "
            "out its rows, and refit",
        )
    if not _possible_gain(fit, regression) < _UNCONVERGED:
        raise common.refusal(
            fit,
            "its estimates are not at the maximum of the likelihood, so it is unconverged or "
            f"penalized. {HOW_TO_CONVERGE}",
        )


def _possible_gain(fit: Any, regression: Regression) -> float:
    family, score = regression.family, regression.pearson
    if isinstance(family, Counts) and family.power != 2:
        # Here the likelihood's score is not the quasi-likelihood's.
        up, down = (_log_likelihood(regression, math.exp(step)) for step in (_NUDGE, -_NUDGE))
        score = (up - down) / (2 * _NUDGE) / regression.row_scale
    explained = score - regression.projection.project(score[None])[0]
    gain = float(explained @ explained)
    # The optimizer also complains when alpha or the odds only creep toward zero, which is harmless.
    complained = not (getattr(fit, "mle_retvals", None) or {}).get("converged", True)
    if complained and family.free - {"scale"} and gain < _UNCONVERGED:
        better = _log_likelihood(regression.refitted()) - _log_likelihood(regression)
        return 2 * float(better.sum())
    return gain


def _log_likelihood(regression: Regression, factor: float = 1.0) -> Floats:
    assert isinstance(regression.family, Discrete)
    return regression.family.log_likelihood(regression.response, factor * regression.mean)


def _separated(regression: Regression) -> Mask:
    """The rows fitted as certain, if some coefficient rests on them alone."""
    family, response = regression.family, regression.response
    certain: Mask = np.abs(response - regression.mean) * family.weights < _FITTED_AS_CERTAIN
    certain &= (response == 0) | ((response == 1) & isinstance(family, Proportions))
    certain &= isinstance(family, Discrete)
    if certain.all() or not certain.any():
        return certain
    exog = regression.columns.T
    ranks = [len(part) - Linear(part).df_resid for part in (exog[~certain], exog)]
    return certain & (ranks[0] < ranks[1])
