"""These functions serve the models that are tested through their one-step forecast errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._adapters.statsmodels import common, context
from residnorm._base.arrays import Floats, Mask, largest_magnitude
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import Linear
from residnorm._core.design.residuals import residuals_of
from residnorm._core.design.sample import PlainSample
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations
from residnorm._fit.regressors import Regressors
from residnorm._inputs.values import not_testable

# statsmodels' optimizers and filters have absolute tolerances, which smaller errors fall below.
_LEAST_SAFE_SPREAD = 1e-4


def from_errors(
    fit: Any, errors: Floats, deviations: Floats, tested: Mask, notes: tuple[str, ...] = ()
) -> Fit:
    """`errors` and their standard `deviations` are in the response's units, one for each row."""
    model, response = fit.model, common.response_of(fit)
    errors, deviations, response = errors[tested], deviations[tested], response[tested]
    if not np.isfinite(errors).all() or np.isinf(deviations).any():
        raise common.refusal(fit, "some of its one-step errors are not finite")
    is_lost = len(errors) and errors.std() <= 1e-12 * largest_magnitude(response)
    if is_lost or not (np.abs(deviations) > 0).all():
        reason = (
            "the fit is perfect, or the series so small that its errors are lost in rounding. "
            "If it is small, rescale it and refit"
        )
        raise not_testable(common.subject(model), reason)
    labels = common.row_labels(model, len(tested))[tested]
    standardized = Observations(
        response=response,
        offset=response - errors,
        row_scale=1 / deviations,
        design=common.design_for(model, PlainSample(len(labels)), labels, whitened=True),
        labels=labels,
        subject=common.subject(model),
        notes=notes,
    )
    why = "the standardized one-step errors were treated as an independent sample"
    rows, no_columns = np.flatnonzero(tested), np.empty((len(errors), 0))
    series = replace(
        context.regression_fit(fit, common.approximate(standardized, why), rows, no_columns),
        # Whitened, this column is the constant that a sample's design has.
        regressors=Regressors(deviations[:, None], None),
        kind=kinds.SERIES,
        predictions=response - errors,
        unchecked={"mean": "the model's mean is its own forecast"},
    )
    return context.in_time_order(series, rows)


def small_scale_notes(errors: Floats) -> tuple[str, ...]:
    if not len(errors) or not 0 < errors.std() < _LEAST_SAFE_SPREAD:
        return ()
    return (
        "The one-step errors are so small that statsmodels' fit can fail, which distorts them. "
        + rescaling(errors),
    )


def rescaling(errors: Floats) -> str:
    """The advice that brings the errors near 1."""
    return f"Rescale the series: multiply it by 1e{-round(np.log10(errors.std()))} and refit."


def refuse_noiseless(fit: Any, k_states: int) -> None:
    response = common.response_of(fit)
    if _has_no_noise(response, common.regressors(fit.model.exog, len(response)), k_states):
        reason = "it follows an exact rule with no random error, so the fit can be perfect"
        raise not_testable(common.subject(fit.model), reason)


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
