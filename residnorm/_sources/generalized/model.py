"""The checks see a generalized linear model that is really refitted for each allowance.

The mean and dependence are judged on Pearson residuals, which average zero whatever the
distribution. The variance and the shape are judged on quantile residuals.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats, lazy
from residnorm._core.design.linear import absorbing
from residnorm._core.design.projection import Projection
from residnorm._core.design.residuals import NOISE
from residnorm._core.families.family import Parameter
from residnorm._core.families.regression import Regression
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import Allowances
from residnorm._diagnosis.fitted_values import FittedValues
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import LEAST_OWN_SHARE
from residnorm._fit.fit import Fit
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._fit.regressors import Factor

# The model's variance leaves a score as skewed as its terms, and their own squares make it twice
# as skewed the other way, with short tails. This share of the squares keeps false alarms near 5%.
_OBSERVED_SHARE = 0.04
# In standard deviations. A rare event's Pearson residual would otherwise decide a test alone.
_LARGEST_SCORE = 5.0


class GeneralizedModel(Model):
    """This model may have a wider family than the user's: `widened` names the checks why."""

    regression: Regression

    def __init__(self, fit: Fit, regression: Regression, widened: tuple[str, ...] = ()) -> None:
        self.fit, self.allowed, self._plain, self.widened = fit, Allowances(), self, widened
        self.n_fit, self.unit, self.noise = len(regression.response), 1.0, NOISE
        self._adopt(regression)

    def _adopt(self, regression: Regression) -> None:
        self.regression, self.rows, self.projection = regression, slice(None), regression.projection
        self.residuals = self.projection.project(regression.pearson[None])[0]

    @property
    def _base(self) -> "GeneralizedModel":
        assert isinstance(self._plain, GeneralizedModel)
        return self._plain

    @property
    def observations(self) -> QuantileObservations:
        assert isinstance(self.fit.observations, QuantileObservations)
        return self.fit.observations

    def _refit(self) -> None:
        base, allowed = self._base, self.allowed
        regression = base.regression
        columns: list[Floats] = [np.empty((0, self.n_fit))]
        if allowed.spread is not None:
            family = regression.family
            free: frozenset[Parameter] = frozenset({"scale"})
            family = replace(family, spread=allowed.spread.sigma**2, free=free)
            regression = replace(regression, family=family)
        if allowed.terms is not None:
            columns.append(allowed.terms.columns)
        if allowed.serial is not None:
            # A count cannot be filtered, so its past residuals become regressors.
            earlier = np.array([allowed.serial.time.earlier(lag) for lag in allowed.serial.lags])
            occasions = allowed.serial.time.occasions.grouping
            past = np.arcsinh(occasions.to_rows(occasions.sums(base.residuals) / occasions.sizes))
            columns.append(np.where(earlier >= 0, past[earlier], 0))
        factors = [factor.codes for factor in self._absorbed]
        self._adopt(regression.refitted(np.vstack(columns), factors))

    def transform(self, columns: Floats) -> Floats:
        return columns * self.row_scale

    @lazy
    def row_scale(self) -> Floats:
        return np.asarray(self.regression.row_scale / self.regression.row_scale.max())

    def absorbing(self, factor: Factor) -> Projection:
        columns, factors = self.transform(self.regression.columns), self.regression.factors
        return absorbing(columns.T, [*factors, factor.codes], self.row_scale)

    @lazy
    def standardized(self) -> Floats:
        """The tested quantile residuals, or Pearson's if the fit assumes no distribution."""
        if self.observations.has_distribution:
            return self.observations.standardized(self.regression)
        return self.projection.keep_tested(self.residuals) / self.projection.residual_deviations()

    def residual_name(self, of_sizes: bool) -> str:
        return "quantile" if of_sizes and self.observations.has_distribution else "Pearson"

    def own_errors(self, of_sizes: bool) -> Callable[[np.random.Generator, int], Floats] | None:
        """What draws each row's Pearson residual from its own law, which follows its mean."""
        if of_sizes or not self.observations.has_distribution or self.allowed.spread is not None:
            return None
        fit = self.regression
        # Some links fall as the mean rises, and residuals are signed as the predictor is.
        scale = np.sign(fit.pearson @ (fit.response - fit.mean)) / np.sqrt(
            fit.family.variance(fit.mean)
        )
        return lambda rng, size: (fit.draw(rng, size) - fit.mean) * scale

    @lazy
    def scores(self) -> Floats:
        limit = _LARGEST_SCORE * float(self.residuals.std())
        return np.asarray(self.projection.project(self.residuals.clip(-limit, limit)[None])[0])

    @lazy
    def is_discrete(self) -> bool:
        return True

    def claimed_neg_log_p(self, basis: Floats, has_lead: bool) -> float | None:
        if not self.observations.has_distribution and "scale" in self.regression.family.free:
            return None
        df, is_known = self.projection.df_resid, not self.regression.family.free
        variance = 1.0 if is_known else scores.sum_of_squares(self.residuals) / df
        if self.observations.is_binary or self.observations.has_class_weights:
            # Fitting pushes probabilities outward, and so understates the variance that they claim.
            variance *= (self.n_fit / df) ** 0.8
        parts = basis * (
            self.residuals / np.sqrt(np.maximum(1 - self.projection.leverage, LEAST_OWN_SHARE))
        )
        spread = _OBSERVED_SHARE * (parts @ parts.T)
        spread += (1 - _OBSERVED_SHARE) * variance * np.eye(len(basis))
        components = scores.orthonormalizer(spread, np.diag(spread)) @ (basis @ self.residuals)
        return scores.neg_log_p_of(components, df, df, has_lead)

    @lazy
    def fitted(self) -> FittedValues:
        """The linear predictor. `regression.mean` is on the scale of the response."""
        if self.allowed.beyond_terms:
            return self.with_terms_alone.fitted
        values, weights = self.regression.predictor, self.regression.row_scale**2
        rank = self.n_fit - self.projection.df_resid - 1
        signal = weights @ (values - weights @ values / weights.sum()) ** 2
        step = max(1e-9 * float(np.abs(values).max()), 1e-300)
        return FittedValues(np.rint(values / step) * step, rank, signal / max(rank, 1))
