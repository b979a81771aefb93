"""This test holds forecast errors, or Pearson residuals, to the scale that was claimed for them.

The mean square of the errors over their claimed scale is referred to a chi-square whose degrees
of freedom follow from their kurtosis. Heavy tails make that liberal on the low
side: a sample that happens to lack its tail looks both too narrow and nearly normal. So that side
leans on a heavier prior, and gets less of the level. The constants were set by simulation.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._checks.dependence.lag_bias import at_lag
from residnorm._checks.dispersion.pearson import Pattern
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._diagnosis.finding import CLAIMED_SCALE, NOTHING_LEFT, RECENT_ERRORS, Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import sum_of_squares
from residnorm._fit.fit import Fit

# For each side: its share of the level; a prior for the squares' relative variance, which is 2 for
# normal errors, and its weight in rows; and the power by which an excess over 2 is enlarged.
_TOO_WIDE = 0.7, 2.0, 4, 0.25
_TOO_NARROW = 0.3, 8.0, 8, 0.5
# More would barely sharpen their variance, and shorter blocks are less nearly independent.
_MOST_BLOCKS = 30


def check(allowed: Model, findings: dict[str, Finding], alpha: float, ratio: float = 1) -> Finding:
    """The finding, with any flagged mean removed. `ratio` undoes a rescaling of the residuals."""
    model = allowed.with_terms_alone
    blocks = _blocks(model.fit, findings)
    allows_for = model.allowed.names + (() if blocks is None else (blocks[0],))
    if model.allowed.names and model.is_exhausted:
        return Finding(check="dispersion", reason=NOTHING_LEFT, allows_for=allows_for)

    squares, df = model.residuals**2, model.projection.df_resid
    ratio *= float(squares.sum()) / df * model.unit * model.unit
    deviations, inflation = squares / squares.mean() - 1, _inflation(model)
    pvalue = _pvalue(ratio, deviations, df / inflation, df, None if blocks is None else blocks[1])
    return Finding(
        check="dispersion",
        pvalue=pvalue,
        flagged=pvalue <= alpha,
        pattern=Pattern.OVERDISPERSED if ratio > 1 else Pattern.UNDERDISPERSED,
        term=CLAIMED_SCALE,
        effect=ratio,
        allows_for=allows_for,
    )


def _inflation(model: Model) -> float:
    """How many rows are worth one for a mean square, under first-order correlation in time."""
    time = model.fit.time
    if time is None or time.is_shared:
        return 1.0
    lagged, errors = at_lag(model.residuals, time, 1), model.residuals
    paired = sum_of_squares(errors[time.earlier(1) >= 0]) * sum_of_squares(lagged)
    squared = float(errors @ lagged) ** 2 / max(paired, 1e-300)
    return (1 + squared) / max(1 - squared, 1e-9)


def _pvalue(ratio: float, deviations: Floats, worth: float, df: int, blocks: Ints | None) -> float:
    """The ratio's p-value. The squares' `deviations` count as `worth` independent ones."""
    share, prior, weight, power = _TOO_WIDE if ratio > 1 else _TOO_NARROW
    variance = float(deviations.var(ddof=1))
    variance = (worth * variance * max(variance / 2, 1) ** power + weight * prior) / (
        worth + weight
    )
    variance *= df / worth
    if blocks is not None:
        sums = np.bincount(blocks, deviations)[np.bincount(blocks) > 0]
        variance = max(variance, len(sums) * float(sums.var(ddof=1)) / len(deviations))
    effective = 2 * df / variance
    tail = scipy.special.chdtrc if ratio > 1 else scipy.special.chdtr
    one_sided = max(float(tail(effective, effective * ratio)), SMALLEST_PVALUE)
    if blocks is not None:
        one_sided = float(scipy.special.stdtr(len(sums) - 1, scipy.special.ndtri(one_sided)))
    return min(max(one_sided / share, SMALLEST_PVALUE), 1.0)


def _blocks(fit: Fit, findings: dict[str, Finding]) -> tuple[str, Ints] | None:
    """The check that ties the errors' sizes together, if any, and nearly independent blocks."""
    dependence, variance = findings["dependence"], findings["variance"]
    if not dependence.flagged and not (variance.flagged and variance.term == RECENT_ERRORS):
        return None
    cause = "dependence" if dependence.flagged else "variance"
    is_one_series = fit.time is not None and fit.time.units is None and fit.time.is_shared
    if fit.clusters is not None and fit.clusters.size > 1 and not is_one_series:
        return cause, fit.clusters.codes
    assert fit.time is not None
    occasions, n = fit.time.occasions.codes, fit.time.occasions.size
    return cause, occasions * min(max(math.isqrt(n), 2), _MOST_BLOCKS) // n
