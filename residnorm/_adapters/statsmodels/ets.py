"""This reads an ETSModel, whose errors are in the response's units or relative to the forecast."""

from typing import Any

import numpy as np

from residnorm._adapters.statsmodels import common, one_step
from residnorm._fit.fit import Fit


def exponential_smoothing(fit: Any) -> Fit:
    model, response = fit.model, common.response_of(fit)
    if np.isnan(response).any():
        reason = "it cannot smooth over missing values. Fit ARIMA or UnobservedComponents instead"
        raise common.refusal(fit, reason)
    one_step.refuse_noiseless(fit, k_states=2 + model.seasonal_periods)
    forecasts = np.asarray(fit.fittedvalues, np.float64).reshape(-1)
    errors, tested = response - forecasts, np.ones(len(response), np.bool_)
    size = forecasts if model.error == "mul" else np.ones(len(response))
    deviations = size * np.std(np.asarray(fit.resid, np.float64), ddof=1)
    notes = one_step.small_scale_notes(errors)
    return one_step.from_errors(fit, errors, deviations, tested, notes)
