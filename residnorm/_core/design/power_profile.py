"""This is the likelihood of Box and Cox's power, with the mean and variance profiled out.

Suppose that (y^λ - 1) / λ follows a linear model with normal errors. Dividing it by g^(λ - 1),
where g is the geometric mean of y, makes the Jacobian one. The log-likelihood is then
-n/2 log RSS(λ), up to a constant. With u = y / g, the divided values are g times

    (u^λ - 1) / λ - (g^-λ - 1) / λ.

The first term is free of the units of y. The second is the same in every row, so a model with
an intercept removes it, and it is then never formed: it could swamp the first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats, row_dots
from residnorm._core.design.projection import Projection

#: Half of the 95% point of chi-squared with one degree of freedom.
DROP_95 = 3.841458820694124 / 2
# Simplest first.
_LADDER = (1, 0, 1 / 2, -1, 2, -1 / 2, 1 / 3, -2, 3, 1 / 4, -1 / 3, -1 / 4, 3 / 2, 2 / 3, 3 / 4)
# Residuals this small beside the values are a perfect fit, as far as the search can resolve.
_PERFECT = 1e-7


@dataclass(frozen=True)
class PowerEstimate:
    """This is the likeliest power, with its interval.

    An end of `interval` is infinite if the likelihood does not fall that far.
    """

    power: float
    interval: tuple[float, float]
    rounded: float


class PowerProfile:
    """This finds the likelihood of each power.

    For a positive `response` that varies. `projection` applies to whiten(transformed values).

    `whiten` is linear. If it drops the first rows, the likelihood is conditional on them.
    """

    def __init__(
        self, response: Floats, whiten: Callable[[Floats], Floats], projection: Projection
    ) -> None:
        self._whiten, self._projection = whiten, projection
        logs = np.log(response)
        self._log_mean = float(logs[len(logs) - projection.n_rows :].mean())
        self._logs = logs - self._log_mean
        self.has_intercept = spans(projection, whiten(np.ones(len(response))))

    def log_likelihood(self, power: float) -> float:
        """Up to a constant."""
        values = _box_cox_of_logs(self._logs, power)
        if not self.has_intercept:
            values = values - _box_cox_of_logs(np.array(-self._log_mean), power)
        whitened = self._whiten(values)[None]
        residuals = self._projection.project(whitened)
        squares = max(
            row_dots(residuals, residuals)[0], _PERFECT**2 * row_dots(whitened, whitened)[0]
        )
        return -self._projection.n_rows / 2 * math.log(squares)

    def estimate(self) -> PowerEstimate:
        reach = self.reach
        starts = reach * np.linspace(-1, 1, 9) ** 3
        best = int(np.argmax([self.log_likelihood(start) for start in starts]))
        found = scipy.optimize.minimize_scalar(
            lambda power: -self.log_likelihood(power),
            bounds=(starts[max(best - 1, 0)], starts[min(best + 1, len(starts) - 1)]),
            method="bounded",
            options={"xatol": 1e-9 * reach},
        )
        power, cutoff = float(found.x), -float(found.fun) - DROP_95

        def limit(end: float) -> float:
            if self.log_likelihood(end) >= cutoff:
                return math.copysign(math.inf, end)
            return float(
                scipy.optimize.brentq(
                    lambda trial: self.log_likelihood(trial) - cutoff, power, end, xtol=1e-10
                )
            )

        low, high = limit(-reach), limit(reach)
        return PowerEstimate(power, (low, high), _simplest(power, low, high))

    @property
    def reach(self) -> float:
        """The largest power searched: further for values close together, and short of overflow."""
        largest = np.abs(self._logs).max() + (0 if self.has_intercept else abs(self._log_mean))
        return float(min(max(5, 40 / np.ptp(self._logs)), 250 / largest))


def spans(projection: Projection, column: Floats) -> bool:
    """Whether the model fits this column exactly."""
    return bool(np.abs(projection.project(column[None])).max() <= 1e-7 * np.abs(column).max())


def _box_cox_of_logs(logs: Floats, power: float) -> Floats:
    return np.asarray(np.expm1(power * logs) / power) if abs(power) > 1e-100 else logs


def _simplest(power: float, low: float, high: float) -> float:
    """A rung of the ladder of powers, or else the estimate to as few decimals as stay inside."""
    candidates = (*_LADDER, *(round(power, decimals) for decimals in range(12)))
    return float(next((rung for rung in candidates if low <= rung <= high), power))
