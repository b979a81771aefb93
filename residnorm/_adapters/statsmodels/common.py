"""These functions read what all of statsmodels' fits have: a response, regressors and rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign, refusals
from residnorm._adapters.formulas import syntax as formula_syntax
from residnorm._adapters.formulas.regression import zero_weight_notes
from residnorm._base.arrays import Floats, largest_magnitude
from residnorm._base.errors import InputError, UnsupportedModelError, counted
from residnorm._core.design.linear import Linear
from residnorm._core.design.projection import Projection
from residnorm._fit.design import Design
from residnorm._fit.observations import Observations
from residnorm._inputs.values import has_labels

_MOST_NAMED = 2


def refusal(fit: Any, reason: str) -> UnsupportedModelError:
    return foreign.refusal(type(fit.model).__name__, reason)


def dropped_rows(model: Any) -> list[int]:
    """Positions of the rows that statsmodels dropped for missing values."""
    return list(getattr(model.data, "missing_row_idx", None) or [])


def count_missing(model: Any) -> int:
    """The rows that were dropped, where the fit still knows of them, and the gaps that remain."""
    dropped, frame = len(dropped_rows(model)), getattr(model.data, "frame", None)
    if isinstance(frame, pd.DataFrame):
        dropped = max(dropped, len(frame) - len(model.data.orig_endog))
    return dropped + int(pd.isna(model.endog).reshape(len(model.endog), -1).any(axis=1).sum())


def formula_notes(model: Any) -> tuple[str, ...]:
    """On a formula that statsmodels accepted, but did not read as it seems."""
    formula = getattr(model, "formula", None)
    if not isinstance(formula, str):
        return ()
    notes = formula_syntax.power_notes(formula)
    if problem := _misread_response(model, formula):
        return (f"statsmodels fitted {model.endog_names} alone. {problem}", *notes)
    return notes


def _misread_response(model: Any, formula: str) -> str | None:
    # A binomial model does take two columns, of successes and of failures.
    return "" if isinstance(model.endog_names, list) else formula_syntax.misread_response(formula)


def row_labels(model: Any, n: int) -> "pd.Index[Any]":
    """The labels of the model's last n rows; for arrays, their positions in the input."""
    labels = _unmoved_labels(model.data)
    if labels is None:
        dropped = dropped_rows(model)
        labels = np.delete(np.arange(len(model.data.orig_endog) + len(dropped)), dropped)
    index: pd.Index[Any] = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    return index[len(index) - n :]


def _unmoved_labels(data: Any) -> Any:
    """statsmodels reads them from the user's own objects, which a sort in place reorders."""
    pairs = [(data.orig_exog, data.exog), (data.orig_endog, data.endog)]
    labelled = [(given, kept) for given, kept in pairs if has_labels(given)]
    if hasattr(data, "frame") or not labelled:
        return data.row_labels
    for given, kept in labelled:
        now = np.asarray(given.iloc[:, -1] if given.ndim == 2 else given)
        if not is_reordered(now, np.reshape(kept, (len(kept), -1))[:, -1]):
            return (
                given.index if len(labelled) == 2 and given is data.orig_endog else data.row_labels
            )
    raise InputError(
        "The data of this fit were reordered in place after it was made, so its rows have lost "
        "their labels. Fit the model again."
    )


def is_reordered(now: Any, then: Any) -> bool:
    """An edited column has other values. One that was sorted has the same, in another order."""
    if now.dtype.kind not in "iuf" or np.array_equal(now, then, equal_nan=True):
        return False
    return np.array_equal(np.sort(now), np.sort(then), equal_nan=True)


def burn_in_notes(model: Any, kept: int) -> tuple[str, ...]:
    """Counts the rows lost to lags and to differencing, as well as to the filter's start."""
    lost = len(model.data.orig_endog) - kept
    return (f"Left out {counted(lost, 'row')} at the start, as burn-in.",) if lost else ()


def design_for(
    model: Any, projection: Projection, labels: "pd.Index[Any]", whitened: bool
) -> Design:
    """Positions are not labels: nothing should be aligned with them."""
    return Design(projection, None if model.data.row_labels is None else labels, whitened=whitened)


def subject(model: Any) -> str:
    formula = getattr(model, "formula", None)
    name = type(model).__name__
    if isinstance(formula, str) and not _misread_response(model, formula):
        return f"The {name} fit {formula}"
    return f"The {name} fit of {model.endog_names}"


def response_of(fit: Any) -> Floats:
    endog = np.asarray(fit.model.endog)
    if endog.ndim > 1 and endog.shape[1] > 1:
        by_column = "it has several responses. Pass one column of its residuals at a time"
        is_regression = hasattr(fit.model, "wexog")
        raise refusal(fit, refusals.WHITENED_RESPONSES if is_regression else by_column)
    if endog.dtype.kind == "c":
        raise refusal(fit, "its response is complex")
    # A copy, since the model's array may be the user's own, and a report computes on demand.
    return endog.astype(np.float64).reshape(-1)


