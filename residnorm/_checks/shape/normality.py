"""The shape check is the verdict on what the allowances for the flagged faults leave."""

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import NOTHING_LEFT, Finding
from residnorm._diagnosis.model import Model
from residnorm._fit.regressors import Variable
from residnorm._verdict.verdict import BatteryVerdict, Verdict

# Of the sum of squares: just over half, since the two rows of a pair hold half each.
_DOMINANT_SHARE = 0.55


def finding_under(diagnosis: Diagnosis, model: Model) -> Finding:
    """The shape of the residuals that one of the diagnosis's models leaves."""
    settings, allowed = (
        diagnosis.settings,
        tuple(dict.fromkeys(model.allowed.names + model.widened)),
    )
    if reason := model.fit.why_unchecked("shape"):
        return Finding(check="shape", reason=reason)
    if not allowed:
        return finding_of(diagnosis.verdict, diagnosis.fitted.residuals, settings.alpha)
    if model.is_exhausted:
        return Finding(check="shape", reason=NOTHING_LEFT, allows_for=allowed)
    residuals, errors = diagnosis.residuals_under(model)
    verdict = BatteryVerdict(residuals, model.noise, errors, settings)
    return finding_of(verdict, residuals, settings.alpha, allowed)


def judged_model(diagnosis: Diagnosis) -> Model:
    """The diagnosis's model, unless its lags would hide a gross outlier among the first rows."""
    model, squares = diagnosis.model, diagnosis.plain.residuals**2
    is_dominant = squares.max() > _DOMINANT_SHARE * squares.sum()
    is_hidden = is_dominant and squares.argmax() not in np.arange(model.n_fit)[model.rows]
    return model.allowing(dependence=None) if is_hidden else model


def finding_of(
    verdict: Verdict, residuals: Floats, alpha: float, allowed: tuple[str, ...] = ()
) -> Finding:
    """The verdict as a finding. Its effect is the skewness if any, or else the excess kurtosis."""
    if verdict.obstacle:
        return Finding(check="shape", reason=verdict.obstacle, allows_for=allowed)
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
        allows_for=allowed,
    )
