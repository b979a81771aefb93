"""A sample, or a response on a design, is read here as a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.calls.own import OwnCall, response_of
from residnorm._adapters.statsmodels.regression_refits import least_squares_refitters
from residnorm._core.design.sample import PlainSample
from residnorm._fit import kinds
from residnorm._fit.design import (
    Design,
    on_rows,
    read_design,
    regressors_of,
    row_labels,
    whitening_notes,
)
from residnorm._fit.fit import Fit, all_but_the_shape
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.refitter import Refitter, require
from residnorm._fit.regressors import Regressors
from residnorm._inputs.labels import labels_of
from residnorm._inputs.options import Settings
from residnorm._inputs.values import has_labels, omit_missing, read_sample


def from_values(data: Any, design: Any, nan_policy: str) -> Fit:
    values, labels, what = read_sample(data, "The sample" if design is None else "The response")
    missing = np.isnan(values)
    remarks: tuple[str, ...] = ()
    if design is None:
        rows = np.flatnonzero(~missing)
        design = Design(PlainSample(len(rows)))
    else:
        design, rows, incomplete = read_design(design, labels_of(data), len(values), "the response")
        remarks = tuple(f"Check the response: {note}." for note in whitening_notes(design))
        if missing[rows].any():
            present = ~missing[rows]
            design, rows = on_rows(design, present), rows[present]
        missing = missing | incomplete
    notes = omit_missing(missing.sum(), what, nan_policy) + remarks
    # The residuals must align with the report's design, if that has labels.
    own = row_labels(design)
    labels = labels[rows] if own is None or has_labels(data) else own
    observations = Observations(
        response=values[rows], design=design, labels=labels, subject=what, notes=notes
    )
    name = getattr(data, "name", None)
    origin = Origin(
        response_name="y" if name is None else str(name),
        frame=pd.DataFrame(index=data.index) if has_labels(data) else None,
        positions=rows,
        n_given=len(values),
        refitters=_refitters,
    )
    kind = kinds.SAMPLE if observations.projection.is_plain else kinds.REGRESSION
    if (regressors := regressors_of(design)) is not None:
        return Fit(kind=kind, observations=observations, regressors=regressors, origin=origin)
    reason = "this design does not know its regressors; diagnose the fit itself"
    return Fit(
        kind=kind,
        observations=observations,
        regressors=Regressors(np.empty((len(rows), 0)), None),
        unchecked=all_but_the_shape(reason),
        origin=origin,
    )


def _refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    """Our own call; and statsmodels', for new terms, weights and estimators."""
    yield OwnCall(fit, settings, _arguments, "dropped", "piles")
    is_matrix = fit.regressors.names and not fit.regressors.absorbed
    require(
        is_matrix and not whitening_notes(fit.observations.design), "its design is not a matrix"
    )
    yield from least_squares_refitters(fit, settings)


def _arguments(edits: Edits) -> tuple[Any, dict[str, Any]]:
    design, kept = edits.fit.observations.design, np.zeros(edits.n, np.bool_)
    kept[edits.rows] = True
    values = edits.recipe.new_response(edits.on_rows(response_of(edits.fit)))
    if edits.fit.kind == kinds.SAMPLE:
        return values, {}
    return values, {"design": on_rows(design, kept) if edits.selects else design}
