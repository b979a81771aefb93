"""The shape check is the verdict on what the allowances for the flagged faults leave."""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.fitted_variances import FittedVariances
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._diagnosis.allowances import AddedTerms, Spread
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.variance.spread import spread_terms
from residnorm._fit.regressors import Factor, Variable
from residnorm._inputs.options import Settings
from residnorm._verdict.verdict import BatteryVerdict, Verdict

# Known weights leave groups' variances as nearly equal as this in one fit in 10,000.
_TOO_EQUAL = 1e-4


def tested_residuals(model: Model) -> tuple[Floats, ErrorModel]:
    """What the tests of shape see, and the null that repeats the fit of any spread."""
    own, spread = model.fit.observations.errors, model.allowed.variance
    if not model.allowed.names:
        return model.projection.keep_tested(model.residuals), own
    terms = None if spread is None else spread.terms
    if isinstance(own, SeparateVariances):
        groups = AddedTerms(np.empty((0, model.n_fit)), (Factor("group", own.grouping.codes),))
        terms = groups if terms is None else terms.plus(groups)
    dependence = model.allowed.dependence
    errors = (dependence and dependence.errors) or ErrorModel(model.projection)
    if terms is not None:
        errors = FittedVariances(model.projection, spread_terms(terms, model.tested_rows))
    return model.projection.keep_tested(errors.residuals(model.residuals[None]))[0], errors


def verdict_on(model: Model, settings: Settings) -> BatteryVerdict:
    residuals, errors = tested_residuals(model)
    return BatteryVerdict(residuals, model.noise, errors, settings)


def finding_of(verdict: Verdict, residuals: Floats, alpha: float, model: Model) -> Finding:
    """The effect is the skewness where the errors are skewed, and else the excess kurtosis."""
    if verdict.obstacle:
        return Finding(check="shape", reason=verdict.obstacle, allows_for=model.allowed.names)
    flagged = verdict.pvalue <= alpha
    shape, z = verdict.shape, Variable("", residuals).standardized()
    squares, skewed = z * z, "skewed" in shape
    shape = shape if flagged else ""
    return Finding(
        check="shape",
        pvalue=verdict.pvalue,
        is_bound=verdict.is_bound,
        flagged=flagged,
        term="skewness" if skewed else "kurtosis",
        effect=float(squares @ z / len(z) if skewed else squares @ squares / len(z) - 3),
        shape=shape,
        skew=("right-skewed" in shape) - ("left-skewed" in shape),
        tails=("heavy-tailed" in shape) - ("light-tailed" in shape),
        allows_for=model.allowed.names,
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
