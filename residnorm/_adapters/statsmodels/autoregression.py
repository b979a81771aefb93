"""AutoReg and ARDL are read as least squares, with the lagged values as fixed regressors."""

from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._adapters.statsmodels import common, context
from residnorm._fit import kinds
from residnorm._fit.fit import Fit


def autoregression(fit: Any) -> Fit:
    model, own = fit.model, np.asarray(fit.resid)
    response, n = common.response_of(fit), len(own)
    # In-sample predictions are linear in the parameters, so unit vectors give the regressors.
    columns = [np.asarray(model.predict(unit))[-n:] for unit in np.eye(len(fit.params))]
    exog = np.column_stack(columns) if columns else np.empty((n, 0))
    observations = common.linear_observations(
        fit, response[-n:], exog, notes=common.burn_in_notes(model, n)
    )
    observations = common.confirmed(fit, observations, own)
    observations = common.approximate(
        observations, "lagged values were treated as fixed regressors"
    )
    regression = context.regression_fit(fit, observations, None, exog, model.exog_names)
    inference = replace(regression.inference, has_lagged_response=bool(model.ar_lags))
    return context.in_time_order(
        replace(regression, kind=kinds.SERIES, inference=inference), np.arange(n)
    )
