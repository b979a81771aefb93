"""The residuals of a generalized linear model are normal scores under its distribution."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, lazy
from residnorm._core.design.residuals import NOISE, Residuals, flat_reason
from residnorm._core.families.discrete import Discrete, Proportions
from residnorm._core.families.quantile_errors import QuantileErrors, jump_positions
from residnorm._core.families.regression import Regression
from residnorm._fit.observations import Observations
from residnorm._inputs.values import not_testable

# Iteration leaves this much of a perfect fit, relative to the response.
_PERFECT = 1e-7


@dataclass(frozen=True, kw_only=True)
class QuantileObservations(Observations):
    """These observations keep their fit, whose last weighted least squares is their design."""

    regression: Regression
    #: False if only a mean and a variance are assumed. The residuals are then Pearson's.
    has_distribution: bool = True
    #: The scale of such a fit, if it did not estimate one. `regression` has Pearson's estimate.
    claimed_scale: float | None = None
    #: The response is 0 or 1, and its weights depend on nothing else.
    has_class_weights: bool = False
    seed: int = 0

    @lazy
    def is_binary(self) -> bool:
        family = self.regression.family
        return isinstance(family, Proportions) and bool((family.weights == 1).all())

    def over_claimed_scale(self, regression: Regression) -> float:
        """The scale of this fit or a refit, in units of the one that was claimed, if any."""
        scale = float(regression.family.scale)
        return 1.0 if self.claimed_scale is None else scale / self.claimed_scale

    @lazy
    def uniforms(self) -> Floats:
        # Rows that are otherwise alike are told apart by their labels.
        labels = self.labels
        is_whole = pd.api.types.is_integer_dtype(labels) and not labels.hasnans
        codes = labels if is_whole else pd.util.hash_pandas_object(labels.astype(object))
        return jump_positions(self.regression, self.seed, np.asarray(codes).astype(np.int64))

    def standardized(self, fit: Regression) -> Floats:
        """The tested quantile residuals of this fit or a refit, each with a variance of one."""
        keep, share = fit.projection.keep_tested, fit.projection.leverage
        residuals = fit.family.quantile_residuals(
            fit.response[None], fit.mean[None], self.uniforms
        )[0]
        if isinstance(fit.family, Discrete):
            # Fitting shrinks only the part of a count's residual that is not random.
            share = share / (1 + 0.3 / (fit.family.variance(fit.mean) * fit.family.weights**2))
        return keep(residuals) / np.sqrt(1 - keep(share))

    def residuals(self) -> Residuals:
        fit = self.regression
        if obstacle := self.projection.obstacle():
            raise not_testable(self.subject, obstacle)
        if (np.abs(fit.response - fit.mean) <= _PERFECT * np.abs(fit.mean)).all():
            raise not_testable(self.subject, flat_reason(self.projection))
        if self.has_distribution:
            values = QuantileErrors(fit).observed(self.uniforms)
        else:
            pearson = (fit.response - fit.mean) / np.sqrt(fit.family.variance(fit.mean))
            values = self.projection.keep_tested(pearson)
        one = np.ones(1)
        return Residuals(values[None], one, values.std() * one, NOISE * one, one == 0)
