"""Autoregressions and state-space models, through their one-step errors."""

from typing import Any

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.errors import counted
from residnorm._design.sample import PlainSample
from residnorm._inputs.design import Design
from residnorm._inputs.observations import Observations
from residnorm._models import common


def autoregression(fit: Any) -> Observations:
    """AutoReg and ARDL: least squares, with the lagged values taken as fixed regressors."""
    model, own = fit.model, np.asarray(fit.resid)
    response, n = common.response_of(fit), len(own)
    # In-sample predictions are linear in the parameters, so unit vectors give the regressors.
    columns = [np.asarray(model.predict(unit))[-n:] for unit in np.eye(len(fit.params))]
    exog = np.column_stack(columns) if columns else np.empty((n, 0))
    observations = common.linear_observations(
        fit, response[-n:], exog, notes=_start_up_notes(len(response) - n), in_time_order=True
    )
    if not np.allclose(response[-n:] - exog @ np.asarray(fit.params), own, atol=1e-6 * own.std()):
        raise common.refusal(fit, "its regressors cannot be recovered. Fit it with AutoReg or ARDL")
    return common.approximate(observations, "lagged values were treated as fixed regressors")


def state_space(fit: Any) -> Observations:
    """ARIMA, SARIMAX, unobserved components, ETS and the like."""
    model, response = fit.model, common.response_of(fit)
    filtered = getattr(fit, "filter_results", None)
    if filtered is not None and (filtered.memory_no_forecast or filtered.memory_no_std_forecast):
        raise common.refusal(fit, "it kept no one-step errors. Refit it without low_memory")
    errors = np.asarray(fit.standardized_forecasts_error, np.float64).reshape(-1)
    if filtered is None:
        burn, scale = 0, np.full(len(errors), np.nan)
    else:
        burn = max(fit.loglikelihood_burn, fit.nobs_diffuse)
        variance = filtered.forecasts_error_cov[0, 0]
        scale = 1 / np.sqrt(np.where(variance > 0, variance, np.nan))

    observed = ~np.isnan(response) & (np.arange(len(response)) >= burn)
    if not np.isfinite(errors[observed]).all():
        raise common.refusal(fit, "some of its one-step errors are not finite")
    if np.isnan(scale[observed]).any():
        raw = np.asarray(fit.resid, np.float64).reshape(-1)
        scale = np.full(len(errors), errors[observed].std() / (raw[observed].std() or 1) or 1)
    labels = common.row_labels(model, len(response))[observed]
    observations = Observations(
        response=response[observed],
        offset=response[observed] - errors[observed] / scale[observed],
        row_scale=scale[observed],
        design=Design(PlainSample(len(labels)), labels),
        labels=labels,
        subject=common.subject(model),
        notes=_start_up_notes(burn) + (_poor_start_notes(fit, response) if burn else ()),
        in_time_order=True,
    )
    why = "the standardized one-step errors were treated as an independent sample"
    return common.approximate(observations, why)


def _start_up_notes(rows: int) -> tuple[str, ...]:
    return (f"Left out {counted(rows, 'row')} at the start, as burn-in.",) if rows else ()


def _poor_start_notes(fit: Any, response: Floats) -> tuple[str, ...]:
    """statsmodels' default start is a large finite variance, which large data can outgrow."""
    variance = fit.filter_results.forecasts_error_cov[0, 0]
    first = np.abs(response[~np.isnan(response)][:1]).sum()
    if fit.nobs_diffuse or first * np.sqrt(np.median(variance)) <= variance[0]:
        return ()
    return (
        "The series is too large for the model's approximate diffuse start, which can distort "
        "the fit and its errors. Rescale it, or refit with use_exact_diffuse=True.",
    )
