"""This module finds how often the truth falls below and above each coefficient's interval.

Errors are drawn from a process, and the fit's own intervals are computed again for each draw.
"""

import math

import numpy as np
import scipy

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.estimates.robust import basis_across
from residnorm._advice.impact.fitted_errors import FittedErrors
from residnorm._advice.impact.sandwich import Sandwich
from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, lazy, slices
from residnorm._base.streams import Purpose, stream
from residnorm._diagnosis.diagnosis import Diagnosis

# A million values take some 30 ms, and 2,000 draws give a coverage to half a point.
_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 1_000_000, 2_000, 20_000
# Past this many values a long simulation gets fewer draws, which still give it to two points.
_MOST_VALUES, _FEWEST_IF_LONG = 20_000_000, 500


def critical_value(level: float, df: float) -> float:
    tail = (1 - level) / 2
    return -float(scipy.special.ndtri(tail) if math.isinf(df) else scipy.special.stdtrit(df, tail))


def _jackknife(diagnosis: Diagnosis) -> Floats | None:
    """The basis whose leverages a jackknife of the clusters undoes, if the fit has one."""
    inference = diagnosis.fit.inference
    if not inference.is_jackknife:
        return None
    return basis_across(diagnosis.plain, diagnosis.coefficients, inference.clusters[0])[0]


class Confidence:
    """This tries a fit's confidence intervals on errors from a process."""

    def __init__(self, diagnosis: Diagnosis, process: FittedErrors) -> None:
        plain = diagnosis.plain
        self._plain, self._process = plain, process
        self._inference, self._projection = plain.fit.inference, plain.projection
        self._sandwich = Sandwich(self._inference, self._projection, _jackknife(diagnosis))
        self._coefficients, self._estimates = diagnosis.coefficients, estimates_of(diagnosis)

    def tails(self, places: Ints, level: float) -> Floats:
        """A row of (below, above) for each of these estimable coefficients."""
        df, weights = self._inference.df, self._coefficients.weights(places)
        critical = critical_value(level, self._projection.df_resid if df is None else df)
        return self._counted(weights, critical * self._printed_over_computed(places, weights))

    def _printed_over_computed(self, places: Ints, weights: Floats) -> Floats:
        """The library's own small-sample factor."""
        if (printed := self._inference.standard_errors) is None:
            return np.ones(len(places))
        residuals, units = self._estimates.recorded.residuals, self._estimates.weights.units
        computed = np.sqrt(self._sandwich.variances(weights, residuals[None])[0])
        printed = printed[places] / units[places]
        return np.asarray(
            np.divide(printed, computed, out=np.ones(len(places)), where=computed > 0)
        )

    @lazy
    def _is_exact(self) -> bool:
        process = self._process
        is_ideal = process.is_independent and process.pool is None and not np.ptp(process.sigma)
        return is_ideal and self._inference.cov_type == "nonrobust"

    def _draws(self, weights: Floats, size: int) -> tuple[Floats, Floats]:
        """The coefficients' errors and their standard errors, a row for each data set."""
        errors, variances = np.empty((2, size, len(weights)))
        for block, sets in enumerate(slices(size, CACHE_VALUES // self._plain.n_fit)):
            drawn = self._process.draw(stream(0, Purpose.IMPACT, 2, block), sets.stop - sets.start)
            errors[sets] = drawn @ weights.T
            variances[sets] = self._sandwich.variances(weights, self._projection.project(drawn))
        return errors, np.sqrt(variances)

    def _counted(self, weights: Floats, critical: Floats) -> Floats:
        if self._is_exact:
            tail = scipy.special.stdtr(self._projection.df_resid, -critical)
            return np.column_stack([tail, tail])
        size = min(max(_VALUES // self._plain.n_fit, _FEWEST_DRAWS), _MOST_DRAWS)
        size = min(size, max(_MOST_VALUES // self._plain.n_fit, _FEWEST_IF_LONG))
        errors, standard_errors = self._draws(weights, size)
        limits = critical * standard_errors
        if self._process.pool is not None:
            return np.column_stack([np.mean(errors > limits, 0), np.mean(errors < -limits, 0)])
        tail = np.mean(np.abs(errors) > limits, axis=0) / 2
        return np.column_stack([tail, tail])
