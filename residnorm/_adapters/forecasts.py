"""A forecast is read from values, predictions not fitted to them, and any claimed spread."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.calls.own import OwnCall, response_of
from residnorm._base.arrays import Floats, largest_magnitude
from residnorm._base.errors import InputError, counted
from residnorm._core.design.unfitted import Unfitted
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.inference import Inference
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.refitter import Refitter
from residnorm._fit.regressors import Regressors
from residnorm._inputs.frames import column_or_values
from residnorm._inputs.labels import aligned
from residnorm._inputs.options import Settings
from residnorm._inputs.values import (
    as_floats,
    as_series,
    has_labels,
    not_testable,
    omit_missing,
    refuse_infinite,
)


def from_predictions(
    observed: Any, predicted: Any, scale: Any, nan_policy: str, frame: pd.DataFrame | None = None
) -> Fit:
    """With a `frame`, each of the three may name one of its columns."""
    if frame is not None:
        observed = column_or_values(frame, observed, "y")
    series = as_series(observed, "y")
    # The first argument that has labels gives them to the rows.
    labelled = next((part for part in (observed, predicted, scale) if has_labels(part)), None)
    if labelled is not None and len(labelled) == len(series):
        series = series if frame is not None else series.set_axis(labelled.index)
    else:
        labelled = None
    name = None if series.name is None else str(series.name)
    subject = "The forecast" + ("" if name is None else f" of {name}")

    values = as_floats(series, "y")
    predictions = per_row(predicted, series, "predicted", frame)
    claimed = None if scale is None else per_row(scale, series, "scale", frame)
    missing = np.isnan(values) | np.isnan(predictions)
    missing |= False if claimed is None else np.isnan(claimed)
    notes, rows = omit_missing(missing.sum(), subject, nan_policy), np.flatnonzero(~missing)
    values, predictions, labels = values[rows], predictions[rows], series.index[rows]
    claimed = None if claimed is None else _checked_scale(claimed[rows])
    refuse_infinite(predictions, subject)
    refuse_infinite(values, subject)
    if len(rows) and largest_magnitude(values - predictions) <= 1e-12 * largest_magnitude(values):
        reason = "the predictions equal the values. Predict rows that the model has not seen"
        raise not_testable(subject, reason)

    if frame is None and labelled is not None:
        frame = pd.DataFrame(index=series.index)
    design = Design(
        Unfitted(len(rows)), None if frame is None else labels, whitened=claimed is not None
    )
    return Fit(
        kind=kinds.FORECAST,
        observations=Observations(
            response=values,
            offset=predictions,
            row_scale=None if claimed is None else 1 / claimed,
            design=design,
            labels=labels,
            subject=subject,
            notes=notes,
        ),
        regressors=Regressors(np.empty((len(rows), 0)), []),
        predictions=predictions,
        claimed_scale=claimed,
        inference=Inference(claims_scale=claimed is not None),
        origin=Origin(
            response_name=name or "y",
            frame=None if frame is None else frame.copy(deep=False),
            positions=rows,
            n_given=len(series),
            refitters=_refitters,
        ),
    )


def per_row(given: Any, y: "pd.Series[Any]", what: str, frame: pd.DataFrame | None) -> Floats:
    """One value or one for each row, as numbers in the order of `y`."""
    if isinstance(given, str) and frame is None:
        raise InputError(
            f"{what}={given!r} names a column. Pass its values, or the frame as data=."
        )
    if frame is not None and isinstance(given, str):
        given = column_or_values(frame, given, what)
    if not pd.api.types.is_list_like(given) and not getattr(given, "shape", ()):
        return np.full(len(y), as_floats(pd.Series([np.asarray(given)[()]]), what)[0])
    if getattr(given, "ndim", 1) == 2 and given.shape[1] > 1:
        raise InputError(
            f"{what} has {given.shape[1]:,} columns, but must have one value for each row. "
            "Diagnose one response or one horizon at a time."
        )
    return as_floats(aligned(given, y, what, "y"), what)


def _checked_scale(scale: Floats) -> Floats:
    if len(bad := scale[np.isinf(scale) | (scale < np.finfo(np.float64).tiny)]):
        raise InputError(
            "scale is the standard deviation claimed for the errors, so it must be positive and "
            f"finite; got {bad[0]:g}, and in all {counted(len(bad), 'such value')}."
        )
    return scale


def _refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    yield OwnCall(fit, settings, _arguments, "keywords")


def _arguments(edits: Edits) -> tuple[Any, dict[str, Any]]:
    fit, recipe = edits.fit, edits.recipe
    own = {"predicted": recipe.new_response(fit.predictions)}
    if fit.claimed_scale is not None or "scale" in dict(recipe.keywords):
        own["scale"] = 1.0 if fit.claimed_scale is None else fit.claimed_scale
    return recipe.new_response(response_of(fit)), recipe.new_keywords(
        own, predicted=fit.predictions
    )
