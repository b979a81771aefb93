"""The residuals of a generalized model are the normal scores of its response, or Pearson's."""

from dataclasses import replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import InputError
from residnorm._core.design.residuals import Residuals
from residnorm._core.families.discrete import Discrete
from residnorm._fit.fit import Fit
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._inputs.options import Settings
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.kurtosis import KurtosisResult
from residnorm._verdict.untested import no_kurtosis


class QuantileFitted(Fitted):
    """These are the quantile residuals of a fit, or Pearson's if it assumes no distribution."""

    def __init__(self, observations: QuantileObservations, residuals: Residuals, why: str) -> None:
        """`why` is the reason that there is no shape to test, if there is none."""
        super().__init__(observations, residuals)
        self._observations, self._why = observations, why
        self.kind = "quantile " if observations.has_distribution else "Pearson "

    @lazy
    def kurtosis(self) -> KurtosisResult:
        return no_kurtosis(self._why) if self._why else super().kurtosis

    def outliers(self, alpha: float) -> tuple[Ints, Floats, Floats]:
        """A count is an outlier only if all of its jump is, and never by the luck of the draw."""
        rows, studentized, pvalue = super().outliers(alpha)
        fit = self._observations.regression
        if not self._observations.has_distribution:
            return rows[:0], studentized[:0], pvalue[:0]
        if not isinstance(fit.family, Discrete) or not len(rows):
            return rows, studentized, pvalue
        places = np.flatnonzero(self.projection.tested)[rows]
        inward = np.where(studentized > 0, 0.0, 1.0)
        least = fit.family.on(places).quantile_residuals(
            fit.response[places], fit.mean[places], inward.clip(1e-17, 1 - 1e-16)
        )
        least /= np.sqrt(1 - self.projection.leverage[places])
        pvalue = 2 * len(self.residuals) * scipy.special.ndtr(-least * np.sign(studentized))
        order = np.argsort(-np.abs(least))
        order = order[pvalue[order] <= alpha]
        return rows[order], least[order], pvalue[order]


def quantile_fitted(fit: Fit, settings: Settings) -> tuple[Fit, Residuals, QuantileFitted]:
    observations = fit.observations
    assert isinstance(observations, QuantileObservations)
    observations = replace(observations, seed=settings.seed)
    if settings.resolution is not None:
        if not isinstance(observations.regression.family, Discrete):
            raise InputError(
                f"resolution= cannot undo the rounding of a {observations.regression.family.name} "
                "response. Leave it out; if the rounding is coarse, add uniform noise one unit "
                "wide to the response, and refit."
            )
        note = "resolution= was not used: quantile residuals allow for whole numbers already."
        observations = replace(observations, notes=(*observations.notes, note))
    residuals = observations.residuals()
    fitted = QuantileFitted(observations, residuals, fit.why_unchecked("shape"))
    return replace(fit, observations=observations), residuals, fitted
