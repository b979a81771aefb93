"""This reads ARIMA, SARIMAX and the other models that the Kalman filter fits."""

from typing import Any

import numpy as np

from residnorm._adapters import refusals
from residnorm._adapters.statsmodels import common, one_step
from residnorm._base.arrays import Floats, Mask
from residnorm._fit.fit import Fit

# The filter's own threshold for a diffuse forecast variance.
_DIFFUSE = 1e-10


def kalman_filtered(fit: Any) -> Fit:
    if getattr(fit.model, "k_constraints", 0):
        # RecursiveLS keeps its constraints as further responses.
        raise common.refusal(fit, "it is constrained, so " + refusals.NOT_LEAST_SQUARES)
    model, response, filtered = fit.model, common.response_of(fit), fit.filter_results
    if filtered.memory_no_forecast or filtered.memory_no_std_forecast:
        raise common.refusal(fit, "it kept no one-step errors. Refit it without low_memory")
    one_step.refuse_noiseless(fit, model.k_states)
    errors, variance = filtered.forecasts_error[0], filtered.forecasts_error_cov[0, 0]
    observed = ~np.isnan(response)
    start_up = _start_up(fit, observed, variance) & observed
    tested = observed & ~start_up
    deviations = np.sqrt(np.maximum(variance, 0))
    notes = common.burn_in_notes(model, len(response) - int(start_up.sum()))
    if tested.any() and np.isfinite(errors[tested]).all() and (deviations[tested] > 0).all():
        notes += _scale_notes(fit, errors[tested], deviations[tested], bool(start_up.any()))
    return one_step.from_errors(fit, errors, deviations, tested, notes)


def _start_up(fit: Any, observed: Mask, variance: Floats) -> Mask:
    """The rows whose forecasts still rest on the diffuse start."""
    filtered, rows = fit.filter_results, np.zeros(len(observed), np.bool_)
    if fit.nobs_diffuse:
        # The diffuse phase lasts until the last state is seen, as a late step's coefficient is.
        # Most of its rows do not depend on that state.
        rows |= filtered.forecasts_error_diffuse_cov[0, 0] > _DIFFUSE
    is_known = filtered.initialization.initialization_type == "known"
    # A start that was copied from another fit counts as known, however vague it is.
    is_copied = is_known and variance[0] > 1e4 * np.median(variance)
    if fit.loglikelihood_burn or is_copied or _starts_vaguely(filtered.initialization):
        vague = variance > max(100 * np.median(variance), variance[0] / 1000)
        rows |= vague
        # extend() starts from a known state, yet keeps the count of the model that it continues.
        if is_copied or not is_known:
            # statsmodels counts positions, but a missing value teaches the filter nothing.
            rows |= np.cumsum(observed) <= fit.loglikelihood_burn
    return rows


def _starts_vaguely(start: Any) -> bool:
    """Whether some state starts from a large finite variance."""
    kind = start.initialization_type
    return kind == "approximate_diffuse" or any(map(_starts_vaguely, start.blocks.values()))


def _scale_notes(fit: Any, errors: Floats, deviations: Floats, has_burn: bool) -> tuple[str, ...]:
    """statsmodels' start and optimizer are made for series of moderate size."""
    response, variance = common.response_of(fit), fit.filter_results.forecasts_error_cov[0, 0]
    first = abs(response[~np.isnan(response)][0])
    if (
        has_burn
        and _starts_vaguely(fit.filter_results.initialization)
        and first * np.sqrt(np.median(variance)) > variance[0]
    ):
        return (
            "The series is too large for the model's approximate diffuse start, which can distort "
            "the fit and its errors. Rescale it, or refit with use_exact_diffuse=True.",
        )
    # At the maximum of the likelihood, the standardized errors have a mean square of 1.
    is_off = not 0.5 < np.mean((errors / deviations) ** 2) < 2
    if is_off and hasattr(fit, "mle_retvals") and errors.std() > 1e3:
        return (
            "The series is so large that statsmodels' fit stopped short of its optimum, which "
            f"distorts the errors. {one_step.rescaling(errors)}",
        )
    return one_step.small_scale_notes(errors)
