"""Autoregressions and state-space models, through their one-step errors."""

from typing import Any

import numpy as np

from residnorm._base.arrays import Floats, Mask, largest_magnitude
from residnorm._design.error_model import ErrorModel
from residnorm._design.linear import Linear
from residnorm._design.residuals import residuals_of
from residnorm._design.sample import PlainSample
from residnorm._inputs.observations import Observations
from residnorm._inputs.values import not_testable
from residnorm._models import common


def autoregression(fit: Any) -> Observations:
    """AutoReg and ARDL: least squares, with the lagged values taken as fixed regressors."""
    model, own = fit.model, np.asarray(fit.resid)
    response, n = common.response_of(fit), len(own)
    # In-sample predictions are linear in the parameters, so unit vectors give the regressors.
    columns = [np.asarray(model.predict(unit))[-n:] for unit in np.eye(len(fit.params))]
    exog = np.column_stack(columns) if columns else np.empty((n, 0))
    observations = common.linear_observations(
        fit, response[-n:], exog, notes=common.burn_in_notes(model, n), in_time_order=True
    )
    observations = common.confirmed(fit, observations, own)
    return common.approximate(observations, "lagged values were treated as fixed regressors")


def state_space(fit: Any) -> Observations:
    """ARIMA, SARIMAX, unobserved components, ETS and the like."""
    model, response = fit.model, common.response_of(fit)
    filtered = getattr(fit, "filter_results", None)
    if filtered is not None and (filtered.memory_no_forecast or filtered.memory_no_std_forecast):
        raise common.refusal(fit, "it kept no one-step errors. Refit it without low_memory")
    k_states = 2 + model.seasonal_periods if filtered is None else model.k_states
    if _has_no_noise(response, common.regressors(model.exog, len(response)), k_states):
        reason = "it follows an exact rule with no random error, so the fit can be perfect"
        raise not_testable(common.subject(model), reason)
    errors = np.asarray(fit.standardized_forecasts_error, np.float64).reshape(-1)
    if filtered is None:
        start_up, scale = np.zeros(len(errors), np.bool_), np.full(len(errors), np.nan)
    else:
        variance = filtered.forecasts_error_cov[0, 0]
        start_up = _start_up(fit, response, variance)
        scale = 1 / np.sqrt(np.where(variance > 0, variance, np.nan))

    observed = ~np.isnan(response) & ~start_up
    burn = int(np.count_nonzero(start_up & ~np.isnan(response)))
    if not np.isfinite(errors[observed]).all():
        raise common.refusal(fit, "some of its one-step errors are not finite")
    if filtered is None:
        raw = np.asarray(fit.resid, np.float64).reshape(-1)
        scale = np.full(len(errors), errors[observed].std() / (raw[observed].std() or 1) or 1)
    # A one-step variance of zero has left its scale NaN.
    spread = np.std((errors / scale)[observed]) if observed.any() else np.inf
    if not spread > 1e-12 * largest_magnitude(response[observed]):
        reason = "the fit is perfect, or the series so small that its errors are lost in rounding"
        raise not_testable(common.subject(model), reason)
    labels = common.row_labels(model, len(response))[observed]
    observations = Observations(
        response=response[observed],
        offset=response[observed] - errors[observed] / scale[observed],
        row_scale=scale[observed],
        design=common.design_for(model, PlainSample(len(labels)), labels, whitened=True),
        labels=labels,
        subject=common.subject(model),
        notes=common.burn_in_notes(model, len(response) - burn)
        + (_poor_start_notes(fit, response) if burn else ()),
        in_time_order=True,
    )
    why = "the standardized one-step errors were treated as an independent sample"
    return common.approximate(observations, why)


def _has_no_noise(response: Floats, exog: Floats, k_states: int) -> bool:
    """Whether each value follows exactly from the ones before it and the regressors.

    The fit's own errors cannot tell, since its optimizer stops short of a perfect fit.
    """
    n, data = len(response), np.column_stack([exog, response])
    # At least three rows for each coefficient, so that no rule is found by chance.
    span = min(k_states + 2, n // (3 * data.shape[1] + 1))
    # A series that mostly rests at one value has too few events to tell a rule from chance.
    counts = np.unique(response[~np.isnan(response)], return_counts=True)[1]
    if span < 1 or (len(counts) > 1 and 2 * counts.max() > counts.sum()):
        return False
    windows = np.lib.stride_tricks.sliding_window_view(data, span, axis=0)
    complete, size = np.flatnonzero(np.isfinite(windows).all(axis=(1, 2))), windows[0].size
    # A few rows nearly always show the noise, and spare a long series the whole regression.
    return len(complete) >= 3 * size and all(
        _last_column_follows(windows[rows].reshape(-1, size))
        for rows in (complete[: 4 * size], complete)
    )


def _last_column_follows(table: Floats) -> bool:
    rule = Linear(np.column_stack([np.ones(len(table)), table[:, :-1]]))
    return bool(residuals_of(table[None, :, -1], ErrorModel(rule)).flat[0])


def _start_up(fit: Any, response: Floats, variance: Floats) -> Mask:
    """The rows whose forecasts still rest on the diffuse start."""
    rows: Mask = np.arange(len(response)) < fit.nobs_diffuse
    if fit.loglikelihood_burn:
        # statsmodels counts positions, but a missing value teaches the filter nothing.
        rows |= np.cumsum(~np.isnan(response)) <= fit.loglikelihood_burn
        rows |= variance > max(100 * np.median(variance), variance[0] / 1000)
    return rows


def _poor_start_notes(fit: Any, response: Floats) -> tuple[str, ...]:
    """statsmodels' default start is a large finite variance, which large data can outgrow."""
    variance = fit.filter_results.forecasts_error_cov[0, 0]
    first = np.abs(response[~np.isnan(response)][:1]).sum()
    is_known = fit.model.initialization.initialization_type == "known"  # as after extend()
    if fit.nobs_diffuse or is_known or first * np.sqrt(np.median(variance)) <= variance[0]:
        return ()
    return (
        "The series is too large for the model's approximate diffuse start, which can distort "
        "the fit and its errors. Rescale it, or refit with use_exact_diffuse=True.",
    )
