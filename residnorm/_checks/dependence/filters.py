"""Serial correlation is allowed for by a filter, which is chosen and estimated here."""

import math
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._checks.bases import PRICE_OF_A_COLUMN
from residnorm._checks.dependence.lag_bias import at_lag, canonical_order, null_correlations
from residnorm._diagnosis.allowances import Dependence
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.process import SerialProcess
from residnorm._diagnosis.scores import sum_of_squares
from residnorm._diagnosis.serial.autoregression import MOST_PERSISTENT, Autoregression
from residnorm._diagnosis.serial.exponential import fitted_exponential
from residnorm._fit.timeline import Timeline

#: Fewer pairs of rows tell nothing of a lag's correlation.
LEAST_PAIRS = 6
# Enough to imitate a moving average, which has no finite autoregression.
_MOST_LAGS_FITTED = 8
# Each lag costs the first rows of every unit. The first may cost most of them.
_LEAST_SHARE_KEPT, _LEAST_SHARE_WITH_ONE_LAG = 0.7, 0.3
# Differences at this many lags past the filter's own give the level of the variogram.
_FURTHER_LAGS = 8
# A later lag is kept if it is this many standard errors, and this much, from zero.
_LEAST_Z, _SLIGHT = 3.0, 0.03
# These rows fix the two parameters of an exponential correlation to about 1%.
_ENOUGH_ROWS = 20_000


def fitted_filter(model: Model, time: Timeline) -> SerialProcess | None:
    """An autoregression; or at uneven or shared times an exponential correlation, if no worse."""
    lagged = Autoregression(time, (1,), np.zeros(1)) if time.is_shared else _best_lags(model, time)
    is_even = time.clock is None and not time.is_shared
    # A count cannot be filtered: its model takes the lags as regressors.
    if lagged is None or is_even or model.fit.kind.has_family:
        return lagged
    rows = canonical_order(model, time)[:_ENOUGH_ROWS]
    has_unit_means = time.units is not None and model.absorbs(time.units)
    errors = model.residuals * _spread_of_innovations(model)
    exponential = replace(
        fitted_exponential(errors[rows], time.on(rows), has_unit_means), time=time
    )
    if time.is_shared:
        return exponential
    later = np.count_nonzero(np.isfinite(exponential.gaps))
    found = model.allowed.dependence or Dependence()
    fits = [
        model.allowing(dependence=replace(found, serial=each)) for each in (exponential, lagged)
    ]
    gain = later * math.log(mean_square(fits[0]) / mean_square(fits[1]))
    price = 2 * PRICE_OF_A_COLUMN * len(lagged.lags)
    return lagged if gain + exponential.log_determinant > price else exponential


def mean_square(model: Model) -> float:
    """The estimate of the errors' variance, by which models of unequal size can be compared."""
    return max(sum_of_squares(model.residuals), 1e-300) / max(model.projection.df_resid, 1)


def _spread_of_innovations(model: Model) -> Floats:
    """The innovations' spread, which weights each row's lags as it does the row."""
    spread = model.allowed.spread
    return np.ones(model.n_fit) if spread is None or spread.scales_errors else spread.sigma


