"""This module fits the errors' spread to some terms, and gives the null that repeats that fit."""

import math

import numpy as np

from residnorm._base.arrays import Floats, lazy
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection

# In mean absolute residuals. Normal errors hardly reach it, and an outlier counts no more.
LARGEST_RATIO = 5.0
_SMALLEST_STEP = 0.2
_WIDEST_LOG_RANGE = 7.0
_STEPS_NEAR_THE_TRUTH = 3
# Within these limits, what the first order leaves moves no statistic by a tenth of its standard
# deviation. The last is for Σh² / √n.
_LEAST_ROWS_TO_UNDO, _LARGEST_MEAN_LEVERAGE, _NEGLIGIBLE = 1000, 0.02, 0.1
_MEAN_SIZE = math.sqrt(2 / math.pi)


def log_step(fitted_ratios: Floats) -> Floats:
    """Turn a linear fit to |residual| / σ into the step for log σ, overwriting that fit."""
    np.maximum(fitted_ratios, _SMALLEST_STEP, out=fitted_ratios)
    return np.log(fitted_ratios, out=fitted_ratios)


def fit_log_spread(
    magnitudes: Floats,
    terms: Projection,
    steps: int,
    start: Floats | None = None,
    settled: float = 0.0,
) -> Floats:
    """Fit log σ, centred on zero, so that `terms` explain nothing of |residual| / σ.

    It ends early once a step moves no ratio by more than `settled`.
    """
    log_spread = start
    for _ in range(steps):
        ratios = magnitudes.copy() if log_spread is None else magnitudes * np.exp(-log_spread)
        ratios /= ratios.mean(axis=1, keepdims=True)
        np.minimum(ratios, LARGEST_RATIO, out=ratios)
        ratios -= terms.project(ratios)
        moved = log_step(ratios)
        is_settled = settled and np.ptp(moved) < 2 * settled
        log_spread = moved if log_spread is None else np.add(log_spread, moved, out=moved)
        log_spread -= terms.project(log_spread)
        log_spread -= log_spread.mean(axis=1, keepdims=True)
        np.clip(log_spread, -_WIDEST_LOG_RANGE, _WIDEST_LOG_RANGE, out=log_spread)
        if is_settled:
            break
    assert log_spread is not None
    return log_spread


class FittedVariances(ErrorModel):
    """These are the residuals of a weighted fit, each divided by its fitted standard deviation.

    Fitting the spread shortens the tails, so each draw is fitted too. With many rows for each
    parameter that is undone instead, and the null is then the projection's own.
    `terms` covers the tested rows, and includes a constant.
    """

    is_linear = False
    cost = 4

    def __init__(self, projection: Projection, terms: Projection) -> None:
        super().__init__(projection)
        self.terms = terms

    @lazy
    def _to_one_variance(self) -> Floats:
        return 1 / self.projection.residual_deviations()

    def residuals(self, observations: Floats) -> Floats:
        residuals = self.projection.project(observations)
        tested = self.projection.keep_tested(residuals)
        magnitudes = np.abs(tested) * self._to_one_variance
        scaled = tested * np.exp(-fit_log_spread(magnitudes, self.terms, _STEPS_NEAR_THE_TRUTH))
        if self._pull is not None:
            scaled = self._undone(scaled, self._pull)
        if self.projection.n == self.projection.n_rows:
            return scaled
        residuals[:, self.projection.tested] = scaled
        return residuals

    @lazy
    def _pull(self) -> Floats | None:
        """Each row's leverage on its own spread, or None if too large to undo to first order."""
        leverage, n = self.terms.leverage, self.projection.n
        is_small = n >= _LEAST_ROWS_TO_UNDO and leverage.mean() <= _LARGEST_MEAN_LEVERAGE
        return leverage if is_small and leverage @ leverage <= _NEGLIGIBLE * math.sqrt(n) else None

    def _undone(self, scaled: Floats, leverage: Floats) -> Floats:
        """Move the values so that they are normal again, to first order in the leverage h.

        A row's own score, ψ = |x| / E|x| - 1, shrinks it by a share h ψ. The other rows' scores
        scale it by a random factor, whose log has the variance h var(ψ).
        """
        unit = _MEAN_SIZE / np.abs(scaled).mean(axis=1, keepdims=True)
        size = np.minimum(np.abs(scaled) * unit, LARGEST_RATIO * _MEAN_SIZE)
        shift = size / _MEAN_SIZE - 1 + (math.pi / 2 - 1) / 2 * (1 - size * size)
        return np.asarray(scaled * (1 + leverage * shift))

    @property
    def follows_projection(self) -> bool:
        return self._pull is not None
