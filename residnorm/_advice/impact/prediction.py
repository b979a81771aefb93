"""This module finds how often a new value falls below and above its prediction interval.

The new value has the regressors and the weight of one of the fit's rows, and an error that is
independent of theirs. But where units have effects of their own, it is for a unit's next period.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._advice.impact.confidence import critical_value
from residnorm._advice.impact.estimation import SIMULATED_VALUES
from residnorm._advice.impact.fitted_errors import FittedErrors
from residnorm._base.arrays import Floats, Mask, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.model import Model
from residnorm._fit.timeline import Timeline
from residnorm._verdict.fitted import Fitted, studentized

# The share of the rows that count as having the least spread, and the most.
_END_SHARE = 0.2
# So many order statistics stand for all the rows' limits.
_POINTS = 200


def tails(
    plain: Model,
    process: FittedErrors,
    level: float,
    is_normal: bool,
    is_handled: bool,
    by_spread: bool,
) -> dict[str, Floats]:
    """`is_handled` says that the fit's standard error of a fitted value is right."""
    projection, variances = plain.projection, process.variances
    squares, leverage = float(row_dots(plain.residuals, plain.residuals)), projection.leverage
    # What the residuals lack of the errors' variance is in the fitted values.
    of_fitted = leverage * (variances if plain.fit.regressors.absorbed else variances.mean())
    df, time = _df_of_variance(process, projection.df_resid), plain.fit.time
    of_errors = variances + of_fitted
    if process.serial is not None and not plain.fit.has_linear_predictor:
        # One-step errors are those of prediction already, however they wander.
        of_errors, df = of_errors * (squares / variances.sum()), projection.df_resid
    elif process.serial is not None and time and time.units and plain.absorbs(time.units):
        of_errors, df = _in_the_next_period(plain, process, time), max(df, time.units.size)
    elif not process.is_independent and leverage.any():
        of_fitted *= max(variances.sum() - squares, 0) / of_fitted.sum()
        of_errors = variances + of_fitted
    variance = squares / projection.df_resid
    claimed = variance + (of_fitted if is_handled else variance * leverage)
    is_z = plain.fit.inference.df == math.inf
    critical = critical_value(level, math.inf if is_z else projection.df_resid)
    limits = critical * np.sqrt(claimed / of_errors)

    pool = None if is_normal else _left_out_errors(plain, process)
    sets = _row_sets(variances if by_spread else None)
    return {name: _beyond(_typical(limits[rows]), pool, df) for name, rows in sets.items()}


def _in_the_next_period(plain: Model, process: FittedErrors, time: Timeline) -> Floats:
    """The variance of each row's error of prediction, were it the next of its unit.

    A unit's effect takes up most of a persistent error, which is still there a period later. So
    the error is nearly that of predicting a unit's last row from the others.
    """
    assert time.units is not None
    means, own = Grouping(time.units.codes, plain.row_scale), process.own_variances
    loadings = means.loadings
    last = time.order[np.diff(means.codes[time.order], append=-1) != 0]
    last = last[loadings[last] ** 2 < 1 - 1e-9]
    errors = means.remove(_own_draws(process))[:, last] / (1 - loadings[last] ** 2)
    share = np.square(errors).mean(axis=0).sum() / own[last].sum()
    of_others = np.maximum(plain.projection.leverage - loadings**2, 0)
    return np.asarray((process.variances + (share - 1) * own) * (1 + of_others))


def left_out_tails(fitted: Fitted, level: float, sigma: Floats | None) -> dict[str, Floats]:
    """With no process for the errors, each row is held to the interval that the others give."""
    df = np.maximum(fitted.errors.variance_estimates(fitted.residuals)[1] - 1, 1)
    spread = None if sigma is None else fitted.projection.keep_tested(sigma)
    return counted_tails(studentized(fitted.residuals, fitted.errors), df, level, spread)


def counted_tails(
    errors: Floats, df: Floats | float, level: float, sigma: Floats | None
) -> dict[str, Floats]:
    """The shares of these standardized errors that lie beyond the limits of a t distribution."""
    distinct, which = np.unique(df, return_inverse=True)
    errors = errors / np.array([critical_value(level, one) for one in distinct])[which]
    return {
        name: np.array([np.mean(errors[rows] < -1), np.mean(errors[rows] > 1)])
        for name, rows in _row_sets(sigma).items()
    }


def _row_sets(spread: Floats | None) -> dict[str, Mask | slice]:
    if spread is None:
        return {"all": slice(None)}
    # A fitted spread is equal within a group only up to rounding error.
    spread = np.round(spread / spread.max(), 9)
    low, high = np.quantile(spread, [_END_SHARE, 1 - _END_SHARE])
    least, most = spread <= low, spread >= high
    if low == high:
        # Most rows have one spread, and belong to an end only if no other row does.
        least = spread < low if (spread < low).any() else least
        most = spread > high if (spread > high).any() else most
    return {"all": slice(None), "least spread": least, "most spread": most}


def _typical(values: Floats) -> Floats:
    """Evenly spaced order statistics, which stand for all the values in a mean."""
    if len(values) <= _POINTS:
        return values
    return np.sort(values)[((np.arange(_POINTS) + 0.5) * len(values) / _POINTS).astype(np.intp)]


def _beyond(limits: Floats, pool: Floats | None, df: float) -> Floats:
    if pool is None:
        return np.full(2, scipy.special.stdtr(df, -limits).mean())
    # Each limit is blurred by its own sampling error, which smooths the count.
    blur = np.exp(scipy.special.ndtri((np.arange(9) + 0.5) / 9) / math.sqrt(2 * df + 20))
    limits = np.outer(limits, blur).ravel()
    below, above = np.searchsorted(pool, -limits), len(pool) - np.searchsorted(pool, limits)
    return np.asarray(np.array([below.mean(), above.mean()]) / len(pool))


def _left_out_errors(plain: Model, process: FittedErrors) -> Floats:
    """Each row's error of prediction from the others, over their standard deviation; sorted.

    These are what a new row's would be, also in the far tails, where residuals fall short.
    """
    keep, df = plain.projection.keep_tested, plain.projection.df_resid
    scaled = plain.standardized / np.sqrt(keep(process.variances))
    squares = scaled * scaled
    total = float(row_dots(squares, keep(1 - plain.projection.leverage)))
    others = np.maximum(total - squares, 1e-12 * total) / max(df - 1, 1)
    return np.sort(scaled / np.sqrt(others))


def _df_of_variance(process: FittedErrors, df_resid: int) -> float:
    """Satterthwaite's degrees of freedom for the residual variance."""
    own = process.own_variances
    squares = float(row_dots(own, own))
    if process.serial is not None:
        # The product of two independent draws has a mean square of the squared covariances' sum.
        draws = _own_draws(process)[:_POINTS]
        products = (draws @ draws.T)[np.triu_indices(len(draws), 1)]
        squares = max(squares, float(np.mean(products**2)))
    for effect in process.effects:
        squares += np.square(effect.clusters.sums(effect.deviations**2)).sum()
    return max(float(process.variances.sum() ** 2 / squares * df_resid / len(own)), 2.0)


def _own_draws(process: FittedErrors) -> Floats:
    """Some draws of normal errors, without the clusters' effects."""
    size = max(SIMULATED_VALUES // len(process.sigma), 8)
    return replace(process, effects=(), pool=None).draw(stream(0, Purpose.IMPACT, 0), size)
