"""This module finds how often the truth falls below and above each coefficient's interval.

Up to a few thousand rows, errors are drawn and the fit's intervals computed again. Beyond, the
estimate's variance is exact, and its standard error is taken as an independent scaled chi.
"""

import math

import numpy as np
import scipy

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.estimates.robust import basis_across
from residnorm._advice.impact.clustered import clustered_tails
from residnorm._advice.impact.process import Process
from residnorm._advice.impact.sandwich import Sandwich
from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, lazy, row_dots, slices
from residnorm._base.streams import Purpose, stream
from residnorm._core.nulls.gamma import skewed_tail
from residnorm._diagnosis.diagnosis import Diagnosis

# From here the large-sample forms agree with the simulation to within a point.
_MOST_ROWS_SIMULATED = 2_000
# A million values take some 30 ms, and 2,000 draws give a coverage to half a point.
_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 1_000_000, 2_000, 20_000
# The weights of many coefficients are made this many values at a time, to bound the memory.
_MOST_WEIGHTS = 3_000_000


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
    """This tries a fit's confidence intervals on errors from a process.

    `is_handled` says that the standard errors allow for any dependence in the process.
    """

    def __init__(self, diagnosis: Diagnosis, process: Process, is_handled: bool) -> None:
        plain = diagnosis.plain
        self._plain, self._process, self._is_handled = plain, process, is_handled
        self._inference, self._projection = plain.fit.inference, plain.projection
        self._sandwich = Sandwich(self._inference, self._projection, _jackknife(diagnosis))
        self._coefficients, self._estimates = diagnosis.coefficients, estimates_of(diagnosis)

    def tails(self, places: Ints, level: float) -> Floats:
        """A row of (below, above) for each of these estimable coefficients."""
        df, n = self._inference.df, self._plain.n_fit
        critical = critical_value(level, self._projection.df_resid if df is None else df)
        method = self._counted if n <= _MOST_ROWS_SIMULATED else self._in_large_samples
        tails = np.empty((len(places), 2))
        for some in slices(len(places), _MOST_WEIGHTS // n):
            weights = self._coefficients.weights(places[some])
            tails[some] = method(
                weights, critical * self._printed_over_computed(places[some], weights)
            )
        return tails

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
        errors, standard_errors = self._draws(weights, size)
        limits = critical * standard_errors
        if self._process.pool is not None:
            return np.column_stack([np.mean(errors > limits, 0), np.mean(errors < -limits, 0)])
        # The errors are exactly normal, so their count past a fixed limit is a control variate.
        sizes, fixed = np.abs(errors), limits.mean(axis=0)
        known = scipy.special.ndtr(-fixed / np.sqrt(self._process.cumulants(weights)[0]))
        tail = known + (np.mean(sizes > limits, axis=0) - np.mean(sizes > fixed, axis=0)) / 2
        return np.asarray(np.column_stack([tail, tail]).clip(0, 0.5))

    def _in_large_samples(self, weights: Floats, critical: Floats) -> Floats:
        variances, thirds = self._process.cumulants(weights)
        if self._inference.cov_type == "cluster" and self._is_handled:
            tail = clustered_tails(
                self._plain,
                self._process,
                self._sandwich,
                self._coefficients.basis,
                weights,
                critical,
            )
        else:
            estimates, df = self._estimated_variances(weights)
            tail = scipy.special.stdtr(df, -critical * np.sqrt(estimates / variances)).mean(axis=0)
        if self._process.pool is None:
            return np.column_stack([tail, tail])
        # With skewed errors, the standard error tends to be large when the estimate is.
        skewness = leaning = thirds / variances**1.5
        if self._inference.cov_type == "nonrobust":
            sigma = self._process.sigma
            shared = weights @ (sigma * sigma * sigma) / self._process.variances.sum()
            leaning = self._process.skewness * shared / np.sqrt(variances)
        limit = -scipy.special.ndtri(np.maximum(tail, 1e-300))
        tilt = np.clip(leaning * limit / 2, -0.5, 0.5)
        return np.column_stack(
            [
                skewed_tail(limit / (1 - tilt), skewness),
                skewed_tail(limit / (1 + tilt), -skewness),
            ]
        )

    def _estimated_variances(self, weights: Floats) -> tuple[Floats, Floats | float]:
        """Rows of values that the fit's estimates take, and degrees of freedom around each."""
        cov_type, process = self._inference.cov_type, self._process
        if cov_type.startswith("HC") and process.is_independent:
            shares = (
                process.variances * (1 - self._projection.leverage) * self._sandwich.row_factors
            )
            terms = weights * weights
            terms *= shares
            means = terms.sum(axis=1)
            return means[None], np.maximum(means**2 / (row_dots(terms, terms) + 1e-300), 1)
        size = _VALUES // self._plain.n_fit
        if cov_type == "nonrobust" or size < 5:
            own = self._sandwich.variances(weights, self._plain.residuals[None])
            return own, self._projection.df_resid
        return self._draws(weights, size)[1] ** 2, self._projection.df_resid
