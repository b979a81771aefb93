"""This reads OLS, WLS, GLS and the Gaussian GLM, which are exact; and GLSAR, which is not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from residnorm._adapters.statsmodels import common, context
from residnorm._base.arrays import Floats
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations


def ordinary(fit: Any) -> Fit:
    unweighted = _weighted_by(fit, 1.0, fit.wresid)
    if (np.asarray(fit.model.weights) == 1).all():
        return unweighted
    note = "OLS ignores weights, so the unweighted fit was tested. To use them, fit by WLS."
    return unweighted.noting((note,))


def weighted(fit: Any) -> Fit:
    return _weighted_by(fit, fit.model.weights, fit.wresid)


def generalized(fit: Any) -> Fit:
    sigma = fit.model.sigma
    if sigma is None or np.ndim(sigma) < 2:
        return _weighted_by(fit, 1.0 if sigma is None else 1 / sigma, fit.wresid)
    gain = np.sqrt(np.median(np.square(fit.model.cholsigmainv).sum(axis=0)))
    return context.regression_fit(fit, replace(_whitened_by_model(fit), whitening_gain=float(gain)))


def autocorrelated(fit: Any) -> Fit:
    why = "the residuals were whitened with an estimated autocorrelation"
    n = len(fit.model.wendog)
    observations = common.approximate(
        _whitened_by_model(fit, common.burn_in_notes(fit.model, n)), why
    )
    return context.in_time_order(context.regression_fit(fit, observations), np.arange(n))


def _weighted_by(fit: Any, weights: Any, own_residuals: Any, offset: Any = 0.0) -> Fit:
    observations, own = common.weighted_observations(fit, weights, offset), np.ravel(own_residuals)
    rows = np.flatnonzero(np.broadcast_to(np.ravel(weights), len(own)) > 0)
    return context.regression_fit(fit, common.confirmed(fit, observations, own[rows]), rows)


def _whitened_by_model(fit: Any, notes: tuple[str, ...] = ()) -> Observations:
    model = fit.model
    exog = common.regressors(model.wexog, len(model.wendog))
    observations = common.linear_observations(
        fit, common.response_of(fit), exog, whiten=_Whitening.of(model), notes=notes
    )
    return common.confirmed(fit, observations, fit.wresid)


@dataclass(frozen=True, eq=False)
class _Whitening:
    """This is a model's `whiten` with only the state that it needs, so that a report pickles."""

    method: Callable[[Any, Floats], Floats]
    state: SimpleNamespace

    @classmethod
    def of(cls, model: Any) -> "_Whitening":
        state = {
            name: getattr(model, name, None) for name in ("sigma", "cholsigmainv", "rho", "order")
        }
        return cls(type(model).whiten, SimpleNamespace(**state))

    def __call__(self, values: Floats) -> Floats:
        return self.method(self.state, values)


def gaussian_glm(fit: Any) -> Fit:
    """With the identity link."""
    model = fit.model
    if (np.asarray(model.freq_weights) != 1).any():
        raise common.refusal(
            fit,
            "freq_weights stand for repeated rows, whose errors are not independent draws. "
            "Use var_weights if the rows are averages, or fit the repeated rows themselves",
        )
    if hasattr(fit, "results_constrained"):
        raise common.refusal(
            fit,
            "it is constrained, but keeps the residuals and the design of the free model. "
            "Pass fit.results_constrained, which is the same fit on the constrained design",
        )
    offset = getattr(model, "offset", None)
    weights = np.asarray(model.var_weights)
    own = (common.response_of(fit) - np.asarray(fit.fittedvalues)) * np.sqrt(weights)
    return _weighted_by(fit, weights, own, 0.0 if offset is None else offset)