def regressors(exog: Any, n: int) -> Floats:
    return np.empty((n, 0)) if exog is None else np.asarray(exog, np.float64).reshape(n, -1)


def linear_observations(
    fit: Any, response: Floats, whitened_exog: Floats, **details: Any
) -> Observations:
    """`details` are further fields of Observations."""
    if np.isnan(response).any() or not np.isfinite(whitened_exog).all():
        raise InputError(
            "The model was fitted to missing or infinite values, so it has no residuals. "
            "Refit it with missing='drop'."
        )
    if "labels" not in details:
        details["labels"] = row_labels(fit.model, len(whitened_exog))
    whitened = "whiten" in details or "row_scale" in details
    design = design_for(fit.model, Linear(whitened_exog), details["labels"], whitened)
    return Observations(response=response, design=design, subject=subject(fit.model), **details)


def weighted_observations(fit: Any, weights: Any, offset: Any = 0.0) -> Observations:
    response = response_of(fit)
    n = len(response)
    exog, offset = regressors(fit.model.exog, n), np.broadcast_to(np.array(offset), n)
    weights = np.broadcast_to(np.asarray(weights, np.float64).reshape(-1), n)
    notes, used = zero_weight_notes(weights), weights > 0
    if (weights == 1).all():
        return linear_observations(fit, response, exog, offset=offset)
    scale = np.sqrt(weights[used])
    return linear_observations(
        fit,
        response[used],
        exog[used] * scale[:, None],
        labels=row_labels(fit.model, n)[used],
        offset=offset[used],
        row_scale=scale,
        notes=notes,
    )


def confirmed(fit: Any, observations: Observations, own_residuals: Any) -> Observations:
    """Refuse a fit whose residuals are not those of least squares, whatever its class says."""
    whitened = observations.whitened()
    if not np.isfinite(whitened).all() or not len(whitened):
        return observations
    expected, difference = foreign.beside_least_squares(
        observations.projection, whitened, own_residuals
    )
    # Loose enough for a fit in single precision, or by iteration.
    single = any(np.asarray(a).dtype == np.float32 for a in (fit.model.endog, fit.params))
    allowance = 1e-3 * largest_magnitude(expected) + (1e-4 if single else 1e-10)
    exog = regressors(fit.model.exog, len(fit.model.endog))
    rank = observations.projection.n_rows - observations.projection.df_resid
    notes = _redundancy_notes(exog, rank, fit.model.exog_names)
    # A perfect fit is refused for that, whatever rounding error its own residuals hold.
    if largest_magnitude(difference) > allowance and not observations.residuals().flat[0]:
        singular = np.linalg.svd(exog, compute_uv=False)
        is_near = (
            0 < rank <= len(singular)
            and singular[rank - 1] < (1e-4 if single else 1e-9) * singular[0]
        )
        # Where statsmodels takes rounding error for one more dimension, its estimates explode.
        largest = np.max(np.abs(np.asarray(fit.params)), initial=0) * singular.max(initial=0)
        if not (is_near or (notes and largest > 1e9 * largest_magnitude(observations.response))):
            reason = "it is penalized, constrained, unconverged or fitted to other data: "
            raise refusal(fit, reason + refusals.PLAIN_FIT)
        notes += (
            "The regressors are so ill-conditioned that the fit's own estimates and residuals are "
            "inaccurate. The exact least-squares residuals were tested; "
            + ("centre and scale the regressors." if is_near else "refit without those columns."),
        )
    return replace(observations, notes=observations.notes + notes)


def _redundancy_notes(exog: Floats, rank: int, names: list[str] | None) -> tuple[str, ...]:
    """Names the columns that add nothing to those before them."""
    count = exog.shape[1] - rank
    if not 0 < count < exog.shape[1] <= min(len(exog), len(names or ())):
        return ()
    assert names is not None
    scaled = exog / np.maximum(np.abs(exog).max(axis=0), np.finfo(np.float64).tiny)
    own_share = np.abs(np.diagonal(np.linalg.qr(scaled, mode="r")))
    shown = [str(names[place]) for place in np.sort(np.argsort(own_share)[:count])[:_MOST_NAMED]]
    listed = ", ".join(shown) + (", ..." if count > _MOST_NAMED else "")
    columns = counted(count, "redundant column")
    return (f"With {columns} ({listed}), some coefficients are not identified.",)


def approximate(observations: Observations, why: str) -> Observations:
    note = f"The p-values are approximate: {why}."
    return replace(observations, approximate=True, notes=(*observations.notes, note))