def _best_lags(model: Model, time: Timeline) -> Autoregression | None:
    """The lags that predict the residuals best, among those that leave enough rows."""
    lags, rows = list[int](), np.ones(model.n_fit, np.bool_)
    seasonal = [(season, season + 1) for season in time.seasons]
    for lag in dict.fromkeys(
        [1, 2, *np.ravel(seasonal).tolist(), *range(3, _MOST_LAGS_FITTED + 1)]
    ):
        with_lag = rows & (time.earlier(lag) >= 0)
        share = _LEAST_SHARE_KEPT if lags else _LEAST_SHARE_WITH_ONE_LAG
        if with_lag.sum() >= max(share * len(rows), 8 * len(lags)):
            lags, rows = [*lags, lag], with_lag
    if not lags:
        return None
    sigma = _spread_of_innovations(model)
    errors = model.residuals * sigma

    def regression(chosen: tuple[int, ...], on: Mask | Ints) -> tuple[Floats, float]:
        exog = np.array([at_lag(errors, time, lag)[on] for lag in chosen]) / sigma[on]
        target = model.residuals[on]
        coefficients = np.linalg.lstsq(exog @ exog.T, exog @ target, rcond=None)[0]
        left = max(np.sum((target - coefficients @ exog) ** 2), 1e-300)
        return coefficients, len(target) * math.log(left) + 2 * PRICE_OF_A_COLUMN * len(chosen)

    runs = [tuple(range(1, k + 1)) for k in range(1, _MOST_LAGS_FITTED + 1)]
    options = [
        tuple(sorted({*run, *extra}))
        for run in runs
        for extra in [(), *seasonal, *[s[:1] for s in seasonal]]
    ]
    options = [option for option in options if set(option) <= set(lags)] or [(lags[0],)]
    best = min(options, key=lambda option: regression(option, rows)[1])
    has_effects = time.units is not None and model.absorbs(time.units) and not model.has_own_slopes
    while has_effects and (found := _from_differences(errors, sigma, time, best)) is not None:
        # The effects' bias also made the later lags seem useful.
        if len(best) == 1 or abs(found[-1]) > max(_LEAST_Z / math.sqrt(rows.sum()), _SLIGHT):
            return Autoregression(time, best, found)
        best = best[:-1]
    serial = Autoregression(time, best, np.zeros(len(best)))
    coefficients = regression(best, np.delete(np.arange(model.n_fit), serial.lost_rows))[0]
    coefficients[0] += _bias(model, time, best[0], float(coefficients.sum()))
    return replace(serial, coefficients=coefficients)


def _from_differences(
    errors: Floats, sigma: Floats, time: Timeline, lags: tuple[int, ...]
) -> Floats | None:
    """Coefficients that the units' effects cannot bias; None if the units are too short.

    In a short panel, regression on the lags finds half of the correlation or less, and what it
    leaves makes the first and last periods look more variable. But the mean square D(k) of the
    differences at lag k is free of the effects, and the Yule–Walker equations become
    D(k) = a + Σ φ_j D(|k − j|). Those at the lags, and the mean of the others, give φ and a.
    """
    squares, counts = [0.0], []
    for lag in range(1, max(lags) + _FURTHER_LAGS + 1):
        earlier = time.earlier(lag)
        if len(rows := np.flatnonzero(earlier >= 0)) < LEAST_PAIRS:
            break
        weights = 1 / (sigma[rows] * sigma[earlier[rows]])
        squares.append(np.average((errors[rows] - errors[earlier[rows]]) ** 2, weights=weights))
        counts.append(len(rows))
    if len(counts) <= max(lags):
        return None
    k, variogram = np.arange(1, len(squares)), np.array(squares) / max(squares)
    terms = np.column_stack([*(variogram[np.abs(k - lag)] for lag in lags), np.ones(len(k))])
    chosen = np.array([*(k == lag for lag in lags), counts / np.sum(counts)])
    found = np.linalg.lstsq(chosen @ terms, chosen @ variogram[1:], rcond=None)[0][:-1]
    # Shrink the largest root to within the unit circle.
    polynomial = np.zeros(max(lags) + 1)
    polynomial[0], polynomial[list(lags)] = 1, -found
    largest = max(np.abs(np.roots(polynomial)).max(), MOST_PERSISTENT)
    return np.asarray(found * (MOST_PERSISTENT / largest) ** np.array(lags))


def _bias(model: Model, time: Timeline, lag: int, persistence: float) -> float:
    """By how much fitting the mean, a trend or unit effects lowers the sum of the coefficients."""
    demeaned = time.units is not None and model.absorbs(time.units)
    lost = -float(null_correlations(model, time, [lag], demeaned).mean())
    bias = (lost * (1 + persistence) + 2 * persistence / model.n_fit) / max(1 - lost, 0.5)
    return min(bias, max(MOST_PERSISTENT - persistence, 0.0))
