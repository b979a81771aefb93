"""The checks rank residuals, so that their tests hold for errors of any shape.

With heavy tails, the ranks of least-squares residuals are not those of the errors. One large error
tilts the fit, and the tilt looks like a pattern in the other rows. So the heavier the tails, the
nearer the residuals are taken to Huber's fit. Without this, the mean check's 5% level is about 9%
with 30 lognormal errors and skewed regressors; with it, about 6%.
"""

import numpy as np

from residnorm._base.arrays import Floats, lazy, median, quantiles_of_sorted
from residnorm._core.design.projection import Projection
from residnorm._diagnosis.scores import normal_scores

_QUARTILES, _NORMAL_QUARTILE_RANGE = np.array([0.25, 0.75]), 1.349
# The standard deviation over the one that the quartiles suggest, for no weight and for all of it.
_TAME_RATIO, _HEAVY_RATIO = 1.05, 1.35
_HUBER_STEPS = 4
# In median absolute deviations: 1.5 standard deviations of normal errors.
_HUBER_REACH = 2.2
# No tilt shows once the degrees of freedom are this many times the square of the rank.
_TILT_GONE = 200
# A leverage is high past this many times the mean, and by more than a trifle.
_USUAL_LEVERAGES, _TRIFLE = 2, 4e-4
# The standard deviation of the fit's own error at a leverage of one, in median absolute deviations.
_ERROR_OF_FIT = 2.5


class Ranking:
    """This ranks one fit's residuals. `standardized` holds the tested ones, at one variance."""

    def __init__(self, projection: Projection, residuals: Floats, standardized: Floats) -> None:
        self._projection, self._residuals, self._standardized = projection, residuals, standardized
        low, high = quantiles_of_sorted(np.sort(standardized), _QUARTILES)
        ratio = standardized.std() / max((high - low) / _NORMAL_QUARTILE_RANGE, 1e-300)
        #: From 0 for errors that look normal, to 1 for those whose variance lies in their tails.
        self._heaviness = float(np.interp(ratio, [_TAME_RATIO, _HEAVY_RATIO], [0, 1]))

    @property
    def _leverage(self) -> Floats:
        return self._projection.keep_tested(self._projection.leverage)

    @lazy
    def resistant(self) -> Floats:
        projection, plain = self._projection, self._standardized
        rank = projection.n_rows - projection.df_resid
        if projection.df_resid > _TILT_GONE * rank**2 or not self._heaviness:
            return plain
        residuals = self._residuals[None].copy()
        for _ in range(_HUBER_STEPS):
            tested = projection.keep_tested(residuals)[0]
            reach = _HUBER_REACH * _median_deviation(tested)
            clipped = np.clip(residuals - median(tested), -reach, reach)
            residuals -= clipped - projection.project(clipped)
        huber = projection.keep_tested(residuals)[0] / np.sqrt(1 - self._leverage)
        return np.asarray(plain + self._heaviness * (huber - plain))

    def scores(self) -> Floats:
        """The residuals of every row, as they would be with normal errors."""
        ranked, fit_error = self.resistant, None
        if self._heaviness:
            # A row of high leverage would owe an extreme rank to the fit's own error.
            ranked = ranked * (1 - self._leverage) ** (self._heaviness / 2)
            fit_error = self._leverage - _USUAL_LEVERAGES * self._leverage.mean()
            fit_error[fit_error < _TRIFLE] = 0
            np.sqrt(fit_error, out=fit_error)
            fit_error *= self._heaviness * _ERROR_OF_FIT * _median_deviation(ranked)
        tested = normal_scores(ranked, fit_error) * np.sqrt(1 - self._leverage)
        scores = np.zeros(self._projection.n_rows)
        scores[self._projection.tested] = tested
        return np.asarray(self._projection.project(scores[None])[0])


def _median_deviation(values: Floats) -> float:
    return median(np.abs(values - median(values)))
